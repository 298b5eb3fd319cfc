"""Find and measure the offset that an error gives to all later DC coefficients of its interval."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from muse_video.codecs.jpeg.mcu_samples import Picture, steps_above
from muse_video.codecs.jpeg.syntax import Header

_SMALLEST_OFFSET = 1.5  # in levels
_SHORTEST_SEAM = 6  # MCUs
_AGREEING = 0.75  # of the MCUs along a seam
_CORNER = 3  # MCUs on each side of the step in a seam
_UNMISTAKABLE = 10  # levels of offset, at which one MCU is enough on a side
_DRIFT = 0.2  # levels by which the light may change from frame to frame, unmeasured
_ROUNDING = 0.3  # levels


class Offset(NamedTuple):
    address: int  # of the first MCU that has it
    has_corner: bool  # its seam steps to the next row in mid-picture, as no natural edge does


def sudden_offset(
    header: Header, edges: np.ndarray, neighbours: Sequence[Picture], clipped: bool = False
) -> Offset | None:
    """Look for a level that jumps at one MCU and stays so, in this frame alone.

    `edges` are NaN where MCUs are lost. Where samples are `clipped`, an offset is uneven.
    """
    agree = _roughly_agree if clipped else _agree
    columns, addresses = header.grid[1], np.arange(header.mcus)
    steps = steps_above(edges, columns)
    around = np.array([steps_above(each.edges, columns) for each in neighbours])
    steps = _shared(np.array([steps, steps - _shared(around)]))  # less the scenery's own
    ends = np.minimum((addresses // header.interval + 1) * header.interval, header.mcus)
    stops = np.minimum(addresses + columns, ends)
    votes = np.nan_to_num(steps / _SMALLEST_OFFSET).clip(-1, 1)
    sums = np.concatenate([np.zeros_like(votes[:1]), votes.cumsum(axis=0)])
    strengths = np.abs(sums[stops] - sums[:-1]) / np.sqrt(stops - addresses)[:, None]
    for component, start in enumerate(strengths.argmax(axis=0).tolist()):
        own = steps[:, component]
        seam = own[start : stops[start]]
        known = seam[~np.isnan(seam)]
        if len(known) < _SHORTEST_SEAM or abs(offset := float(np.median(known))) < _SMALLEST_OFFSET:
            continue
        if np.mean(agree(known, offset)) < _AGREEING:
            continue
        if not _ends_at_restart(header, own, start, offset):
            continue
        levels = [(edges - each.edges)[:, component].mean(axis=1) for each in neighbours]
        before = slice(max(start - 2 * columns, 0), start if start > columns else _CORNER)
        jumps = (_median(each[start : ends[start]]) - _median(each[before]) for each in levels)
        if all(agree(jump, offset) for jump in jumps):
            row = start - start % columns
            sides = slice(row, start), slice(start, min(row + columns, ends[start]))
            in_row = [_median(each[sides[1]]) - _median(each[sides[0]]) for each in levels]
            jumps_in_row = bool(_roughly_agree(np.array(in_row), offset).all())
            return Offset(start, jumps_in_row and _has_corner(header, own, start, offset))
    return None


def measure_offset(
    header: Header, edges: np.ndarray, run: slice, own: np.ndarray, neighbours: Sequence[Picture]
) -> np.ndarray | None:
    """Return the levels to add to each component of a run, whose `own` edges are not in `edges`."""
    columns, joined, inside = header.grid[1], edges.copy(), np.zeros(len(edges), int)
    joined[run], inside[run] = own, 1
    crossing = inside - np.roll(inside, columns)  # 1 at the run's top edge, -1 at its bottom
    seams = -(steps_above(joined, columns) * crossing[:, None])[crossing != 0]
    offsets = []
    for n in range(edges.shape[1]):
        estimates = [_estimate(seams[:, n])]
        for each in neighbours:
            changes = (each.edges[:, n] - joined[:, n]).mean(axis=1)
            (value, variance), elsewhere = _estimate(changes[run]), _median(changes[inside == 0])
            light = np.nan_to_num(elsewhere)
            estimates.append((value - light, variance + (_DRIFT + abs(light) / 2) ** 2))
        values, variances = np.array(estimates).T
        if np.isinf(variances).all():
            return None
        offsets.append(np.average(values, weights=1 / variances))
    return np.array(offsets)


def _has_corner(header: Header, steps: np.ndarray, start: int, offset: float) -> bool:
    columns = header.grid[1]
    left, end = start % columns, (start // header.interval + 1) * header.interval
    side = 1 if abs(offset) > _UNMISTAKABLE else _CORNER
    if not side <= left <= columns - side:
        return False
    next_row = start - left + columns
    if end < start + columns:  # a strip, whose ends are its corners
        return not _agree(_median(steps[start - left : start]), offset)
    parts = pairwise([start - left, start, next_row, start + columns, next_row + columns])
    before, right, lower, after = (_agree(_median(steps[a:b]), offset) for a, b in parts)
    return bool((right or start < columns) and lower and not before and not after)


def _ends_at_restart(header: Header, steps: np.ndarray, start: int, offset: float) -> bool:
    """Tell whether a seam below takes the offset back, where there is room for one."""
    columns = header.grid[1]
    end = (start // header.interval + 1) * header.interval
    below = _median(steps[max(start + columns, end) : end + columns])
    return bool(_roughly_agree(-below, offset)) or (np.isnan(below) and end >= header.mcus)


def _shared(values: np.ndarray) -> np.ndarray:
    """Return the value nearest to 0 along the first axis, or 0 where the signs differ."""
    return np.maximum(values.min(axis=0), 0) + np.minimum(values.max(axis=0), 0)


def _agree(values: np.ndarray | float, offset: float) -> np.ndarray:
    return np.abs(values - offset) < abs(offset) / 2


def _roughly_agree(values: np.ndarray | float, offset: float) -> np.ndarray:
    return np.greater(values / offset, 1 / 4)


def _median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _estimate(samples: np.ndarray) -> tuple[float, float]:
    """Return the median and its variance."""
    known = samples[~np.isnan(samples)]
    if not len(known):
        return 0.0, np.inf
    median = float(np.median(known))
    spread = 2 * float(np.median(np.abs(known - median))) + _ROUNDING + 8 / len(known) ** 2
    return median, spread**2 / len(known)
