"""The part of a picture that is worth working on."""

from collections.abc import Sequence

import cv2
import numpy as np

from muse_video.frame import MACROBLOCK, Frame, Planes, subsampling
from muse_video.motion.flow import DOWNSCALED_SIDE, Grid, reduction

_BLACK, _SPECKS = 0.09, 0.05  # the level of a bar, and the share of it that may be brighter
_ALIGNMENT = 4  # whole chroma samples in any layout


class Region:
    """The bounding box of a mask, widened by `margin` within any `limits`."""

    def __init__(
        self, mask: np.ndarray, margin: int, limits: Sequence[slice] | None = None
    ) -> None:
        left, top, width, height = cv2.boundingRect(np.ascontiguousarray(mask).view(np.uint8))
        self._full = mask.shape
        self._spans = [
            (
                max(start - margin, 0) // MACROBLOCK * MACROBLOCK,
                -(-(start + length + margin) // MACROBLOCK) * MACROBLOCK,
            )
            for start, length in ((top, height), (left, width))
        ]
        if limits:
            pairs = zip(self._spans, limits, strict=True)
            self._spans = [(max(a, limit.start), min(b, limit.stop)) for (a, b), limit in pairs]

    def of(self, plane: np.ndarray) -> np.ndarray:
        """Return a view of the region in a plane of any subsampling."""
        steps = zip(self._spans, subsampling(self._full, plane.shape), strict=True)
        return plane[tuple(slice(start // step, stop // step) for (start, stop), step in steps)]

    def grid(self, frame: Frame, side: int = DOWNSCALED_SIDE) -> Grid:
        """Return its grid, at the scale that brings the whole frame to about `side`."""
        return Grid(self.of(frame.lost).shape, reduction(self._full, side), frame.peak)

    def pasted(self, planes: Planes, parts: Planes, peak: float) -> list[np.ndarray]:
        """Return copies of `planes` with the region replaced by `parts`, rounded."""
        copies = [plane.copy() for plane in planes]
        for copy, part in zip(copies, parts, strict=True):
            if copy.dtype.kind != part.dtype.kind:
                part = np.rint(part)
                part.clip(0, peak, out=part)
            self.of(copy)[...] = part
        return copies


def inside_bars(frame: Frame) -> tuple[slice, ...]:
    """Return the rows and columns within a frame's black bars, which motion must not drag in."""
    lit = frame.planes[0][::_ALIGNMENT, ::_ALIGNMENT] > _BLACK * frame.peak
    limits = []
    for lines in (np.mean(lit, axis=1) > _SPECKS, np.mean(lit, axis=0) > _SPECKS):
        first, after = int(lines.argmax()), int(lines[::-1].argmax())
        if max(first, after) > len(lines) // 3:  # that is a dark scene
            first = after = 0
        limits.append(slice(first * _ALIGNMENT, (len(lines) - after - bool(after)) * _ALIGNMENT))
    return tuple(limits)


def scaled(
    limits: Sequence[slice], shape: Sequence[int], other_shape: Sequence[int]
) -> tuple[slice, ...]:
    """Return the same rows and columns, in the picture at another size."""
    return tuple(
        slice(limit.start * new // old, -(-limit.stop * new // old))
        for limit, old, new in zip(limits, shape, other_shape, strict=True)
    )
