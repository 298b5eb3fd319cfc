"""Compare the bytes of two copies, and list what could be right wherever they differ."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muse_video.merging.framing import Framing
from muse_video.merging.sample import Run

_PROBE = 16  # bytes that are looked for in the other copy
_FEWEST_TELLING = 64  # bytes; a shorter remnant may have no probe in common with the whole
_VARIED = 6  # values in a probe; with fewer it would be found anywhere
_GROWTH = 8  # each probe is a little further on than the last, by this part of the way so far


class Choice(NamedTuple):
    """The first option is the input's own, less what is marked as lost in it.

    Attributes:
        likely: The option to take if decoding cannot tell.
        is_unmarked: Nothing but decoding speaks for or against any.
    """

    options: list[Run]
    likely: int = 0
    is_unmarked: bool = False


class Match(NamedTuple):
    own: int
    other: int
    length: int


def choices(own: Run, other: Run, framing: Framing) -> list[Choice]:
    """Return both runs in parts. Where they agree, there is one option."""
    found, i, j = list[Choice](), 0, 0
    matches = list(_Comparison(own, other, may_shift=not framing.has_fixed_layout).matches())
    if _are_unrelated(own, other, matches):
        return [Choice([own])]
    if matches and _is_displaced(own, other, matches[0]):
        return [Choice([own, other], is_unmarked=True)]
    marks = framing.marked(own.data), framing.marked(other.data)
    for match in [*matches, Match(len(own.data), len(other.data), 0)]:
        mine, theirs = own.part(i, match.own), other.part(j, match.other)
        if i and match.length and not (mine.data or theirs.data):
            mine = Run.joined([mine, theirs])  # what one copy marks as lost, the other lacks too
        found += _choices(mine, theirs, marks[0][i : match.own], marks[1][j : match.other])
        i, j = match.own + match.length, match.other + match.length
        found.append(Choice([_agreed(own.part(match.own, i), other.part(match.other, j))]))
    return found


def _are_unrelated(own: Run, other: Run, matches: list[Match]) -> bool:
    """Samples that were paired by their times alone may be different pictures."""
    if own.gaps or len(own.data) < _FEWEST_TELLING or len(own.data) == len(other.data):
        return False
    return sum(match.length for match in matches) < _PROBE


def _is_displaced(own: Run, other: Run, first: Match) -> bool:
    """Where bytes have moved under an MP4's index, each sample holds parts of two."""
    is_explained = own.part(0, first.own).gaps or other.part(0, first.other).gaps
    return first.own != first.other and not is_explained


def _agreed(own: Run, other: Run) -> Run:
    starts = dict(other.starts)
    for at, envelope in own.starts:
        starts[at] = envelope.completed_by(starts.get(at, envelope))
    return Run(own.data, (), tuple(sorted(starts.items())))


def _choices(own: Run, other: Run, own_marks: np.ndarray, other_marks: np.ndarray) -> list[Choice]:
    """The samples that only the other copy has may follow one that is damaged in it."""
    size = len(own.data)
    if not (size and own.gaps == (size,) and size in dict(other.starts)):
        return [_choice(own, other, own_marks, other_marks)]
    end, rest = other.part(0, size), other.part(size, len(other.data))
    end = replace(end, gaps=tuple(at for at in end.gaps if at < size))
    return [_choice(replace(own, gaps=()), end, own_marks, other_marks[:size]), Choice([rest])]


def _choice(own: Run, other: Run, own_marks: np.ndarray, other_marks: np.ndarray) -> Choice:
    if not other.data:
        is_sure = other.gaps or own.starts or not own.data
        return Choice([own]) if is_sure else Choice([own, other], is_unmarked=True)
    if not own.data and (own.gaps or dict(other.starts).get(0)):
        return Choice([other])
    for head, tail in (own, other), (other, own):
        if head.ends_in_gap > head.starts_in_gap and tail.starts_in_gap > tail.ends_in_gap:
            apart = Run.joined([head, tail])  # but the one may end just where the other starts
            closed = tuple(at for at in apart.gaps if at != len(head.data))
            return Choice([apart, replace(apart, gaps=closed)])
    if len(own.data) == len(other.data) and not (own.gaps or other.gaps):
        return _in_place(own, other, own_marks, other_marks)
    # Bytes are lost far more often than they are added.
    is_lost = not own.data or own.starts_in_gap > other.starts_in_gap
    return Choice([own, other], int(is_lost), is_unmarked=not (own.gaps or other.gaps))


