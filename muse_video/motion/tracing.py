"""Tracers: noise that is added to concealed samples in a second decode, and then looked for.

Where it turns up, a picture depends on the loss. It moves by the stream's own vectors, as the error
of the concealment does, and shows that motion even where the picture itself is blank.
"""

import numpy as np

from muse_video.frame import Frame
from muse_video.motion import flow
from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur

STRENGTH = 10.0  # its standard deviation, on a scale of 255
_SIDE = 280
_GRAIN = 1.5  # downscaled samples; the loop filter and interpolation leave such noise alone


def grid_of(frame: Frame) -> Grid:
    """Return the grid on which a frame's tracer lies."""
    shape = frame.lost.shape
    return Grid(shape, flow.reduction(shape, _SIDE), frame.peak, quick=True)


def presence(grid: Grid, tracer: np.ndarray) -> np.ndarray:
    """Return how much of a tracer's energy each cell holds, from 0 to about 1."""
    return grid.local_mean(np.square(tracer, dtype=np.float32)) / STRENGTH**2


def seed(grid: Grid, frame: Frame, reference: Frame | None) -> np.ndarray:
    """Return the tracer for a frame's concealed samples.

    It continues the reference's, as the error does, and is new noise where that has none.
    """
    random = np.random.default_rng(frame.coded_index)
    noise = blur(random.standard_normal(grid.shape, np.float32), _GRAIN)
    noise *= STRENGTH / noise.std()
    if reference is None or reference.tracer is None:
        return noise
    motion = grid.estimate(*(grid.downscale(each.planes[0]) for each in (frame, reference)))
    carried = grid.warp(reference.tracer.astype(np.float32), motion)
    lacking = np.sqrt(np.maximum(1 - 2 * presence(grid, carried), 0))
    return carried + noise * grid.enlarge(lacking)
