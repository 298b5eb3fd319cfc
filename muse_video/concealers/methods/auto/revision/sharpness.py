"""Give a blend of pictures back the detail that it loses where they do not line up."""

from collections.abc import Iterable

import numpy as np

from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur, reduce, resize

_DETAIL = 1.2  # the blur that separates it, in downscaled samples
_WINDOW = 2.5  # cells
_KEPT = 0.6  # of the sources' energy; asking for all would add as much error as it adds detail
_MOST_GAIN = 1.8
_NOISE = 1.0


def lacking_detail(grid: Grid, blend: np.ndarray, sources: Iterable[np.ndarray]) -> np.ndarray:
    """Return by how much each cell's detail must grow. The pictures are downscaled."""
    wanted = _KEPT * np.min([_detail_energy(grid, each) for each in sources], axis=0)
    gain = np.sqrt(wanted / (_detail_energy(grid, blend) + _NOISE))
    return np.asarray(np.clip(gain, 1, _MOST_GAIN) - 1)


def sharpened(grid: Grid, luma: np.ndarray, growth: np.ndarray) -> np.ndarray:
    if not growth.any():
        return luma
    smooth = resize(blur(reduce(luma, grid.shape), _DETAIL), luma.shape)
    return np.asarray(luma + (luma - smooth) * resize(growth, luma.shape))


def _detail_energy(grid: Grid, picture: np.ndarray) -> np.ndarray:
    return blur(grid.energy(picture - blur(picture, _DETAIL)), _WINDOW)
