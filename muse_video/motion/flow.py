"""Dense motion between pictures.

A flow is a float32 (rows, columns, 2) array of x and y displacements in luma samples, on a grid of
cells. Pictures are float32 and scaled to 0..255, whatever their bit depth.
"""

import threading
from functools import lru_cache

import cv2
import numpy as np
from muse_video.concealers.tune import P

_SMALLEST = 32  # the estimator needs this many samples each way
_CELL = 4


class Grid:
    """The resolutions at which motion is estimated and stored, for pictures of one size."""

    def __init__(self, shape: tuple[int, ...], picture: tuple[int, ...]) -> None:
        """`shape` is the region that is worked on, within a whole `picture`."""
        self.shape = shape
        # Large pictures have little detail at the finest scale, and it is the dearest.
        self.scale = max(round(np.sqrt(picture[0] * picture[1]) / P.get('res',400)), 1)
        self.cell = _CELL * self.scale
        self.cells = -(-shape[0] // self.cell), -(-shape[1] // self.cell)

    def shrink(self, image: np.ndarray) -> np.ndarray:
        """Return the mean of each cell."""
        return resize(image.astype(np.float32, copy=False), self.cells)

    def still(self) -> np.ndarray:
        return np.zeros((*self.cells, 2), np.float32)

    def estimate(
        self, picture: np.ndarray, other: np.ndarray, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the flow that finds each part of `picture` in `other`."""
        shape = tuple(max(n * _CELL, _SMALLEST) for n in self.cells)
        to_samples = np.array([self.shape[1] / shape[1], self.shape[0] / shape[0]], np.float32)
        small, small_other = (cv2.convertScaleAbs(resize(p, shape)) for p in (picture, other))
        start = None if guess is None else resize(guess / to_samples, shape)
        estimator = _estimator(shape, threading.get_ident(), tuple(P.items()), guess is None)
        return resize(estimator.calc(small, small_other, start), self.cells) * to_samples

    def warp(self, plane: np.ndarray, flow: np.ndarray, sharp: bool = True) -> np.ndarray:
        """Fetch each sample of a plane, of any resolution, from where the flow points."""
        height, width = plane.shape[:2]
        if plane.shape[:2] != self.shape:
            flow = flow * np.array([width / self.shape[1], height / self.shape[0]], np.float32)
        places = cv2.add(resize(flow, (height, width)), _places(height, width))
        method = P.get('interp',cv2.INTER_CUBIC) if sharp else cv2.INTER_LINEAR
        return cv2.remap(plane, places, None, method, borderMode=cv2.BORDER_REPLICATE)

    def carry(self, velocity: np.ndarray, frames: float) -> np.ndarray:
        """Return a velocity field, measured `frames` away, at the places it has moved to now."""
        carried = velocity
        for _ in range(2):
            carried = self.warp(velocity, carried * frames, sharp=False)
        return carried


@lru_cache(maxsize=8)
def _estimator(shape: tuple[int, ...], thread: int, _, __) -> cv2.DISOpticalFlow:
    """An estimator keeps buffers, so each size and thread has its own."""
    estimator = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    estimator.setFinestScale(P.get('fine',0))
    estimator.setPatchSize(P.get('patch',8))
    estimator.setPatchStride(P.get('stride',4))
    estimator.setGradientDescentIterations(P.get('gd',12))
    estimator.setVariationalRefinementIterations(P.get('vr',2))
    estimator.setVariationalRefinementAlpha(P.get('alpha',20))
    return estimator


@lru_cache(maxsize=6)
def _places(height: int, width: int) -> np.ndarray:
    return np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)


def resize(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if image.shape[:2] == shape:
        return image
    method = cv2.INTER_AREA if shape[0] < image.shape[0] else cv2.INTER_LINEAR
    return cv2.resize(image, shape[::-1], interpolation=method)


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(image, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def spread(values: np.ndarray, weights: np.ndarray, fade: float = 0.0) -> np.ndarray:
    """Interpolate `values` smoothly from where `weights` (0 to 1) is high to where it is low.

    With `fade`, the result loses that share each time the distance from known values doubles.
    """
    if values.ndim == 3:
        weights = np.dstack([weights] * values.shape[2])
    return _push_pull(values * weights, weights, fade)


def _push_pull(weighted: np.ndarray, weights: np.ndarray, fade: float) -> np.ndarray:
    if max(weights.shape[:2]) <= 2:
        mean = weighted.sum(axis=(0, 1)) / np.maximum(weights.sum(axis=(0, 1)), 1e-12)
        return np.full_like(weighted, mean)
    coarse, coarse_weights = cv2.pyrDown(weighted), cv2.pyrDown(weights)
    gain = np.minimum(P.get('ppg',3), 1 / np.maximum(coarse_weights, 1e-12))
    coarse = _push_pull(coarse * gain, coarse_weights * gain, fade)
    above = cv2.pyrUp(coarse, dstsize=weights.shape[1::-1])
    return weighted + (1 - weights) * (1 - fade) * above
