"""How far motion can be continued: the steadier it has been, the longer it is likely to last."""

from collections.abc import Sequence

import numpy as np

from muse_video.concealers.methods.auto.constants import BLENDING
from muse_video.concealers.methods.auto.prediction.mixture import Reference
from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur

PICTURES = 3  # that it takes to measure a change in motion
_NOISE = 1e-5  # of a squared change in velocity


def velocity_between(grid: Grid, start: Reference, end: Reference) -> np.ndarray:
    """Return the motion in one frame, at the places that it has brought things to by now."""
    flow = grid.settled(grid.estimate(start.luma, end.luma), start.luma, end.luma)
    return grid.carry(flow / (end.distance - start.distance), start.distance)


def lifetime(grid: Grid, references: Sequence[Reference], velocity: np.ndarray) -> float:
    """Return the frames in which the `velocity` between the first two references is to fade."""
    nearest, middle, furthest = references[:PICTURES]
    texture = grid.texture(nearest.luma)
    change = velocity - velocity_between(grid, middle, furthest)
    acceleration = change / ((nearest.distance - furthest.distance) / 2)
    steadiness = energy_ratio(velocity, acceleration, texture) ** 1.5
    # People turn back soon, however smoothly they move. A camera moves everything, and goes on.
    affine = _affine_part(velocity, texture)
    rigidity = energy_ratio(affine, velocity - affine, texture)
    longest = BLENDING.loose_lifetime + BLENDING.rigid_lifetime * rigidity**2
    return min(BLENDING.steady_lifetime * steadiness, longest)


def energy_ratio(flow: np.ndarray, other: np.ndarray, texture: np.ndarray) -> float:
    """Compare two flows, where there is the texture to measure them on."""
    own, others = (np.mean(texture * blur(each, 1.5) ** 2) for each in (flow, other))
    return float(own / (others + _NOISE))


def travelled(frames: float, lifetime: float) -> float:
    """Return how many frames of its first speed a fading motion covers."""
    return float(lifetime * -np.expm1(-frames / max(lifetime, 1e-6)))


def _affine_part(flow: np.ndarray, texture: np.ndarray) -> np.ndarray:
    basis = np.dstack((*np.indices(flow.shape[:2]), np.ones(flow.shape[:2]))).reshape(-1, 3)
    fitted = []
    for axis in (0, 1):
        values, weights = flow[..., axis].ravel(), np.sqrt(texture[..., axis]).ravel()
        fitted.append(basis @ np.linalg.lstsq(basis * weights[:, None], values * weights)[0])
    return np.column_stack(fitted).reshape(flow.shape).astype(np.float32)
