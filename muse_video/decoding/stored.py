"""A picture in the decoder's memory, and the part of it that is shown."""

import copy
from dataclasses import replace

import numpy as np

from muse_video.decoding.coded import CodedPicture
from muse_video.decoding.damage import Damage
from muse_video.decoding.signature import to_samples
from muse_video.decoding.tap import Buffer
from muse_video.frame import (
    MACROBLOCK,
    Frame,
    Neighbour,
    Planes,
    block_grid,
    nothing_lost,
    subsampling,
)


class Stored:
    def __init__(
        self, coded: CodedPicture, buffer: Buffer, position: float, shown: tuple[int, ...]
    ) -> None:
        self.coded, self.buffer, self.position = coded, buffer, position
        fits = all(np.add(coded.crop, shown) <= buffer.planes[0].shape)
        crop = coded.crop if fits else (0, 0)  # as in FFmpeg
        self._windows = [self._window(plane, crop, shown) for plane in buffer.planes]
        planes = self._visible()
        self.frame = Frame(
            planes,
            nothing_lost(planes[0].shape),
            buffer.peak,
            pixel_format=buffer.pixel_format,
            keyframe=coded.intra,
            reference=coded.reference,
        )

    @property
    def grid(self) -> tuple[int, int]:
        return block_grid(self.buffer.planes[0].shape)

    def marked(self, damage: Damage) -> Frame:
        if not damage.cause:
            return self.frame
        lost = to_samples(damage.blocks, self.buffer.planes[0].shape)[self._windows[0]]
        return replace(self.frame, lost=lost, cause=damage.cause)

    def write(self, planes: Planes, blocks: np.ndarray) -> None:
        """Put `planes` into `blocks`. The hidden margin, also a reference, repeats the edge."""
        for target, plane, window in zip(self.buffer.planes, planes, self._windows, strict=True):
            margins = [
                (part.start, whole - part.start - size)
                for part, whole, size in zip(window, target.shape, plane.shape, strict=True)
            ]
            down, across = subsampling(self.buffer.planes[0].shape, target.shape)
            lines = np.arange(len(target))  # in chroma too, they alternate between the fields
            where = blocks.repeat(MACROBLOCK // across, axis=2)[
                lines * down // MACROBLOCK, lines % 2
            ]
            np.copyto(target, np.pad(plane, margins, "edge"), where=where[:, : target.shape[1]])

    def resembles(self, other: "Stored") -> bool:
        mine, theirs = (
            (each.frame.lost.shape, each.buffer.planes[0].shape, each.frame.pixel_format)
            for each in (self, other)
        )
        return mine == theirs

    def seen_from(self, other: "Stored") -> Neighbour:
        return Neighbour(self.frame, self.position - other.position)

    def detached(self) -> "Stored":
        """Return a copy that the decoder does not share."""
        twin = copy.copy(self)
        twin.buffer = self.buffer._replace(planes=tuple(p.copy() for p in self.buffer.planes))
        twin.frame = replace(self.frame, planes=twin._visible())
        return twin

    def _visible(self) -> tuple[np.ndarray, ...]:
        return tuple(p[window] for p, window in zip(self.buffer.planes, self._windows, strict=True))

    def _window(
        self, plane: np.ndarray, crop: tuple[int, int], shown: tuple[int, ...]
    ) -> tuple[slice, ...]:
        factors = subsampling(self.buffer.planes[0].shape, plane.shape)
        return tuple(
            slice(start // factor, start // factor - (-size // factor))
            for start, size, factor in zip(crop, shown, factors, strict=True)
        )
