"""OpenCV's inpainting, for planes of any type."""

import cv2
import numpy as np

from muse_video.errors import MuseVideoError

_FULL_SCALE = 65535


def inpaint(plane: np.ndarray, lost: np.ndarray, radius: int, method: int) -> np.ndarray:
    if radius < 1:
        raise MuseVideoError(f"radius must be at least 1, not {radius}")
    if plane.dtype.kind == "u":
        return cv2.inpaint(plane, lost.view(np.uint8), radius, method)
    # Telea's method adds a term of fixed size, which would swamp samples from 0 to 1.
    low, span = plane.min(), float(np.ptp(plane)) or 1.0
    whole = ((plane.astype(np.float32) - low) * (_FULL_SCALE / span)).round().astype(np.uint16)
    return inpaint(whole, lost, radius, method) * (span / _FULL_SCALE) + low
