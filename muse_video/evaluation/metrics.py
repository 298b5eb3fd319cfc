"""PSNR and SSIM. docs/comparing.md defines each figure."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from muse_video.frame import Frame

PSNR_CAP = 100.0
_WINDOW, _SIGMA = 11, 1.5
_BT601_FROM_GBR = np.array(
    [[0.587, 0.114, 0.299], [-0.331264, 0.5, -0.168736], [-0.418688, -0.081312, 0.5]], np.float32
)


def components(frame: Frame) -> list[np.ndarray]:
    """Return luma and any chroma, scaled so that the peak is 1."""
    planes = [plane / np.float32(frame.peak) for plane in frame.planes[:3]]
    if frame.pixel_format.startswith("gbr"):
        return list(np.tensordot(_BT601_FROM_GBR, planes, 1))
    return planes


def psnr(squared_errors: Sequence[np.ndarray]) -> float | None:
    """Return the PSNR of all the samples together, or None if there are none."""
    if not (count := sum(errors.size for errors in squared_errors)):
        return None
    return _decibels(sum(errors.sum(dtype=float) for errors in squared_errors) / count)


def pooled(values: Sequence[float], weights: Sequence[float] | None = None) -> float:
    """Return the PSNR of the mean squared error behind several PSNRs."""
    return _decibels(np.average(10 ** (-np.array(values) / 10), weights=weights))


def ssim(one: np.ndarray, other: np.ndarray) -> float | None:
    """Z. Wang, A. Bovik, H. Sheikh and E. Simoncelli, IEEE Trans. Image Processing 13(4), 2004."""
    if min(one.shape) < _WINDOW:
        return None
    inside = (slice(_WINDOW // 2, -(_WINDOW // 2)),) * 2

    def mean(image: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(image, (_WINDOW, _WINDOW), _SIGMA)[inside]

    first, second = mean(one), mean(other)
    product, squares = first * second, first**2 + second**2
    covariance, variances = mean(one * other) - product, mean(one**2 + other**2) - squares
    brightness = (2 * product + 0.01**2) / (squares + 0.01**2)
    return float((brightness * (2 * covariance + 0.03**2) / (variances + 0.03**2)).mean())


def _decibels(mean_squared_error: float) -> float:
    return -10 * math.log10(max(mean_squared_error, 10 ** (-PSNR_CAP / 10)))
