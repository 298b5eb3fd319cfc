"""Conceal any mask by extrapolating into it block by block."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import cv2
import numpy as np

from muse_video.extrapolation import kernel, reference, workspace
from muse_video.extrapolation.compiling import compiled
from muse_video.extrapolation.settings import Settings

OUTSIDE = -1.0  # the trust of padding: no weight, and never filled
BLOCKS_PER_THREAD = 8  # fewer are not worth a hand-over
BLOCKS_PER_CLOCK_READING = 16


def fill(
    plane: np.ndarray, lost: np.ndarray, settings: Settings, *, budget: float = 0.0
) -> np.ndarray:
    """Return `plane` as float32 with its `lost` samples extrapolated.

    A `budget` in seconds lowers the iteration count as far as it takes to finish in that time.
    """
    return fill_volume(plane[None], ~lost[None], 0, settings, budget=budget)


def fill_volume(
    volume: np.ndarray, trust: np.ndarray, layer: int, settings: Settings, *, budget: float = 0.0
) -> np.ndarray:
    """Return `volume[layer]` with its samples of `trust` 0 extrapolated from the whole volume.

    Both arrays are (pictures, height, width). `trust` scales the weighting function.
    """
    filled = volume[layer].astype(np.float32)
    lost = trust[layer] == 0
    left, top, width, height = cv2.boundingRect(lost.view(np.uint8))
    if not width:
        return filled
    rows, row_padding = _span(top, height, lost.shape[0], settings)
    columns, column_padding = _span(left, width, lost.shape[1], settings)
    padding = (0, 0), row_padding, column_padding
    samples, trust = (np.asarray(a[:, rows, columns], np.float32, "C") for a in (volume, trust))
    job = _Job(
        np.pad(samples, padding), np.pad(trust, padding, constant_values=OUTSIDE), layer, settings
    )
    groups = waves(job.trust[layer], settings.block, settings.support)
    if settings.basis != "fourier":
        job.run_reference(np.concatenate(groups))
    elif budget:
        job.run_within(np.concatenate(groups), budget)
    else:
        job.run_threaded(groups)
    result = job.samples[layer, row_padding[0] :, column_padding[0] :]
    filled[rows, columns] = result[: rows.stop - rows.start, : columns.stop - columns.start]
    return filled


def _span(start: int, length: int, limit: int, settings: Settings) -> tuple[slice, tuple[int, int]]:
    """Return the range that the blocks and their support cover, and how far it overhangs."""
    first = start // settings.block * settings.block - settings.support
    last = -(-(start + length) // settings.block) * settings.block + settings.support
    return slice(max(first, 0), min(last, limit)), (max(-first, 0), max(last - limit, 0))


@lru_cache(maxsize=64)
def _tools(settings: Settings, layers: int, thread: int) -> tuple[np.ndarray, workspace.Workspace]:
    """Return the weighting function and a workspace that is `thread`'s alone."""
    rho = reference.isotropic_weights((settings.area,) * 2, settings.decay)
    return np.tile(rho.astype(np.float32), (layers, 1, 1)), workspace.allocate(settings, layers)


@lru_cache(maxsize=64)
def _complete_weight(settings: Settings) -> float:
    """Return nearly the weight of a block's whole support, which is the paper's case.

    With less support, a model that must build up the mean too fades to black inside a large hole.
    """
    if settings.lowpass:
        return np.inf
    rho = reference.isotropic_weights((settings.area,) * 2, settings.decay)
    inside = slice(settings.support, -settings.support)
    return 0.99 * float(rho.sum() - rho[inside, inside].sum())


