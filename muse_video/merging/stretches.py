"""Decide which of a copy's samples belong between those that are paired with the input's."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from muse_video.merging.alignment import Alignment
from muse_video.packet import TIME_BASE_SPACING

_MOST_JOINED = 8  # samples of one copy, whose bytes are compared at once
_REORDERED = 16  # pictures, by which display order can differ from decoding order
_PUT_OFF = 64  # samples, for which a remux may go on counting after a loss
_LONGEST_DROP = 10.0  # seconds; a longer stretch that left no hole was cut out on purpose


class Stretch(NamedTuple):
    """A pair of samples, and in each copy, those that follow before the next pair.

    Attributes:
        compared: Those of the other copy that may hold the same bytes as `own`.
        added: Those of the other copy that come after them, and that the input lacks.
        offset: Seconds from the other copy's clock to the input's.
        delay: Seconds by which the input's later samples make room, if it has left none.
        is_complete: Nothing that the other copy has before the next pair is left out.
        has_room: The input's clock has a place for more samples than `own`.
    """

    own: range
    compared: range
    added: range
    offset: float
    delay: float = 0.0
    is_complete: bool = True
    has_room: bool = True


class Stretches:
    def __init__(self, alignment: Alignment, may_lengthen: bool) -> None:
        """`may_lengthen` is for an input whose clock only counts its samples."""
        self._alignment, self._may_lengthen = alignment, may_lengthen
        self._times, self._other_times = alignment.times, alignment.other_times
        self._tolerance = alignment.tolerance
        self._taken = np.append(np.unique(self._times[~np.isnan(self._times)]), math.inf)

    def __iter__(self) -> Iterator[Stretch]:
        pairs, offsets = self._alignment.pairs, self._alignment.offsets
        if not len(pairs):
            return
        yield from self._before_first(pairs[0, 0], pairs[0, 1], offsets[0])
        delay = 0.0  # until the input's timestamps show the hole, which a remux may have put off
        for n, offset in enumerate(offsets[:-1]):
            (i, j), (next_i, next_j) = pairs[n : n + 2].tolist()
            own, other = range(i, next_i), range(j, next_j)
            alone = _stretch(own[:1], other[:1], offset)._replace(is_complete=False, has_room=False)
            # An outage may have made one copy's clock seem to start anew.
            step = math.remainder(offset - offsets[n + 1], TIME_BASE_SPACING)
            is_put_off = step > self._tolerance and self._catches_up(n)
            if delay and step < -self._tolerance:
                yield alone._replace(delay=-min(delay, -step))
                delay -= min(delay, -step)
            elif len(own) > _MOST_JOINED:
                yield alone
            elif abs(step) <= self._tolerance:
                stretch = self._in_order(own, other, offset) or alone
                yield stretch._replace(has_room=self._has_room(own, other, offset))
            elif (self._may_lengthen or is_put_off) and self._are_dropped(own, other, step):
                yield _stretch(own, other, offset)._replace(delay=step)
                delay += step * is_put_off
            else:
                yield alone
        yield self._last(pairs[-1, 0], pairs[-1, 1], offsets[-1])

    def _before_first(self, i: int, j: int, offset: float) -> Iterator[Stretch]:
        """The other copy may start during an outage of the input."""
        reached = np.fmax.reduce(self._times[max(i - _REORDERED, 0) : i], initial=math.nan)
        times = self._other_times[:j][::-1] + offset
        if count := _count_leading((times > reached) & self._are_free(times)):
            stretch = _stretch(range(i - 1, i), range(j - count, j), offset, compared=0)
            yield stretch._replace(has_room=self._has_hole(i - _REORDERED, i + _REORDERED))

    def _last(self, i: int, j: int, offset: float) -> Stretch:
        """The other copy may end during an outage of the input."""
        resumed = np.fmin.reduce(self._times[i + 1 : i + _REORDERED], initial=math.nan)
        times = self._other_times[j + 1 :] + offset
        count = _count_leading((times < resumed) & self._are_free(times))
        own, other = range(i, i + 1), range(j, j + 1 + count)
        has_room = self._has_room(own, other, offset)
        return _stretch(own, other, offset)._replace(is_complete=False, has_room=has_room)

    def _in_order(self, own: range, other: range, offset: float) -> Stretch | None:
        """Where each copy has samples that the other lacks, their times say which come first."""
        if len(own) == 1 or len(other) == 1:
            return _stretch(own, other, offset)
        mine = self._alignment.own.dts[own[1:]]
        theirs = self._alignment.other.dts[other[1:]] + offset
        if np.isnan(mine).all() or np.isnan(theirs).all():
            mine, theirs = self._times[own[1:]], self._other_times[other[1:]] + offset
        mine, theirs = mine[~np.isnan(mine)], theirs[~np.isnan(theirs)]
        if not (len(mine) and len(theirs)):
            return _stretch(own, other, offset)
        if mine.max() < theirs.min():
            return _stretch(own, other, offset, compared=1)
        return _stretch(own[:1], other, offset) if theirs.max() < mine.min() else None

    def _are_dropped(self, own: range, other: range, seconds: float) -> bool:
        """A capture program may also have repeated samples in the other copy."""
        if not (0 < seconds < _LONGEST_DROP and len(own) < len(other)):
            return False
        return all(self._alignment.other_unique[other[1:]].max(axis=1))

    def _catches_up(self, pair: int) -> bool:
        """Tell whether a hole in the input's timestamps soon brings the clocks together again."""
        offsets, start = self._alignment.offsets, self._alignment.pairs[pair, 0]
        steps = offsets[pair] - offsets[pair + 1 : pair + _PUT_OFF]
        return (steps <= self._tolerance).any() and self._has_hole(start, start + _PUT_OFF)

    def _has_room(self, own: range, other: range, offset: float) -> bool:
        if len(other) == 1 or not self._has_hole(own.start - _REORDERED, own.stop + _REORDERED):
            return False
        times = self._other_times[other[1:]] + offset
        return bool(np.isnan(times).all() or self._are_free(times).any())

    def _has_hole(self, start: int, stop: int) -> bool:
        """Tell whether the input's clock has one within the times of these samples."""
        times = self._times[max(start, 0) : stop]
        first, last = self._taken.searchsorted([np.fmin.reduce(times), np.fmax.reduce(times)])
        steps = np.diff(self._taken[first : last + 1])
        return bool((steps > self._alignment.step + self._tolerance).any())

    def _are_free(self, times: np.ndarray) -> np.ndarray:
        """Tell for each time whether it is known, and the input has no sample at it."""
        following = self._taken.take(self._taken.searchsorted(times - self._tolerance), mode="clip")
        are_free: np.ndarray = following > times + self._tolerance
        return are_free


def _stretch(own: range, other: range, offset: float, compared: int = _MOST_JOINED) -> Stretch:
    return Stretch(own, other[:compared], other[compared:], offset)


def _count_leading(flags: np.ndarray) -> int:
    return int(np.logical_and.accumulate(flags).sum())