def _in_place(own: Run, other: Run, own_marks: np.ndarray, other_marks: np.ndarray) -> Choice:
    mine, theirs = np.frombuffer(own.data, np.uint8), np.frombuffer(other.data, np.uint8)
    filled = replace(own, data=np.where(own_marks > other_marks, theirs, mine).tobytes())
    is_one_bit = np.unpackbits(mine ^ theirs).sum() == 1  # flipped in padding or in silence
    if ((mine == theirs) | (own_marks > 0) | (other_marks > 0)).all() and not is_one_bit:
        return Choice([*dict.fromkeys([filled, own, other])])
    return Choice([*dict.fromkeys([own, other, filled])], is_unmarked=True)


class _Comparison:
    """No match reaches across a gap of either copy."""

    def __init__(self, own: Run, other: Run, may_shift: bool) -> None:
        self._own, self._other, self._may_shift = own, other, may_shift
        self._a, self._b = np.frombuffer(own.data, np.uint8), np.frombuffer(other.data, np.uint8)

    def matches(self) -> Iterator[Match]:
        own, other, i, j = self._own, self._other, 0, 0
        if not (own.starts_in_gap or other.starts_in_gap) and (length := self._ahead(0, 0)):
            yield Match(0, 0, length)
            i = j = length
        while match := self._next_match(i, j):
            yield match
            i, j = match.own + match.length, match.other + match.length
        ends = len(own.data), len(other.data)
        is_level = self._may_shift or ends[0] == ends[1]
        if is_level and not (own.ends_in_gap or other.ends_in_gap):
            length = self._behind(*ends, min(ends[0] - i, ends[1] - j))
            if length:
                yield Match(ends[0] - length, ends[1] - length, length)

    def _next_match(self, i: int, j: int) -> Match | None:
        """Return the one that passes over the fewest bytes."""
        best, passed = None, math.inf
        for at in self._probes(i):
            if at - i > passed:
                break
            if (match := self._match_at(at, i, j)) and match.own + match.other - i - j < passed:
                best, passed = match, match.own + match.other - i - j
        return best

    def _match_at(self, at: int, i: int, j: int) -> Match | None:
        probe, level = self._own.data[at : at + _PROBE], j + at - i
        if self._other.data.startswith(probe, level) and (any(probe) or not self._may_shift):
            found = level
        elif self._may_shift and len(set(probe)) >= _VARIED:
            found = self._other.data.find(probe, j)
        else:
            return None
        if found < 0 or (ahead := self._ahead(at, found)) < _PROBE:
            return None
        behind = self._behind(at, found, min(at - i, found - j))
        return Match(at - behind, found - behind, behind + ahead)

    def _probes(self, start: int) -> Iterable[int]:
        """Return where to look for common bytes: densely at first, and beside each gap."""
        last = len(self._a) - _PROBE
        if not self._may_shift:
            return range(start, last + 1, _PROBE)
        places, at = {last, *self._own.gaps, *(gap - _PROBE for gap in self._own.gaps)}, start
        while at <= last:
            places.add(at)
            at += max(_PROBE, (at - start) // _GROWTH)
        return sorted(at for at in places if start <= at <= last)

    def _ahead(self, i: int, j: int) -> int:
        most = min(_room_after(self._own, i), _room_after(self._other, j))
        return _equal_start(self._a[i : i + most], self._b[j : j + most])

    def _behind(self, i: int, j: int, most: int) -> int:
        most = min(most, _room_before(self._own, i), _room_before(self._other, j))
        return _equal_start(self._a[i - most : i][::-1], self._b[j - most : j][::-1])


def _room_after(run: Run, at: int) -> int:
    return (*run.gaps, len(run.data))[bisect(run.gaps, at)] - at


def _room_before(run: Run, at: int) -> int:
    return at - (0, *run.gaps)[bisect(run.gaps, at)]


def _equal_start(one: np.ndarray, other: np.ndarray) -> int:
    return int(np.argmax(np.append(one != other, True)))
