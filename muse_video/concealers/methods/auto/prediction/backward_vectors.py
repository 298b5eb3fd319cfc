"""Read a B picture's vectors to a lost reference, in any codec, from how they move noise in it."""

import cv2
import numpy as np

from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur, fine_detail

_GRAINS = 1, 2, 4, 8  # downscaled samples: the coarse ones guide the search, the fine ones end it
_STRENGTH = 10  # the standard deviation of each, on a scale of 255
_WEIGHT_WINDOW = 2.0  # downscaled samples
_LEAST_WEIGHT = 1 / 3  # that bi-prediction is taken to give the reference
_STRICTNESS = 6  # the power of a correlation that gives its certainty


def noise(grid: Grid) -> np.ndarray:
    """Return what to add to the reference, downscaled."""
    random = np.random.default_rng(0)
    layers = (blur(random.standard_normal(grid.shape, np.float32), grain) for grain in _GRAINS)
    return _STRENGTH * np.sum([layer / layer.std() for layer in layers], axis=0)


def read(
    grid: Grid, source: np.ndarray, moved: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the flow to the reference, from the noise in it and that noise in the B picture.

    With it comes each cell's certainty, which is 0 where the reference was not used.
    """
    wanted, shown = fine_detail(source), fine_detail(moved)
    weight = np.sqrt(blur(shown**2, _WEIGHT_WINDOW) / wanted.var()).clip(_LEAST_WEIGHT, 1)
    flow = grid.estimate(_as_picture(moved / weight), _as_picture(source), guess)
    found, still = (_correlation(grid, shown, each) for each in (grid.warp(wanted, flow), wanted))
    flow[still >= found] = 0
    return flow, cv2.max(found, still) ** _STRICTNESS


def _as_picture(signed: np.ndarray) -> np.ndarray:
    return np.clip(128 + 2 * signed, 0, 255)


def _correlation(grid: Grid, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    both, first, second = grid.moments(one, other, 0.7)
    return np.clip(both / np.sqrt((first + 1) * (second + 1)), 0, 1)
