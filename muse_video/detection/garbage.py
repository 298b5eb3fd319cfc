"""Recognise, from its pixels, what a decoder painted after it lost its way.

An encoder makes blocks that fit together. Garbage has seams: steps at the edges of blocks that
are much higher than the steps just beside them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from muse_video.frame import MACROBLOCK, block_grid
from muse_video.motion import flow
from muse_video.motion.smoothing import blur, resize

_FEWEST_SEAMS = 3
_DOWNSCALED_SIDE = 280
_FORGETTING = 0.997  # of a false alarm, with each picture


@dataclass
class Weights:
    """Of the evidence for garbage, a logarithm of odds. benchmarks/tune.py refits them."""

    seam: float = 1.3  # for each block's seams
    intact: float = 0.03  # against garbage, for each block
    row_break: float = 0.11  # for a first row that fits worse than the one above
    no_row_break: float = 0.08
    length: float = 0.7  # long runs of garbage are rarer than short ones
    ordinary_seam: float = 0.5  # a lower one is no evidence
    usual: float = 2.0  # against garbage, for the seams that intact pictures of this video have


GARBAGE = Weights()


class BlockinessDetector:
    """A test that is cheap enough for every picture. It learns from its false alarms."""

    def __init__(self) -> None:
        self._last = np.zeros((0, 0), bool)
        self._count, self._harmless = 0, 0.0

    def suspects(self, luma: np.ndarray, peak: int) -> np.ndarray | None:
        """Return the block mask of new seams, if there are unusually many."""
        rows, columns = (luma.shape[0] - 2) // MACROBLOCK, luma.shape[1] // MACROBLOCK
        if rows < 1 or not columns:
            return None
        bands = luma[MACROBLOCK - 2 :, : columns * MACROBLOCK]
        lines = [bands[n::MACROBLOCK][:rows] for n in range(4)]
        above, across, below = (_mean_steps(*pair) for pair in pairwise(lines))
        seams = across > 3.0 * np.maximum(above, below) + peak / 64
        last, self._last = self._last, seams
        new = seams & ~last if last.shape == seams.shape else seams
        self._count, self._harmless = int(new.sum()), self._harmless * _FORGETTING
        if self._count < _FEWEST_SEAMS + self._harmless:
            return None
        height, width = block_grid(luma.shape)
        blocks = np.zeros((height, 2, width), bool)
        blocks[1 : rows + 1, :, :columns] = new[:, None]
        return blocks

    def false_alarm(self) -> None:
        self._harmless = self._count


class Evidence:
    """How much each block of a picture looks like garbage. Arrays have a block mask's shape."""

    def __init__(
        self, luma: np.ndarray, others: Sequence[np.ndarray], peak: int, interlaced: bool
    ) -> None:
        """`others` are the nearest pictures' luma, the nearest first."""
        pictures = [luma, *others[:2]]
        if interlaced:
            fields = [_weigh([p[n::2] for p in pictures], peak, MACROBLOCK // 2) for n in (0, 1)]
        else:
            fields = [_weigh(pictures, peak, MACROBLOCK)] * 2
        self._seams, self._breaks = np.stack(fields, axis=2) / 2

    def onset(self, addresses: np.ndarray, stop: int | None, longest: int | None) -> int:
        """Return the address at which garbage most likely starts.

        `addresses` are -1 outside the slice. The decoder gave up at `stop`, or not at all; if it
        did, then within `longest` addresses of the garbage.
        """
        start = int(addresses[addresses >= 0].min())
        end = int(addresses.max()) + 1 if stop is None else stop
        if end <= start:
            return start
        seams = self._seams
        if stop is not None and longest and stop - start > longest:
            start = stop - longest
            intact = seams[(addresses < start) & (addresses >= max(start - longest, 0))]
            seams = seams - GARBAGE.usual * max(intact.mean() + GARBAGE.intact / 2, 0)
        judged = (addresses >= start) & (addresses < end)
        above = np.concatenate((np.full_like(addresses[:1], -1), addresses[:-1]))
        front = judged & (above >= 0) & (above < addresses)

        def from_each_onset(places: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(places - start, values, end - start + 1)[::-1].cumsum()[::-1]

        odds = from_each_onset(addresses[judged], seams[judged])
        odds += from_each_onset(addresses[front], self._breaks[front])
        front &= above >= start
        odds -= from_each_onset(above[front], self._breaks[front])
        if stop is not None:
            odds -= GARBAGE.length * np.log(np.arange(end - start, -1, -1) + 3)
        chances = np.exp(odds - odds.max()).cumsum()
        return start + int(np.searchsorted(chances, chances[-1] / 2))


def _mean_steps(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Return the mean step between two sets of lines, for each block's width of them."""
    # OpenCV would wake its threads, which then spin for longer than all this takes.
    steps = np.maximum(upper, lower) - np.minimum(upper, lower)
    blocks = steps.reshape(len(steps), -1, MACROBLOCK).astype(np.float32)
    return blocks @ np.full(MACROBLOCK, 1 / MACROBLOCK, np.float32)  # faster than `mean`


def _weigh(pictures: Sequence[np.ndarray], peak: int, height: int) -> np.ndarray:
    """Return the evidence of seams and of breaks, for blocks that are `height` lines high."""
    rows, columns = -(-len(pictures[0]) // height), block_grid(pictures[0].shape)[1]
    padding = (0, -len(pictures[0]) % height), (0, -pictures[0].shape[1] % MACROBLOCK)
    scaled = [np.pad(p, padding, "edge") * np.float32(255 / peak) for p in pictures]
    own, *earlier = [_residual(*scaled[n : n + 2]) for n in range(max(len(scaled) - 1, 1))]
    seams = _seams(own, height)
    usual = _seams(earlier[0], height).mean() if earlier else np.quantile(seams.mean(axis=1), 0.25)
    surprise = np.log(resize(np.abs(own), (rows, columns)) + 1)
    for residual in earlier:
        surprise -= np.log(cv2.blur(resize(np.abs(residual), (rows, columns)), (3, 3)) + 1)
    breaks = np.diff(surprise, axis=0, prepend=surprise[:1])
    return np.array(
        [
            GARBAGE.seam * (seams - GARBAGE.usual * usual) - GARBAGE.intact,
            GARBAGE.row_break * breaks - GARBAGE.no_row_break,
        ]
    )


def _residual(picture: np.ndarray, other: np.ndarray | None = None) -> np.ndarray:
    """Return what smooth motion from another picture does not explain."""
    if other is None:
        return picture
    grid = flow.Grid(
        picture.shape, flow.reduction(picture.shape, _DOWNSCALED_SIDE), 255, quick=True
    )
    motion = blur(grid.estimate(grid.downscale(picture), grid.downscale(other)), 1.5)
    return picture - grid.warp(other, motion)


def _seams(image: np.ndarray, height: int) -> np.ndarray:
    top, left = _edge(image, height, MACROBLOCK), _edge(image.T, MACROBLOCK, height).T
    return np.maximum(top + left - GARBAGE.ordinary_seam, 0)


def _edge(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Return the log of the step over each block's top edge, against the steps next to it."""
    steps = np.abs(np.diff(image, axis=0, prepend=image[:1]))
    steps = steps.reshape(len(image) // height, height, -1, width)
    across, below, last = (steps[:, line].mean(axis=2) + 1 for line in (0, 1, -1))
    return np.log(across / np.maximum(below, np.roll(last, 1, axis=0)))
