"""Dense motion between pictures.

Motion is studied on sketches: float32 copies of the luma, scaled to 0..255 and, for large
pictures, reduced in size. A flow is a (rows, columns, 2) array of x and y displacements in
samples of a sketch, with one entry for each cell of it.
"""

import threading
from functools import lru_cache

import cv2
import numpy as np

from muse_video.motion.smoothing import resize

CELL = 4
SKETCH_SIDE = 450  # large pictures have little detail at the finest scale, and it is the dearest
_SMALLEST = 32  # the estimator needs this many samples each way
_PATCH, _STRIDE, _DESCENTS, _REFINEMENTS, _SMOOTHNESS = 8, 4, 12, 2, 20
_INTERPOLATION = cv2.INTER_CUBIC


def reduction(shape: tuple[int, ...], side: int) -> int:
    """Return the whole factor that brings a picture to about `side` squared samples."""
    return max(round(np.sqrt(shape[0] * shape[1]) / side), 1)


class Grid:
    """Sketches and flows for a region of one `shape`, reduced by `scale`."""

    def __init__(self, shape: tuple[int, ...], scale: int, peak: float, quick: bool = False) -> None:
        """`quick` leaves out the last refinement of each flow."""
        self._quick = quick
        self._gain = np.float32(255 / peak)
        self.cells = tuple(max(-(-n // (scale * CELL)), _SMALLEST // CELL) for n in shape)
        self.shape = tuple(n * CELL for n in self.cells)

    def sketch(self, luma: np.ndarray) -> np.ndarray:
        return resize(luma.astype(np.float32), self.shape) * self._gain

    def shrink(self, image: np.ndarray) -> np.ndarray:
        """Return the mean of each cell."""
        return resize(image.astype(np.float32, copy=False), self.cells)

    def still(self) -> np.ndarray:
        return np.zeros((*self.cells, 2), np.float32)

    def estimate(
        self, sketch: np.ndarray, other: np.ndarray, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the flow that finds each part of `sketch` in `other`."""
        start = None if guess is None else resize(guess, self.shape)
        estimator = _estimator(self.shape, guess is None, threading.get_ident())
        estimator.setVariationalRefinementIterations(0 if self._quick else _REFINEMENTS)
        whole = (cv2.convertScaleAbs(image) for image in (sketch, other))
        return self.shrink(estimator.calc(*whole, start))

    def warp(self, plane: np.ndarray, flow: np.ndarray, sharp: bool = True) -> np.ndarray:
        """Fetch each sample of a plane, of any resolution, from where the flow points."""
        height, width = plane.shape[:2]
        flow = flow * np.array([width / self.shape[1], height / self.shape[0]], np.float32)
        places = cv2.add(resize(flow, (height, width)), _places(height, width))
        method = _INTERPOLATION if sharp else cv2.INTER_LINEAR
        return cv2.remap(plane, places, None, method, borderMode=cv2.BORDER_REPLICATE)

    def carry(self, velocity: np.ndarray, frames: float) -> np.ndarray:
        """Return a velocity field, measured `frames` away, at the places it has moved to now."""
        carried = velocity
        for _ in range(2):
            carried = self.warp(velocity, carried * frames, sharp=False)
        return carried


@lru_cache(maxsize=8)
def _estimator(shape: tuple[int, ...], unguided: bool, thread: int) -> cv2.DISOpticalFlow:
    """An estimator keeps buffers and the last guess, so each kind of call has its own."""
    estimator = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    estimator.setFinestScale(0)
    estimator.setPatchSize(_PATCH)
    estimator.setPatchStride(_STRIDE)
    estimator.setGradientDescentIterations(_DESCENTS)
    estimator.setVariationalRefinementAlpha(_SMOOTHNESS)
    return estimator


@lru_cache(maxsize=6)
def _places(height: int, width: int) -> np.ndarray:
    places = np.empty((height, width, 2), np.float32)
    places[..., 0], places[..., 1] = np.arange(width), np.arange(height)[:, None]
    return places
