"""What a video's sample values mean."""

from typing import NamedTuple

import av

RGB, _UNSPECIFIED = 0, 2  # code points of H.273
_UNKNOWN, LIMITED, FULL = 0, 1, 2  # AVColorRange


class Colour(NamedTuple):
    """Named as on FFmpeg's frames and codec contexts."""

    colorspace: int
    color_range: int
    color_primaries: int
    color_trc: int

    def tag(self, target: av.VideoFrame | av.VideoCodecContext) -> None:
        for name, value in self._asdict().items():
            setattr(target, name, value)


_UNTAGGED = Colour(_UNSPECIFIED, _UNKNOWN, _UNSPECIFIED, _UNSPECIFIED)


def input_colour(frame: av.VideoFrame, probed: dict[str, int]) -> Colour:
    """The probe has seen the container's tags, but perhaps no picture. The frame fills in."""
    declared, layout = _UNTAGGED._replace(**probed), frame.format
    colour = Colour(
        _specified(declared.colorspace, frame.colorspace),
        declared.color_range or frame.color_range,
        _specified(declared.color_primaries, frame.color_primaries),
        _specified(declared.color_trc, frame.color_trc),
    )
    if layout.is_rgb:
        return colour._replace(colorspace=RGB, color_range=FULL)
    if layout.name.startswith("yuvj") or (is_grey(layout) and colour.color_range == _UNKNOWN):
        colour = colour._replace(color_range=FULL)
    return colour._replace(colorspace=_UNSPECIFIED) if colour.colorspace == RGB else colour


def _specified(declared: int, coded: int) -> int:
    return coded if declared == _UNSPECIFIED else declared


def is_grey(layout: av.VideoFormat) -> bool:
    return len(layout.components) < 3
