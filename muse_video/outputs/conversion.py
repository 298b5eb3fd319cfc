"""Choose the output's range, and bring frames to an encoder's size, layout and range."""

import logging

import av

from muse_video.decoding.colour import FULL, LIMITED, RGB, Colour, is_grey
from muse_video.decoding.planes import reformatted
from muse_video.display import BT601
from muse_video.outputs.encoder_profiles import CODES_RANGE, FULL_RANGE_ONLY, LIMITED_RANGE_ONLY
from muse_video.outputs.formats import Format

_log = logging.getLogger(__name__)


def output_colour(own: Colour, encoder: str, layout: av.VideoFormat, form: Format) -> Colour:
    """Keep the input's range wherever a player would learn of it."""
    if layout.is_rgb:
        return own._replace(colorspace=RGB, color_range=FULL)
    colour = own._replace(colorspace=BT601) if own.colorspace == RGB else own
    if encoder in FULL_RANGE_ONLY:
        return colour._replace(color_range=FULL)
    if own.color_range != FULL or encoder in CODES_RANGE or is_grey(layout):
        return colour
    if encoder in LIMITED_RANGE_ONLY:
        _log.warning("%s cannot hold full range, so the levels are scaled to limited", encoder)
        return colour._replace(color_range=LIMITED)
    if not form.tags_range:
        _log.warning("the full range tag is left out; .mkv can hold it")
    return colour


class Converter:
    def __init__(self, size: tuple[int, int], layout: str, colour: Colour) -> None:
        self._size, self._layout, self._colour = size, layout, colour
        self._resized = False

    def __call__(self, frame: av.VideoFrame, own: Colour) -> av.VideoFrame:
        """Return the frame itself where nothing but its tags must change."""
        size = frame.width, frame.height
        if size != self._size and not self._resized:
            self._resized = True
            _log.warning(
                "the picture size changes; everything is scaled to the first, %dx%d", *self._size
            )
        same_levels = (own.color_range == FULL) == (self._colour.color_range == FULL)
        if (size, frame.format.name) != (self._size, self._layout) or not same_levels:
            frame = self._scaled(frame, own)
        self._colour.tag(frame)
        return frame

    def _scaled(self, frame: av.VideoFrame, own: Colour) -> av.VideoFrame:
        # swscale takes all grey for full range, so limited levels must pass as if they were.
        if is_grey(frame.format) and own.color_range == LIMITED:
            bits = frame.format.components[0].bits
            layout = "yuv444p" if bits <= 8 else f"yuv444p{bits}le"
            frame = reformatted(frame, format=layout, src_color_range=FULL, dst_color_range=FULL)
        own.tag(frame)
        target, wanted = av.VideoFormat(self._layout), self._colour.color_range or LIMITED
        if is_grey(target) and wanted == LIMITED and own.color_range != FULL:
            frame.color_range = FULL
        return reformatted(
            frame,
            width=self._size[0],
            height=self._size[1],
            format=self._layout,
            dst_colorspace="itu601" if frame.format.is_rgb and not target.is_rgb else None,
            dst_color_range=wanted,
            interpolation="BICUBIC",
        )
