"""Fill a run of missing frames from the frames on either side of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from muse_video.concealers.methods.auto.revision.sharpness import lacking_detail, sharpened
from muse_video.frame import Frame, Planes
from muse_video.motion import tracing
from muse_video.motion.cuts import same_scene
from muse_video.motion.flow import Grid, strain
from muse_video.motion.smoothing import blur

_STRAIN = 0.1  # the squared stretch that counts like a doubled error, since it would melt things
_NOISE, _POWER = 2, 3  # how sharply a flow's error counts against it
_BEND = 0.5  # of a Hermite spline's; the velocities at the ends are not exact
_DENSE, _SHORTEST_DENSE = 2 / 3, 10  # the share of a run that is lost, and its frames


def outage_length(shares: np.ndarray) -> int:
    """Count the frames that one bridge should replace, given the share that each has lost.

    Those are the missing ones, or a long run of which so little arrived that it would melt.
    """
    excess = np.cumsum(shares - _DENSE)
    excess = excess[: _leading(excess >= 0)]
    dense = int(excess.argmax()) + 1 if excess.size else 0
    return dense if dense >= _SHORTEST_DENSE else _leading(shares == 1)


def _leading(truths: np.ndarray) -> int:
    return int(np.logical_and.accumulate(truths).sum())


class Bridge:
    """Over `count` frames. `velocities` are the motion in one frame, just before and after them."""

    def __init__(
        self, before: Frame, after: Frame, count: int, velocities: Sequence[np.ndarray]
    ) -> None:
        self._before, self._after, self._span = before, after, count + 1
        self._grid = grid = Grid(tracing.grid_of(before).shape, 1, before.peak)
        self._leaving, self._arriving = (blur(each, 2) * self._span for each in velocities)
        arriving = grid.warp(self._arriving, self._leaving / 2, sharp=False)
        self._expected = (self._leaving + arriving) / 2

    def is_in_one_scene(self) -> bool:
        """A fast pan takes the picture further than the test for a cut searches."""
        before, after = self._before, self._after
        if same_scene(before, after):
            return True
        moved = self._grid.warp(after.planes[0], blur(self._expected, 4), sharp=False)
        return same_scene(before, replace(after, planes=(moved, *after.planes[1:])))

    def planes(self) -> Iterator[Planes]:
        """Yield frames that follow the motion where it is clear, and dissolve elsewhere.

        Each is made from the two ends alone, so none is blurred by those before it.
        """
        grid, before, after = self._grid, self._before, self._after
        ends = [grid.downscale(frame.planes[0]) for frame in (before, after)]
        motion = _clear_motion(grid, ends[0], ends[1], self._expected)
        for step in range(1, self._span):
            done, left = step / self._span, 1 - step / self._span
            here = grid.carry(motion, -done)
            bend = left * (self._leaving - here) - done * (self._arriving - here)
            bend *= _BEND * done * left
            luma, *others = (
                grid.warp(old, -done * here - bend) * np.float32(left)
                + grid.warp(new, left * here - bend) * np.float32(done)
                for old, new in zip(before.planes, after.planes, strict=True)
            )
            growth = lacking_detail(grid, grid.downscale(luma), ends)
            yield [sharpened(grid, luma, growth), *others]


def _clear_motion(
    grid: Grid, first: np.ndarray, last: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Weigh the motion that is measured, that is `expected`, and none at all, cell by cell."""
    measured = [blur(grid.estimate(first, last, guess), 1.5) for guess in (None, expected)]
    flows = [*measured, blur(expected, 2), grid.still()]
    weights = []
    for flow in flows:
        error = blur(grid.energy(grid.warp(last, flow) - first), 3) + _NOISE
        weights.append((error * (1 + blur(strain(flow), 3) / _STRAIN)) ** -_POWER)
    shares = np.array(weights) / np.sum(weights, axis=0)
    return grid.settled((shares[..., None] * flows).sum(axis=0), first, last)
