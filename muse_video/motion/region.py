"""The part of a picture that is worth working on."""

import cv2
import numpy as np

from muse_video.frame import MACROBLOCK, Planes, subsampling


class Region:
    """The bounding box of a mask, widened by `margin` and then to whole macroblocks."""

    def __init__(self, mask: np.ndarray, margin: int) -> None:
        left, top, width, height = cv2.boundingRect(np.ascontiguousarray(mask).view(np.uint8))
        self._full = mask.shape
        self._spans = [
            (
                max(start - margin, 0) // MACROBLOCK * MACROBLOCK,
                -(-(start + length + margin) // MACROBLOCK) * MACROBLOCK,
            )
            for start, length in ((top, height), (left, width))
        ]

    def of(self, plane: np.ndarray) -> np.ndarray:
        """Return a view of the region in a plane of any subsampling."""
        steps = zip(self._spans, subsampling(self._full, plane.shape), strict=True)
        return plane[tuple(slice(start // step, stop // step) for (start, stop), step in steps)]

    def pasted(self, planes: Planes, parts: Planes, peak: float) -> list[np.ndarray]:
        """Return copies of `planes` with the region replaced by `parts`, rounded."""
        copies = [plane.copy() for plane in planes]
        for copy, part in zip(copies, parts, strict=True):
            if copy.dtype.kind != part.dtype.kind:
                part = np.rint(part)
                part.clip(0, peak, out=part)
            self.of(copy)[...] = part
        return copies
