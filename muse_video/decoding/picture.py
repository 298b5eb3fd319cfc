"""A decoded picture: first in the decoder's buffer, and then on its way to the output."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import av
import numpy as np

from muse_video.codecs.access_unit import MISSING, AccessUnit
from muse_video.codecs.splicing import SplicedPacket
from muse_video.decoding.planes import Buffer, buffer_of, to_planar, write_planes
from muse_video.decoding.sentinel import to_samples
from muse_video.decoding.side_data import FrameTags
from muse_video.frame import MACROBLOCK, Frame, Planes, nothing_lost, subsampling
from muse_video.timing.timeline import Slot

NEVER_DECODED = -1  # as a coded_index
NO_BLOCKS = np.zeros((0, 2, 0), bool)
_NO_BUFFER, _NO_MASK = Buffer((), 0, ""), nothing_lost((0, 0))


@dataclass(frozen=True, eq=False)
class DecodedPicture:
    """A picture and its damage.

    Attributes:
        unit: What it was decoded from.
        buffer: FFmpeg's memory. In the decoder, that includes the margin that is cropped.
        frame: The part that is shown, with its mask. Its planes view `buffer` until changed.
        damage: In the decoder, the block mask of what is lost or was left undecoded.
        slot: Its place in the output, once it has been scheduled.
        pending: Its lost samples were not concealed in the decoder, and are yet to be.
        seconds: What the concealer spent on it.
        spliced: In a splice, the next packets of the output. They are in decoding order.
    """

    unit: AccessUnit
    buffer: Buffer
    frame: Frame
    damage: np.ndarray = field(default_factory=lambda: NO_BLOCKS)
    slot: Slot = Slot()  # noqa: RUF009
    pending: bool = False
    seconds: float = 0.0
    spliced: tuple[SplicedPacket, ...] = ()

    @classmethod
    def in_decoder(
        cls, unit: AccessUnit, buffer: Buffer, shown: tuple[int, ...], undecoded: np.ndarray
    ) -> "DecodedPicture":
        """`shown` is the height and width after cropping."""
        windows = _windows(unit, buffer, shown)
        planes = tuple(plane[window] for plane, window in zip(buffer.planes, windows, strict=True))
        return cls(unit, buffer, _intact_frame(unit, buffer, planes), undecoded)

    @classmethod
    def from_output(cls, unit: AccessUnit, output: av.VideoFrame) -> "DecodedPicture":
        buffer = buffer_of(to_planar(output))
        return cls(unit, buffer, _intact_frame(unit, buffer, buffer.planes))

    @classmethod
    def from_headers(cls, unit: AccessUnit, coded_index: int) -> "DecodedPicture":
        """Return a picture that is not decoded. It has no samples, and its mask no size."""
        cause = MISSING if unit.missing else None
        frame = Frame((), _NO_MASK, cause=cause, keyframe=unit.intra, coded_index=coded_index)
        return cls(unit, _NO_BUFFER, frame)

    def __getstate__(self) -> dict[str, Any]:
        """FFmpeg's frame cannot be pickled, so another is made of its tags and the samples."""
        return vars(self) | {"buffer": self.buffer.output and FrameTags.of(self.output)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        frame, tags = state["frame"], state["buffer"]
        buffer = buffer_of(write_planes(frame.planes, tags.new_frame())) if tags else _NO_BUFFER
        vars(self).update(state, buffer=buffer, frame=replace(frame, planes=buffer.planes))

    @property
    def time(self) -> Fraction:
        return self.slot.time

    @property
    def duration(self) -> Fraction:
        return self.slot.duration

    @property
    def output(self) -> av.VideoFrame:
        """The frame that the decoder gave for display, with its tags and side data."""
        assert self.buffer.output
        return self.buffer.output

    @property
    def changed(self) -> bool:
        """Whether the frame has other samples than `output`."""
        return self.frame.planes is not self.buffer.planes

    def with_frame(self, **changes: object) -> "DecodedPicture":
        return replace(self, frame=replace(self.frame, **changes))  # type: ignore[arg-type]

    def at(self, slot: Slot) -> "DecodedPicture":
        frame = replace(self.frame, index=slot.position, time=float(slot.time))
        return replace(self, frame=frame, slot=slot)

    def with_damage(self, blocks: np.ndarray, cause: str | None) -> "DecodedPicture":
        if not cause:
            return self
        window = _windows(self.unit, self.buffer, self.frame.lost.shape)[0]
        lost = to_samples(blocks, self.buffer.planes[0].shape)[window]
        return replace(self, frame=replace(self.frame, lost=lost, cause=cause), damage=blocks)

    def write(self, planes: Planes) -> None:
        """Put `planes` into the damaged blocks. The margin, also a reference, repeats the edge."""
        windows = _windows(self.unit, self.buffer, self.frame.lost.shape)
        for target, plane, window in zip(self.buffer.planes, planes, windows, strict=True):
            margins = [
                (part.start, whole - part.start - size)
                for part, whole, size in zip(window, target.shape, plane.shape, strict=True)
            ]
            down, across = subsampling(self.buffer.planes[0].shape, target.shape)
            lines = np.arange(len(target))  # in chroma too, they alternate between the fields
            columns = self.damage.repeat(MACROBLOCK // across, axis=2)[..., : target.shape[1]]
            where = columns[lines * down // MACROBLOCK, lines % 2]
            np.copyto(target, np.pad(plane, margins, "edge"), where=where)

    def detached(self) -> "DecodedPicture":
        """Return a copy that the decoder does not share."""
        buffer = self.buffer._replace(planes=tuple(plane.copy() for plane in self.buffer.planes))
        copy = DecodedPicture.in_decoder(self.unit, buffer, self.frame.lost.shape, self.damage)
        return replace(copy, frame=replace(self.frame, planes=copy.frame.planes))

    def without_samples(self) -> "DecodedPicture":
        frame = replace(self.frame, planes=(), tracer=None)
        return replace(self, buffer=_NO_BUFFER, frame=frame)

    def resembles(self, other: "DecodedPicture") -> bool:
        """Tell whether two pictures have one size and layout."""
        one, another = (
            (each.frame.lost.shape, each.buffer.planes[0].shape, each.frame.pixel_format)
            for each in (self, other)
        )
        return one == another

    def placeholder(self, unit: AccessUnit) -> "DecodedPicture":
        """Return a picture like this one, for one that never arrived and is yet to be concealed."""
        like = self.with_frame(
            lost=np.broadcast_to(True, self.frame.lost.shape),
            cause=MISSING,
            keyframe=False,
            reference=False,
            coded_index=NEVER_DECODED,
            tracer=None,
        )
        return replace(like, unit=unit, pending=True, seconds=0.0)

    def to_video_frame(self) -> av.VideoFrame:
        output = self.output
        copy = av.VideoFrame(output.width, output.height, output.format.name)
        copy.colorspace, copy.color_range = output.colorspace, output.color_range
        return write_planes(self.frame.planes, copy)

    def to_rgb(self) -> np.ndarray:
        """Return the picture as 8-bit RGB, for looking at."""
        return self.to_video_frame().to_ndarray(format="rgb24")

    def converted(self, layout: str, shape: tuple[int, ...]) -> "DecodedPicture":
        """Return the picture in another pixel format and size. Its mask stays as it is."""
        buffer = buffer_of(to_planar(self.to_video_frame().reformat(shape[1], shape[0], layout)))
        return replace(self, buffer=buffer).with_frame(
            planes=buffer.planes, peak=buffer.peak, pixel_format=buffer.pixel_format
        )


def _intact_frame(unit: AccessUnit, buffer: Buffer, planes: tuple[np.ndarray, ...]) -> Frame:
    return Frame(
        planes,
        nothing_lost(planes[0].shape),
        buffer.peak,
        pixel_format=buffer.pixel_format,
        keyframe=unit.intra,
        reference=unit.is_reference,
        interlaced=unit.interlaced,
    )


def _windows(unit: AccessUnit, buffer: Buffer, shown: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """Return the part of each plane that is shown."""
    whole, (height, width) = buffer.planes[0].shape, shown
    top, left = unit.geometry.crop
    if top + height > whole[0] or left + width > whole[1]:  # FFmpeg ignores such a crop too
        top = left = 0
    windows = []
    for plane in buffer.planes:
        down, across = subsampling(whole, plane.shape)
        rows = slice(top // down, top // down - (-height // down))
        windows.append((rows, slice(left // across, left // across - (-width // across))))
    return windows
