"""Conceal an image that is held in an array."""

from typing import Any

import numpy as np

from muse_video.concealers.contract import Concealer
from muse_video.concealers.guard import Guarded
from muse_video.errors import MuseVideoError
from muse_video.frame import Frame
from muse_video.loss.npy import mask_shape


def conceal(
    image: np.ndarray, lost: np.ndarray, concealer: str | Concealer = "auto", **options: Any
) -> np.ndarray:
    """Return a copy of `image` with its lost samples filled.

    Args:
        image: (height, width) or (height, width, channels), of unsigned integers or floats.
        lost: (height, width), True or non-zero where samples are missing.
        concealer: A name, a spec such as "muse:iterations=40", or an instance of `Concealer`.
        options: The concealer's options.
    """
    image, lost = np.asarray(image), np.asarray(lost, bool)
    if image.ndim not in (2, 3) or not image.size:
        raise MuseVideoError(
            f"an image is (height, width) or (height, width, channels), not {image.shape}"
        )
    if image.dtype.kind != "f" and image.dtype not in (np.uint8, np.uint16):
        raise MuseVideoError(f"an image must be uint8, uint16 or floating point, not {image.dtype}")
    if lost.ndim > 2:
        lost = lost.reshape(mask_shape("the mask", lost.shape))
    if lost.shape != image.shape[:2]:
        raise MuseVideoError(f"the mask has shape {lost.shape}, but the image {image.shape[:2]}")
    planes = (image,) if image.ndim == 2 else tuple(np.moveaxis(image, 2, 0))
    frame = Frame(planes, np.ascontiguousarray(lost), _peak(image, lost))
    guarded = Guarded(concealer, **options)
    guarded.note_still()
    filled = guarded.fill(frame, [])
    if image.ndim == 3:
        return np.dstack(filled)
    return image.copy() if filled[0] is image else filled[0]


def _peak(image: np.ndarray, lost: np.ndarray) -> float:
    """An array does not say its bit depth, so go by its type, and for floats by what arrived."""
    if image.dtype.kind != "f":
        return int(np.iinfo(image.dtype).max)
    largest = float(np.abs(image[~lost]).max(initial=0))
    if not np.isfinite(largest):
        raise MuseVideoError("the image holds NaN or infinity outside the mask")
    return next((peak for peak in (1.0, 255.0) if largest <= peak), largest)
