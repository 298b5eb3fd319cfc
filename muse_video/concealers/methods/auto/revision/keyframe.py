"""What a keyframe says that the last anchor before it should have shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from muse_video.concealers.methods.auto.revision.frame_stats import FrameStats
from muse_video.frame import Frame
from muse_video.motion import flow
from muse_video.motion.flow import Grid
from muse_video.motion.region import inside_bars, scaled
from muse_video.motion.smoothing import blur, reduce

_CUT = 3.5  # the median log of the mismatch over the expected error
_UNLIKE = 0.4
_ALIKE = 0.6  # a correlation of detail that no two shots have; a coarse keyframe can still jump


class _SignsOfCut(NamedTuple):
    """How badly two pictures agree, and by how much that exceeds what loss explains."""

    median_mismatch: float
    mean_mismatch: float
    likeness: float
    median_excess: float
    low_excess: float


class KeyframeResidual(NamedTuple):
    """Each picture has three channels, and lies over the anchor.

    The first is the anchor's error if motion went on as it does on either side, and the second if
    it was as measured between the two, which explains part of the error away. The third is the
    keyframe itself, moved as for the first.

    Attributes:
        luma: At full size.
        small: For every plane, on the grid.
        key: The keyframe, unmoved.
        features: For each cell, what tells how far all this can be trusted.
        inside: The least and the greatest x and y within the picture's edges and black bars.
        same_shot: From 0 to 1, how surely their detail rules out a cut.
    """

    luma: np.ndarray
    small: list[np.ndarray]
    key: Frame
    features: np.ndarray
    inside: np.ndarray
    same_shot: float


def keyframe_residual(
    grid: Grid, anchor: Frame, key: Frame, history: Sequence[FrameStats]
) -> KeyframeResidual | None:
    """`history` runs from the frame before the anchor to the one after the keyframe.

    Return None if the two differ more than the loss can explain.
    """
    before, last, *_, stats, after = history
    span = len(history) - 3
    shown, true = last.picture, grid.downscale(key.planes[0])
    onward = grid.settled(grid.estimate(stats.picture, after.picture), stats.picture, after.picture)
    onward = grid.carry(onward, span) * span
    arrival = grid.carry(before.flow, -1) * span
    if after.coded_index == stats.coded_index or after.lost.all():  # nothing tells how it went on
        onward = arrival
    elif last.lost.all() and before.lost.all():
        arrival = onward
    # The two pictures do not correct this: matching them would explain the error away as motion.
    continued = (arrival + onward) / 2
    measured = grid.settled(blur(grid.estimate(shown, true, continued), 1), shown, true)
    cells = scaled(inside_bars(key), key.lost.shape, grid.cells)
    signs_of_cut = _signs_of_cut(grid, last, true, measured, cells)
    if signs_of_cut.median_excess > _CUT and signs_of_cut.likeness < _ALIKE:
        return None

    def channels(own: np.ndarray, keyed: np.ndarray) -> np.ndarray:
        own, keyed = own.astype(np.float32), keyed.astype(np.float32)
        moved = grid.warp(keyed, continued)
        return np.dstack((moved - own, grid.warp(keyed, measured) - own, moved))

    luma = channels(anchor.planes[0], key.planes[0])
    pairs = zip(anchor.planes[1:], key.planes[1:], strict=True)
    small = [reduce(luma, grid.shape)]
    small += [channels(*(reduce(plane, grid.shape) for plane in pair)) for pair in pairs]
    inside = _inside(grid, key)
    energies = (
        grid.energy(grid.warp(true, arrival) - grid.warp(true, onward)),
        stats.unexplained,
        before.unexplained,
        np.square(continued) @ np.ones(2, np.float32),
        np.square(continued - measured) @ np.ones(2, np.float32),
        last.variance,
        grid.warp(stats.variance, continued, sharp=False),
    )
    features = [np.log(energy + 0.05) for energy in energies]
    features.append(grid.warp(stats.lost, continued, sharp=False))
    features.append(stays_inside(grid, continued, inside))
    features += [
        np.full(grid.cells, value) for value in (*signs_of_cut[:2], np.log(span), *signs_of_cut[2:])
    ]
    same_shot = float(np.interp(signs_of_cut.likeness, (_UNLIKE, _ALIKE), (0, 1)))
    return KeyframeResidual(
        luma, small, key, np.dstack(features).astype(np.float32), inside, same_shot
    )


def stays_inside(grid: Grid, motion: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return 1 for the cells that are in view, and still are at the end of `motion`."""
    centres = (np.moveaxis(np.indices(grid.cells)[::-1], 0, 2) + 0.5) * flow.CELL
    ends = np.array([centres, centres + motion])
    return ((ends >= inside[0]) & (ends <= inside[1])).all(axis=(0, 3)).astype(np.float32)


def _inside(grid: Grid, frame: Frame) -> np.ndarray:
    scales = np.divide(grid.shape, frame.lost.shape)
    rows, columns = (
        np.array([limit.start, limit.stop]) * scale
        for limit, scale in zip(inside_bars(frame), scales, strict=True)
    )
    return np.column_stack((columns, rows))


def _signs_of_cut(
    grid: Grid, last: FrameStats, true: np.ndarray, measured: np.ndarray, cells: tuple[slice, ...]
) -> _SignsOfCut:
    shown, moved = last.picture, grid.warp(true, blur(measured, 4))
    mismatch = grid.energy(moved - shown)[cells]
    samples = scaled(cells, grid.cells, grid.shape)
    own, other = (image[samples] - blur(image[samples], 3) for image in (shown, moved))
    excess = np.log((mismatch + 1) / (last.variance[cells] + 1))
    return _SignsOfCut(
        np.log(np.median(mismatch) + 0.05),
        np.log(mismatch.mean() + 0.05),
        (own * other).sum() / np.sqrt((own**2).sum() * (other**2).sum() + 1),
        float(np.median(excess)),
        float(np.quantile(excess, 0.2)),
    )
