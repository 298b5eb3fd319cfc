"""A. Telea, "An image inpainting technique based on the fast marching method", 2004."""

import cv2
import numpy as np

from muse_video.concealers.contract import concealer
from muse_video.errors import MuseVideoError

_FULL_SCALE = 65535


@concealer("telea")
def telea(plane: np.ndarray, lost: np.ndarray, *, radius: int = 3) -> np.ndarray:
    """OpenCV's fast marching inpainting.

    Options:
        radius: How far around a sample its value is drawn from.
    """
    return inpaint(plane, lost, radius, cv2.INPAINT_TELEA)


def inpaint(plane: np.ndarray, lost: np.ndarray, radius: int, method: int) -> np.ndarray:
    if radius < 1:
        raise MuseVideoError(f"radius must be at least 1, not {radius}")
    if plane.dtype.kind == "u":
        return cv2.inpaint(plane, lost.view(np.uint8), radius, method)
    # Telea's method adds a term of fixed size, which would swamp samples from 0 to 1.
    low, span = plane.min(), float(np.ptp(plane)) or 1.0
    whole = ((plane.astype(np.float32) - low) * (_FULL_SCALE / span)).round().astype(np.uint16)
    return inpaint(whole, lost, radius, method) * (span / _FULL_SCALE) + low
