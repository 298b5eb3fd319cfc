"""The arrays that one thread of the kernel works in.

A spectrum holds depth x (size / 2 + 1) x size frequencies: the other half of the rows follows
from symmetry. Its first axis separates the real part from the imaginary one.
"""

from typing import NamedTuple

import numpy as np

from muse_video.extrapolation.reference import frequency_prior, one_of_each_pair
from muse_video.extrapolation.settings import LANES, Settings


class Workspace(NamedTuple):
    waves: np.ndarray  # cosine and sine of 2 pi k n / size, as [part, k, n]
    time_waves: np.ndarray  # the same along the depth
    prior: np.ndarray  # the factor on each energy; 0 for the second of a conjugate pair
    signal: np.ndarray  # the area's samples times their weights
    weights: np.ndarray
    partial: np.ndarray  # one row of a transform, after its first pass
    residual: np.ndarray  # R, the spectrum of the weighted residual
    window: np.ndarray  # W, the weights' whole spectrum; rows twice over, so shifts don't wrap
    energy: np.ndarray
    selected: np.ndarray  # (time, row, column) of this iteration's frequencies
    strengths: np.ndarray
    system: np.ndarray
    solution: np.ndarray
    model: np.ndarray  # g, over the block


def allocate(settings: Settings, layers: int) -> Workspace:
    """Return a workspace for areas that span `layers` pictures."""
    size, area, unknowns = settings.transform, settings.area, 2 * settings.functions
    depth = 1 if layers == 1 else layers + 1  # padded, so that the first and last do not touch
    half = (depth, size // 2 + 1, size)
    return Workspace(
        waves=_waves(size),
        time_waves=_waves(depth),
        prior=_aligned_copy(_prior(depth, size, settings.lowpass)),
        signal=_aligned(layers, area, size),
        weights=_aligned(layers, area, size),
        partial=_aligned(4, size),
        residual=_aligned(2, *half),
        window=_aligned(2, depth, size, 2 * size),
        energy=_aligned(*half),
        selected=np.zeros((settings.functions, 3), np.intp),
        strengths=_aligned(settings.functions),
        system=np.zeros((unknowns, unknowns)),
        solution=np.zeros(unknowns),
        model=_aligned(settings.block, -(-settings.block // LANES) * LANES),
    )


def _waves(size: int) -> np.ndarray:
    angles = 2 * np.pi * np.outer(np.arange(size), np.arange(size + LANES)) / size
    return _aligned_copy(np.array([np.cos(angles), np.sin(angles)]))


def _prior(depth: int, size: int, lowpass: float) -> np.ndarray:
    prior = frequency_prior((depth, size, size), lowpass)[:, : size // 2 + 1].copy()
    for row in (0, -1):  # these rows hold their own conjugates
        prior[:, row] *= one_of_each_pair((depth, size))
    return prior


def _aligned(*shape: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line."""
    count = int(np.prod(shape))
    memory = np.zeros(count + LANES, np.float32)
    start = -memory.ctypes.data // 4 % LANES
    return memory[start : start + count].reshape(shape)


def _aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = _aligned(*array.shape)
    copy[...] = array
    return copy
