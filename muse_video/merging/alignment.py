"""Pair the samples of two copies of a track: by their content, and in between by their times."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from muse_video.merging.index import Index

_TOLERANCE = 0.4  # of the time from one sample to the next
_DIVERGENT = 8  # pairs in a row with nothing in common are other content, such as a local advert


class Alignment:
    """Attributes:
    pairs: The numbers of a sample in the input and in the other copy, a pair a row.
    offsets: For each pair, the seconds from the other copy's clock to the input's.
    times, other_times: Of each sample, or NaN.
    step: The usual time from one sample to the next.
    likeness: The share of the bytes, where the copies overlap, in samples that are recognised.
    """

    def __init__(
        self, own: Index, other: Index, period: float, offset: float | None = None
    ) -> None:
        """`offset` is for a track whose samples all occur more than once, as in silence."""
        self.own, self.other = own, other
        self.times, self.other_times = _comparable_times(own, other, period)
        steps = np.diff(np.unique(self.times[~np.isnan(self.times)]))
        self.step = float(np.median(steps)) if len(steps) else period
        self.tolerance = _TOLERANCE * self.step
        self._unique, self.other_unique = _unique(own), _unique(other)
        anchors = self._consistent(_longest_chain(_shared(self._unique, self.other_unique)))
        offset = self._offset_of_first_alike() if offset is None else offset
        pairs = list(self._with_pairs_by_time(anchors, offset))
        self.pairs = np.array([pair[:2] for pair in pairs], int).reshape(-1, 2)
        self.offsets = np.array([pair[2] for pair in pairs])
        self.likeness = self._drop_divergent()

    @property
    def offset(self) -> float:
        return float(np.median(self.offsets))

    def _offset_of_first_alike(self) -> float:
        """In a clip that repeats itself, any of its rounds will do."""
        wholes = self.own.fingerprints[:, 0], self.other.fingerprints[:, 0]
        values, mine, theirs = np.intersect1d(*wholes, return_indices=True)
        offsets = self.times[mine] - self.other_times[theirs]
        offsets = np.sort(offsets[(values > 0) & ~np.isnan(offsets)])
        return offsets[len(offsets) // 2] if len(offsets) else math.nan

    def _consistent(self, anchors: np.ndarray) -> np.ndarray:
        """Drop those that are only partly the same, and whose clocks their neighbours belie.

        A picture whose end is lost may go on with that of a later one, and be recognised by it.
        """
        offsets = self.times[anchors[:, 0]] - self.other_times[anchors[:, 1]]
        timed = np.flatnonzero(~np.isnan(offsets))
        if len(timed) < 2:
            return anchors
        (i, j), offsets = anchors[timed].T, offsets[timed]
        agrees = np.abs(np.diff(offsets)) <= self.tolerance
        if agrees.mean() < 0.5:  # the clock of a file that has lost its index is only a guess
            agrees = np.diff(i - j) == 0
        is_odd = ~(np.append(agrees, False) | np.append(False, agrees))
        is_whole = self.own.fingerprints[i, 0] == self.other.fingerprints[j, 0]
        if is_whole.any():
            passed = np.cumsum(is_whole)
            before, after = offsets[is_whole].take([passed - 1, passed], mode="clip")
            is_between = (passed > 0) & (passed < passed[-1])
            is_steady = is_between & (abs(before - after) <= self.tolerance)
            is_odd |= is_steady & (abs(offsets - before) > self.tolerance)
        return np.delete(anchors, timed[is_odd & ~is_whole], axis=0)

    def _with_pairs_by_time(
        self, anchors: np.ndarray, offset: float
    ) -> Iterator[tuple[int, int, float]]:
        """Yield the numbers of two samples, and the offset of the clocks there."""
        offsets = self.times[anchors[:, 0]] - self.other_times[anchors[:, 1]]
        offset = next((each for each in offsets if not np.isnan(each)), offset)
        last = -1, -1
        for (i, j), found in zip(anchors, offsets, strict=True):
            if not abs(found - offset) > self.tolerance:
                yield from self._by_time(range(last[0] + 1, i), range(last[1] + 1, j), offset)
            offset, last = offset if np.isnan(found) else found, (i, j)
            yield i, j, offset
        own, other = range(last[0] + 1, len(self.own)), range(last[1] + 1, len(self.other))
        yield from self._by_time(own, other, offset)

    def _by_time(self, own: range, other: range, offset: float) -> Iterator[tuple[int, int, float]]:
        if not (own and other):
            return
        times = self.other_times[other.start : other.stop] + offset
        order = np.argsort(times)
        mine = self.times[own.start : own.stop]
        nearest = order[
            np.searchsorted(times[order], mine - self.tolerance).clip(max=len(other) - 1)
        ]
        met = np.flatnonzero(np.abs(times[nearest] - mine) <= self.tolerance)
        for i, j in _longest_chain(np.stack([met + own.start, nearest[met] + other.start], axis=1)):
            yield i, j, offset

    def _drop_divergent(self) -> float:
        """Return the likeness of all pairs, and then forget those in stretches of other content."""
        i, j = self.pairs.T
        whole, other_whole = self.own.fingerprints[i, 0], self.other.fingerprints[j, 0]
        mine, theirs = self._unique[i, :, None], self.other.fingerprints[j, None]
        is_alike = (whole == other_whole) | ((mine == theirs) & (mine > 0)).any(axis=(1, 2))
        sizes, other_sizes = self.own.sizes[i], self.other.sizes[j]
        is_telling = (whole > 0) & (other_whole > 0)
        weights = np.minimum(sizes, other_sizes) * is_telling
        keeps = np.ones(len(i), bool)
        is_other = ~is_alike & (sizes != other_sizes)
        for differs, group in groupby(np.flatnonzero(is_telling), is_other.__getitem__):
            if differs and len(run := list(group)) >= _DIVERGENT:
                keeps[run[0] : run[-1] + 1] = False
        self.pairs, self.offsets = self.pairs[keeps], self.offsets[keeps]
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
