"""Dense motion between pictures.

Motion is studied on downscaled luma: float32 copies, scaled to 0..255 and, for large
pictures, reduced in size. A flow is a (rows, columns, 2) array of x and y displacements in
downscaled samples, with one entry for each cell of it.
"""

import cv2
import numpy as np

from muse_video.motion.smoothing import blur, reduce, resize

CELL = 4
DOWNSCALED_SIDE = 400  # large pictures have little detail at the finest, dearest scale
_WINDOW = 1.5  # cells over which energies are averaged
_SMALLEST = 32  # the estimator needs this many samples each way
_FLAT = 25  # the squared slope at which measured motion is half trusted
_SETTLING_WINDOW, _SETTLING_NOISE = 2.5, 0.05  # cells, and a squared error
_SETTLING_GAIN = 0.3  # the share of the error that motion must explain to be wholly kept
_SETTLING_SPEED = 0.5  # downscaled samples, above which it is kept anyway
_CAREFUL = 4, 8, 2  # the estimator's stride of patches, descents, and variational refinements
_QUICK = 5, 5, 0


def reduction(shape: tuple[int, ...], side: int) -> int:
    """Return the whole factor that brings a picture to about `side` squared samples."""
    return max(round(np.sqrt(shape[0] * shape[1]) / side), 1)


class Grid:
    """Downscaled luma and flows for a region of one `shape`, reduced by `scale`."""

    def __init__(
        self, shape: tuple[int, ...], scale: int, peak: float, quick: bool = False
    ) -> None:
        """`quick` estimates are three times as fast, and a little rougher."""
        # An estimator remembers its last guess, so calls without one have their own.
        self._guided, self._unguided = (
            _estimator(*(_QUICK if quick else _CAREFUL)) for _ in range(2)
        )
        self._gain = np.float32(255 / peak)
        self.cells = tuple(max(-(-n // (scale * CELL)), _SMALLEST // CELL) for n in shape)
        self.shape = tuple(n * CELL for n in self.cells)

    def downscale(self, luma: np.ndarray) -> np.ndarray:
        return reduce(luma, self.shape) * self._gain

    def shrink(self, image: np.ndarray) -> np.ndarray:
        """Return the mean of each cell."""
        return resize(image.astype(np.float32, copy=False), self.cells)

    def local_mean(self, image: np.ndarray, window: float = _WINDOW) -> np.ndarray:
        """Return the mean around each cell. The `window` is in cells."""
        return blur(self.shrink(image), window)

    def energy(self, image: np.ndarray, window: float = _WINDOW) -> np.ndarray:
        return self.local_mean(image**2, window)

    def enlarge(self, cells: np.ndarray) -> np.ndarray:
        return resize(cells, self.shape)

    def still(self) -> np.ndarray:
        return np.zeros((*self.cells, 2), np.float32)

    def estimate(
        self, luma: np.ndarray, other: np.ndarray, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the flow that finds each part of `luma` in `other`."""
        start = None if guess is None else resize(guess, self.shape)
        estimator = self._unguided if guess is None else self._guided
        whole = (cv2.convertScaleAbs(image) for image in (luma, other))
        return self.shrink(estimator.calc(*whole, start))

    def settled(self, flow: np.ndarray, luma: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return a flow without the small motion that noise suggests and that explains nothing."""
        moved, unmoved = (
            self.energy(image - luma, _SETTLING_WINDOW) + _SETTLING_NOISE
            for image in (self.warp(other, flow), other)
        )
        explains = (unmoved / moved - 1) / _SETTLING_GAIN
        is_large = np.hypot(*np.moveaxis(flow, 2, 0)) / _SETTLING_SPEED - 1
        return flow * np.clip(np.maximum(explains, is_large), 0, 1)[..., None]

    def texture(self, luma: np.ndarray) -> np.ndarray:
        """Return how well each cell shows motion in x and in y, from 0 to 1."""
        slopes = (cv2.Sobel(luma, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
        energy = blur(np.dstack([self.shrink(slope**2) for slope in slopes]), 1)
        return energy / (energy + _FLAT)

    def moments(self, one: np.ndarray, other: np.ndarray, window: float) -> np.ndarray:
        """Return the means, around each cell, of two images' product and of their squares."""
        return np.array([self.local_mean(p, window) for p in (one * other, one**2, other**2)])

    def warp(self, plane: np.ndarray, flow: np.ndarray, sharp: bool = True) -> np.ndarray:
        """Fetch each sample of a plane, of any resolution, from where the flow points."""
        height, width = plane.shape[:2]
        flow = flow * np.array([width / self.shape[1], height / self.shape[0]], np.float32)
        method = (cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR) | cv2.WARP_RELATIVE_MAP
        shifts = resize(flow, (height, width))
        return cv2.remap(plane, shifts, None, method, borderMode=cv2.BORDER_REPLICATE)

    def carry(self, velocity: np.ndarray, frames: float) -> np.ndarray:
        """Return a velocity field, measured `frames` away, at the places it has moved to now."""
        carried = velocity
        for _ in range(2):
            carried = self.warp(velocity, carried * frames, sharp=False)
        return carried


def global_motion_corrected(
    flow: np.ndarray, measured: np.ndarray, trust: np.ndarray
) -> np.ndarray:
    """Shift a flow as a whole, as a jolt of the camera would, to meet what was `measured`."""
    if not trust.any(axis=(0, 1)).all():
        return flow
    return flow + np.quantile(measured - flow, 0.5, (0, 1), method="inverted_cdf", weights=trust)


def strain(flow: np.ndarray) -> np.ndarray:
    """Return the squared amount by which a flow stretches and shears each cell."""
    slopes = (cv2.Sobel(flow, -1, *order, scale=1 / (8 * CELL)) for order in ((1, 0), (0, 1)))
    return blur(np.add(*(slope**2 for slope in slopes)) @ np.ones(2, np.float32), 1)


def _estimator(stride: int, descents: int, refinements: int) -> cv2.DISOpticalFlow:
    estimator = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    estimator.setFinestScale(0)
    estimator.setPatchStride(stride)
    estimator.setGradientDescentIterations(descents)
    estimator.setVariationalRefinementIterations(refinements)
    return estimator
