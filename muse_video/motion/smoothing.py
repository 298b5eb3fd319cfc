"""Resizing, blurring and smooth interpolation of float32 images."""

import cv2
import numpy as np

_COARSE_GAIN = 3  # a coarse sample counts as known once a third of what it covers is
_FINE = 2.0  # the blur that separates fine detail


def resize(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if image.shape[:2] == shape:
        return image
    method = cv2.INTER_AREA if shape < image.shape[:2] else cv2.INTER_LINEAR
    return cv2.resize(image, shape[::-1], interpolation=method)


def reduce(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a plane of any type as a smaller float32 image."""
    while len(plane) > 2.5 * shape[0]:  # OpenCV halves far faster than it scales freely
        plane = resize(plane, (len(plane) // 2, max(plane.shape[1] // 2, 1)))
    return resize(plane.astype(np.float32, copy=False), shape)


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(image, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def fine_detail(image: np.ndarray) -> np.ndarray:
    return image - blur(image, _FINE)


def spread(values: np.ndarray, weights: np.ndarray, fade: float = 0.0) -> np.ndarray:
    """Interpolate `values` smoothly from where `weights` (0 to 1) is high to where it is low.

    With `fade`, the result loses that share each time the distance from known values doubles.
    """
    if values.ndim > weights.ndim:
        weights = np.dstack([weights] * values.shape[2])
    return _push_pull(values * weights, weights, fade)


def _push_pull(weighted: np.ndarray, weights: np.ndarray, fade: float) -> np.ndarray:
    if max(weights.shape[:2]) <= 2:
        mean = weighted.sum(axis=(0, 1)) / np.maximum(weights.sum(axis=(0, 1)), 1e-12)
        return np.full_like(weighted, mean)
    coarse, coarse_weights = cv2.pyrDown(weighted), cv2.pyrDown(weights)
    gain = np.minimum(_COARSE_GAIN, 1 / np.maximum(coarse_weights, 1e-12))
    coarse = _push_pull(coarse * gain, coarse_weights * gain, fade)
    above = cv2.pyrUp(coarse, dstsize=weights.shape[1::-1])
    return weighted + (1 - weights) * (1 - fade) * above
