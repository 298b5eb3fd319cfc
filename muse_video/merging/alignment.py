"""Pair the samples of two copies of a track: by their content, and in between by their times."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from muse_video.merging.index import Index
from muse_video.packet import TIME_BASE_SPACING

MOST_JOINED = 8  # samples of one copy, whose bytes are compared at once
_TOLERANCE = 0.4  # of the time from one sample to the next
_DIVERGENT = 8  # pairs in a row with nothing in common are other content, such as a local advert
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
    """

    own: range
    compared: range
    added: range
    offset: float
    delay: float = 0.0
    is_complete: bool = True


class Alignment:
    """Attributes:
    likeness: The share of the bytes, where the copies overlap, in samples that are recognised.
    """

    def __init__(
        self, own: Index, other: Index, period: float, offset: float | None = None
    ) -> None:
        """`offset` is for a track whose samples all occur more than once, as in silence."""
        self._own, self._other = own, other
        self._times, self._other_times = _comparable_times(own, other, period)
        steps = np.diff(np.unique(self._times[~np.isnan(self._times)]))
        self._tolerance = _TOLERANCE * (float(np.median(steps)) if len(steps) else period)
        self._unique, self._other_unique = _unique(own), _unique(other)
        anchors = self._consistent(_longest_chain(_shared(self._unique, self._other_unique)))
        offset = self._offset_of_first_alike() if offset is None else offset
        pairs = list(self._with_pairs_by_time(anchors, offset))
        self._pairs = np.array([pair[:2] for pair in pairs], int).reshape(-1, 2)
        self._offsets = np.array([pair[2] for pair in pairs])
        self.likeness = self._drop_divergent()

    @property
    def offset(self) -> float:
        return float(np.median(self._offsets))

    def stretches(self, may_lengthen: bool) -> Iterator[Stretch]:
        """`may_lengthen` is for an input whose clock only counts its samples."""
        delay = 0.0  # until the input's timestamps show the hole, which a remux may have put off
        for n, offset in enumerate(self._offsets):
            (i, j), *following = self._pairs[n : n + 2].tolist()
            alone = Stretch(range(i, i + 1), range(j, j + 1), range(0), offset, is_complete=False)
            if not following:
                yield alone
                return
            own, other = range(i, following[0][0]), range(j, following[0][1])
            # An outage may have made one copy's clock seem to start anew.
            steps = offset - self._offsets[n + 1 : n + _PUT_OFF]
            step = math.remainder(steps[0], TIME_BASE_SPACING)
            is_put_off = step > self._tolerance and (steps <= self._tolerance).any()
            if delay and step < -self._tolerance:
                yield alone._replace(delay=-min(delay, -step))
                delay -= min(delay, -step)
            elif len(own) > MOST_JOINED:
                yield alone
            elif abs(step) <= self._tolerance:
                yield self._in_order(own, other, offset) or alone
            elif (may_lengthen or is_put_off) and self._are_dropped(own, other, step):
                yield self._stretch(own, other, MOST_JOINED, offset)._replace(delay=step)
                delay += step * is_put_off
            else:
                yield alone

    def _in_order(self, own: range, other: range, offset: float) -> Stretch | None:
        """Where each copy has samples that the other lacks, their times say which come first."""
        if len(own) == 1 or len(other) == 1:
            return self._stretch(own, other, MOST_JOINED, offset)
        mine, theirs = self._own.dts[own[1:]], self._other.dts[other[1:]] + offset
        if np.isnan(mine).all() or np.isnan(theirs).all():
            mine, theirs = self._times[own[1:]], self._other_times[other[1:]] + offset
        mine, theirs = mine[~np.isnan(mine)], theirs[~np.isnan(theirs)]
        if not (len(mine) and len(theirs)):
            return self._stretch(own, other, MOST_JOINED, offset)
        if mine.max() < theirs.min():
            return self._stretch(own, other, 1, offset)
        return (
            self._stretch(own[:1], other, MOST_JOINED, offset)
            if theirs.max() < mine.min()
            else None
        )

    @staticmethod
    def _stretch(own: range, other: range, compared: int, offset: float) -> Stretch:
        return Stretch(own, other[:compared], other[compared:], offset)

    def _are_dropped(self, own: range, other: range, seconds: float) -> bool:
        """A capture program may also have repeated samples in the other copy."""
        if not (0 < seconds < _LONGEST_DROP and len(own) < len(other)):
            return False
        return all(self._other_unique[other[1:]].max(axis=1))

    def _offset_of_first_alike(self) -> float:
        """In a clip that repeats itself, any of its rounds will do."""
        wholes = self._own.fingerprints[:, 0], self._other.fingerprints[:, 0]
        values, mine, theirs = np.intersect1d(*wholes, return_indices=True)
        offsets = self._times[mine] - self._other_times[theirs]
        offsets = np.sort(offsets[(values > 0) & ~np.isnan(offsets)])
        return offsets[len(offsets) // 2] if len(offsets) else math.nan

    def _consistent(self, anchors: np.ndarray) -> np.ndarray:
        """Keep those whose clocks are as far apart as a neighbour's, or unknown."""
        offsets = self._times[anchors[:, 0]] - self._other_times[anchors[:, 1]]
        timed = np.flatnonzero(~np.isnan(offsets))
        agrees = np.abs(np.diff(offsets[timed])) <= self._tolerance
        lone = (
            timed[~(np.append(agrees, False) | np.append(False, agrees))] if len(timed) > 1 else []
        )
        return np.delete(anchors, lone, axis=0)

    def _with_pairs_by_time(
        self, anchors: np.ndarray, offset: float
    ) -> Iterator[tuple[int, int, float]]:
        """Yield the numbers of two samples, and the offset of the clocks there."""
        offsets = self._times[anchors[:, 0]] - self._other_times[anchors[:, 1]]
        offset = next((each for each in offsets if not np.isnan(each)), offset)
        last = -1, -1
        for (i, j), found in zip(anchors, offsets, strict=True):
            if not abs(found - offset) > self._tolerance:
                yield from self._by_time(range(last[0] + 1, i), range(last[1] + 1, j), offset)
            offset, last = offset if np.isnan(found) else found, (i, j)
            yield i, j, offset
        own, other = range(last[0] + 1, len(self._own)), range(last[1] + 1, len(self._other))
        yield from self._by_time(own, other, offset)

    def _by_time(self, own: range, other: range, offset: float) -> Iterator[tuple[int, int, float]]:
        if not (own and other):
            return
        times = self._other_times[other.start : other.stop] + offset
        order = np.argsort(times)
        mine = self._times[own.start : own.stop]
        nearest = order[
            np.searchsorted(times[order], mine - self._tolerance).clip(max=len(other) - 1)
        ]
        met = np.flatnonzero(np.abs(times[nearest] - mine) <= self._tolerance)
        for i, j in _longest_chain(np.stack([met + own.start, nearest[met] + other.start], axis=1)):
            yield i, j, offset

    def _drop_divergent(self) -> float:
        """Return the likeness of all pairs, and then forget those in stretches of other content."""
        i, j = self._pairs.T
        whole, other_whole = self._own.fingerprints[i, 0], self._other.fingerprints[j, 0]
        mine, theirs = self._unique[i, :, None], self._other.fingerprints[j, None]
        is_alike = (whole == other_whole) | ((mine == theirs) & (mine > 0)).any(axis=(1, 2))
        sizes, other_sizes = self._own.sizes[i], self._other.sizes[j]
        is_telling = (whole > 0) & (other_whole > 0)
        weights = np.minimum(sizes, other_sizes) * is_telling
        keeps = np.ones(len(i), bool)
        is_other = ~is_alike & (sizes != other_sizes)
        for differs, group in groupby(np.flatnonzero(is_telling), is_other.__getitem__):
            if differs and len(run := list(group)) >= _DIVERGENT:
                keeps[run[0] : run[-1] + 1] = False
        self._pairs, self._offsets = self._pairs[keeps], self._offsets[keeps]
        return float(weights[is_alike].sum() / max(weights.sum(), 1))


def _comparable_times(own: Index, other: Index, period: float) -> tuple[np.ndarray, np.ndarray]:
    for times in (own.pts, other.pts), (own.dts, other.dts):
        if not any(np.isnan(each).all() for each in times):
            return times
    return np.arange(len(own)) * period, np.arange(len(other)) * period


def _unique(index: Index) -> np.ndarray:
    """Return the fingerprints, with 0 for those that several samples have."""
    fingerprints = index.fingerprints
    _, inverse, counts = np.unique(fingerprints, return_inverse=True, return_counts=True)
    return np.where(counts[inverse].reshape(fingerprints.shape) == 1, fingerprints, 0)


def _shared(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the numbers of the samples that have a fingerprint in common, a pair a row."""
    values, mine, theirs = np.intersect1d(own, other, return_indices=True)
    return np.unique(np.stack([mine, theirs], axis=1)[values > 0] // own.shape[1], axis=0)


def _longest_chain(pairs: np.ndarray) -> np.ndarray:
    """Return the most pairs that rise in both numbers, by patience sorting."""
    if (np.diff(pairs, axis=0) > 0).all():
        return pairs
    pairs = pairs[np.lexsort((-pairs[:, 1], pairs[:, 0]))]
    ends: list[int] = []  # for each length, the lowest number at which a chain of it ends
    lengths = np.empty(len(pairs), int)
    for n, number in enumerate(pairs[:, 1].tolist()):
        lengths[n] = at = bisect_left(ends, number)
        ends[at : at + 1] = [number]
    chain, wanted = [], len(ends) - 1
    for n in reversed(range(len(pairs))):
        if lengths[n] == wanted:
            chain.append(n)
            wanted -= 1
    return pairs[chain[::-1]]