class _Job:
    """A padded volume, being filled in place."""

    def __init__(
        self, samples: np.ndarray, trust: np.ndarray, layer: int, settings: Settings
    ) -> None:
        self.samples, self.trust, self.layer, self.settings = samples, trust, layer, settings

    def run(self, corners: np.ndarray, iterations: int) -> None:
        settings = self.settings
        rho, space = _tools(settings, len(self.samples), threading.get_ident())
        kernel.fill_blocks(
            self.samples,
            self.trust,
            self.layer,
            corners,
            rho,
            space,
            iterations,
            float(settings.tau),
            float(settings.gamma),
            float(settings.residual),
            float(settings.reuse),
            _complete_weight(settings),
        )

    def run_threaded(self, groups: list[np.ndarray]) -> None:
        threads, iterations = cv2.getNumThreads(), self.settings.iterations
        with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
            for group in groups:
                count = max(min(threads, len(group) // BLOCKS_PER_THREAD), 1)
                own, *shares = np.array_split(group, count)
                others = [pool.submit(self.run, share, iterations) for share in shares]
                self.run(own, iterations)
                for other in others:
                    other.result()

    def run_within(self, corners: np.ndarray, budget: float) -> None:
        iterations = self.settings.iterations
        self.run(corners[:1], iterations)  # loading the kernel is not charged to the budget
        deadline = time.perf_counter() + budget
        for start in range(1, len(corners), BLOCKS_PER_CLOCK_READING):
            chunk, began = corners[start : start + BLOCKS_PER_CLOCK_READING], time.perf_counter()
            self.run(chunk, iterations)
            now, waiting = time.perf_counter(), len(corners) - start - len(chunk)
            needed = (now - began) / len(chunk) * max(waiting, 1)
            affordable = int(iterations * (deadline - now) / needed)
            iterations = min(max(affordable, 1), self.settings.iterations)

    def run_reference(self, corners: np.ndarray) -> None:
        settings, area = self.settings, self.settings.area
        rho = reference.isotropic_weights((area, area), settings.decay)
        inside = slice(settings.support, -settings.support)
        block = self.layer, inside, inside
        for top, left in corners:
            samples = self.samples[:, top : top + area, left : left + area]
            trust = self.trust[:, top : top + area, left : left + area]
            weights = np.maximum(trust, 0) * rho
            centre = 0 < weights.sum() < _complete_weight(settings)
            mean = np.average(samples, weights=weights) if centre else 0.0
            model = mean + reference.extrapolate(samples - mean, weights, settings)
            lost = trust[block] == 0
            samples[block][lost], trust[block][lost] = model[block][lost], settings.reuse


def waves(trust: np.ndarray, block: int, support: int) -> list[np.ndarray]:
    """Return the (y, x) corners of the damaged blocks, in groups to be concealed in turn.

    The order is from the boundary inward, best-supported first.
    No block reads another of its group, so threads can share a group without changing the result.
    `trust` is 0 where lost and positive where received. It covers a whole number of blocks, and a
    frame of `support` around them.
    """
    received = _shares(trust > 0, block, support)
    y, x = np.nonzero(_shares(trust == 0, block, support)[1:-1, 1:-1])
    rows, columns, reach = len(received) - 2, received.shape[1] - 2, -(-support // block)
    ring = cv2.distanceTransform((received == 0).view(np.uint8), cv2.DIST_C, 3)[1:-1, 1:-1]
    around = cv2.blur(received, (3, 3))[1:-1, 1:-1]
    # Breaking ties by a colouring, not in raster order, keeps the groups large.
    colour = y % (reach + 1) * (reach + 1) + x % (reach + 1)
    order = np.lexsort((colour, -np.round(around[y, x] * 9), ring[y, x]))
    blocks = np.column_stack((y[order], x[order]))
    levels = _levels(blocks, np.zeros((rows + 2 * reach, columns + 2 * reach), np.intp), reach)
    by_level = np.argsort(levels, kind="stable")
    return np.split(blocks[by_level] * block, np.flatnonzero(np.diff(levels[by_level])) + 1)


def _shares(mask: np.ndarray, block: int, support: int) -> np.ndarray:
    """Return the share of each block that is set. The frame counts as one more ring of blocks."""
    rows, columns = (np.r_[0, support : size - support + 1 : block, size] for size in mask.shape)
    sums = cv2.integral(mask.view(np.uint8))[np.ix_(rows, columns)]
    return np.diff(np.diff(sums, axis=0), axis=1) / np.outer(np.diff(rows), np.diff(columns))


@compiled
def _levels(blocks: np.ndarray, grid: np.ndarray, reach: int) -> np.ndarray:
    """Give each block a level above that of every earlier block within its reach."""
    levels = np.zeros(len(blocks), np.intp)
    for index in range(len(blocks)):
        y, x = blocks[index, 0], blocks[index, 1]
        for row in range(y, y + 2 * reach + 1):
            for column in range(x, x + 2 * reach + 1):
                levels[index] = max(levels[index], grid[row, column])
        grid[y + reach, x + reach] = levels[index] + 1
    return levels
