"""Find where in the picture the MCUs of a damaged scan belong, and which are garbage."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from muse_video.codecs.jpeg.huffman import Mcus, read_mcus
from muse_video.codecs.jpeg.likeness import Likeness
from muse_video.codecs.jpeg.syntax import Header, Interval

_RST_CYCLE = 8
_MARGIN = 1  # MCUs beside garbage, which may hold some of it and still look true
_GARBAGE = 8.0  # the evidence that shows garbage where the syntax does not
_FOUND = 24.0  # and that which shows the place of a run that touches neither end
_SEARCHED_RUN, _MOST_SEARCHES = 24, 32
_SLACK = 48  # MCUs by which a run between errors may be shifted further than either end
_RIVALRY = 0.2  # evidence for each MCU, that such a run must have more
_NO_SHIFT = -(1 << 30)
_MOST_CYCLES = 8  # of the restart numbers, that are shared out among several gaps
_UNSEEN_GAP = 30.0  # the evidence for a gap between intervals that are whole


class Run(NamedTuple):
    """True MCUs that follow each other."""

    mcus: Mcus
    start: int  # in `mcus`
    stop: int
    address: int  # of the first, in the picture

    @property
    def coefficients(self) -> np.ndarray:
        return self.mcus.coefficients[self.start : self.stop]

    @property
    def places(self) -> slice:
        return slice(self.address, self.address + self.stop - self.start)

    def part(self, start: int, stop: int) -> "Run":
        return Run(self.mcus, self.start + start, self.start + stop, self.address + start)


class Stretch(NamedTuple):
    """The MCUs between two restart markers, and the intervals that they are the remains of."""

    mcus: Mcus
    first: int
    last: int

    def addresses(self, header: Header) -> range:
        end = min((self.last + 1) * header.interval, header.mcus)
        return range(self.first * header.interval, end)

    def is_whole(self, header: Header) -> bool:
        """Tell whether it has the MCUs of its interval. Junk may follow, but not more MCUs."""
        wanted = len(self.addresses(header))
        surplus = len(self.mcus) > wanted and self.mcus.ends_in_step
        return self.first == self.last and self.mcus.reaches(wanted) and not surplus


def stretches(
    header: Header, intervals: list[Interval], likeness: Likeness | None
) -> list[Stretch]:
    """Read the intervals, and number them by their restart markers."""
    intervals, found, first = _without_false_markers(intervals, header), [], 0
    for data, rst in intervals:
        last = first if rst is None else first + (rst - first) % _RST_CYCLE
        wanted = min(header.interval, header.mcus - first * header.interval)
        found.append(Stretch(read_mcus(data, header, wanted), first, last))
        first = last + 1
    if first < header.intervals:
        found = _with_hidden_gaps(header, found, likeness)
    end = header.intervals - 1
    return [each._replace(last=min(each.last, end)) for each in found if each.first <= end]


def readings(header: Header, stretch: Stretch, likeness: Likeness | None) -> list[list[Run]]:
    """Return the runs of a damaged stretch if it has one error, and if it may have several."""
    mcus, addresses = stretch.mcus, stretch.addresses(header)
    count, in_last = len(mcus), addresses.stop - stretch.last * header.interval
    longest = min(min(mcus.errors, default=count), header.interval, len(addresses))
    head = Run(mcus, 0, longest, addresses.start)
    if not likeness:
        return [_by_syntax_alone(header, head)]
    longest = min(count - max(mcus.errors, default=0), in_last) if mcus.ends_in_step else 0
    tail = Run(mcus, count - longest, count, addresses.stop - longest)
    ends = list(_best_ends(head, tail, min(count, len(addresses)), likeness))
    return [
        [run for whole in runs if (run := _trimmed(whole, addresses)).start < run.stop]
        for runs in (ends, _with_inner_runs(ends, addresses, likeness))
    ]


def misfits(run: Run, likeness: Likeness) -> list[slice]:
    """Return the places in a run that may hold garbage, of as many MCUs as it replaced."""
    found, rest = [], [run]
    while rest:
        run = rest.pop()
        evidence, start, stop = _best_span(-likeness.scores(run.coefficients, run.address))
        if evidence > _GARBAGE:
            found.append(run.part(start, stop).places)
            rest += [run.part(stop, run.stop - run.start), run.part(0, start)]
    return found


def without(runs: Iterable[Run], places: slice) -> list[Run]:
    """Cut out some places, and a margin."""
    start, stop, parts = places.start - _MARGIN, places.stop + _MARGIN, []
    for run in runs:
        length = run.stop - run.start
        parts.append(run.part(0, min(start - run.address, length)))
        parts.append(run.part(max(stop - run.address, 0), length))
    return [part for part in parts if part.start < part.stop]


def _without_false_markers(intervals: list[Interval], header: Header) -> list[Interval]:
    """Join the data around a marker that garbage happens to hold, and correct a wrong number."""
    if not header.restart_interval:
        return [Interval(b"".join(each.data for each in intervals), None)]
    kept, due, held = [], 0, b""
    for (data, rst), following in zip(intervals, [*intervals[1:], None], strict=True):
        after = following and following.rst
        if rst not in (due, None) and after == due:
            held += data
            continue
        rst = due if rst is not None and after == (due + 1) % _RST_CYCLE else rst
        kept.append(Interval(held + data, rst))
        due, held = ((rst or 0) + 1) % _RST_CYCLE, b""
    return kept


def _with_hidden_gaps(
    header: Header, found: list[Stretch], likeness: Likeness | None
) -> list[Stretch]:
    """Share out the intervals that the numbers do not show: eight at a time, or any at the end."""
    cycles = (header.intervals - 1 - found[-1].last) // _RST_CYCLE
    choices = np.arange(cycles + 1) if cycles <= _MOST_CYCLES else np.array([0, cycles])
    choices *= _RST_CYCLE
    # The best evidence so far for each number of hidden intervals, and the choices that give it.
    totals, origins = np.where(choices, -np.inf, 0), []
    for each in found:
        whole = each.is_whole(header)
        if whole and likeness and cycles:
            own = each.mcus.coefficients[: header.interval]
            starts = ((each.first + choices) * header.interval).tolist()
            totals += [likeness.scores(own[: header.mcus - s], s).sum() for s in starts]
        is_last = each is found[-1]
        cost = _UNSEEN_GAP if whole and not is_last else 0.0
        if is_last and each.mcus.ends_in_step:  # more likely the scan's end than a cut
            totals[-1] += _UNSEEN_GAP / 2
        options = np.where(choices <= choices[:, None], totals - cost, -np.inf)
        np.fill_diagonal(options, totals)
        origins.append(options.argmax(axis=1))
        totals = options.max(axis=1)
    path = [len(choices) - 1]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    hidden = choices[path[::-1]].tolist()
    found = [
        Stretch(each.mcus, each.first + before, each.last + after)
        for each, (before, after) in zip(found, pairwise(hidden), strict=True)
    ]
    return [*found[:-1], found[-1]._replace(last=header.intervals - 1)]


def _by_syntax_alone(header: Header, head: Run) -> list[Run]:
    """Give up a restart interval. Of a whole scan, keep what FFmpeg would, less a margin."""
    margin = _MARGIN if head.mcus.reaches(len(head.mcus)) else header.grid[1]
    keeps_some = header.intervals == 1 and head.stop > margin
    return [head.part(0, head.stop - margin)] if keeps_some else []


def _best_ends(head: Run, tail: Run, most: int, likeness: Likeness) -> tuple[Run, Run]:
    """Shorten both to where they stop looking true, and to `most` MCUs together."""
    heads = np.append(0, likeness.scores(head.coefficients, head.address).cumsum())
    tails = np.append(0, likeness.scores(tail.coefficients, tail.address)[::-1].cumsum())
    room = np.minimum(most - np.arange(len(heads)), len(tails) - 1)
    in_head = int(np.argmax(heads + np.maximum.accumulate(tails)[room]))
    in_tail = int(np.argmax(tails[: room[in_head] + 1]))
    return head.part(0, in_head), tail.part(len(tails) - 1 - in_tail, len(tails) - 1)


def _with_inner_runs(ends: list[Run], addresses: range, likeness: Likeness) -> list[Run]:
    """Between several errors lie runs that touch neither end. They take what they fit better."""
    mcus = ends[0].mcus
    shifts, scores = np.full(len(mcus), _NO_SHIFT), np.zeros(len(mcus))
    for run in ends:
        shifts[run.start : run.stop] = run.address - run.start
        scores[run.start : run.stop] = likeness.scores(run.coefficients, run.address)
    rivals = [
        (run, likeness.scores(run.coefficients, run.address) - _RIVALRY)
        for shift in _rival_shifts(ends, scores, addresses, likeness)
        for run in _shifted(mcus, shift, addresses)
    ]
    while rivals:
        spans = [_best_span(own - scores[run.start : run.stop]) for run, own in rivals]
        gain, start, stop = max(spans)
        if gain < _FOUND:
            break
        run, own = rivals[spans.index((gain, start, stop))]
        won = slice(run.start + start, run.start + stop)
        shifts[won], scores[won] = run.address - run.start, own[start:stop]
    changes = np.flatnonzero(np.diff(shifts, prepend=_NO_SHIFT, append=_NO_SHIFT)).tolist()
    bounds = sorted({*changes, *mcus.errors})  # an error may leave the shift as it was
    runs = (
        Run(mcus, a, b, a + int(shifts[a])) for a, b in pairwise(bounds) if shifts[a] != _NO_SHIFT
    )
    return _in_order(runs)


def _rival_shifts(
    ends: list[Run], scores: np.ndarray, addresses: range, likeness: Likeness
) -> set[int]:
    """Search the picture for samples of the MCUs, and return the shifts that beat their scores."""
    mcus, found = ends[0].mcus, set()
    settled = [run.address - run.start for run in ends]
    for n in range(0, len(mcus) - _SEARCHED_RUN, max(_SEARCHED_RUN, len(mcus) // _MOST_SEARCHES)):
        first = max(n + min(settled) - _SLACK, addresses.start)
        last = min(n + max(settled) + _SLACK, addresses.stop - _SEARCHED_RUN)
        if first > last:
            continue
        own = mcus.coefficients[n : n + _SEARCHED_RUN]
        address = likeness.search(own, first, last)
        gain = likeness.scores(own, address).sum() - scores[n : n + _SEARCHED_RUN].sum()
        if gain > _FOUND / 2 and not any(likeness.may_be_motion(address - n - s) for s in settled):
            found.add(address - n)
    return found


def _shifted(mcus: Mcus, shift: int, addresses: range) -> Iterator[Run]:
    first, end = max(0, addresses.start - shift), min(len(mcus), addresses.stop - shift)
    for start, stop in pairwise([first, *(n for n in mcus.errors if first < n < end), end]):
        yield Run(mcus, start, stop, start + shift)


def _in_order(runs: Iterable[Run]) -> list[Run]:
    """Keep what of each run lies between the longer ones in the picture, as it does in the data."""
    kept: list[Run] = []
    for run in sorted(runs, key=lambda run: run.start - run.stop):
        low = max((k.places.stop for k in kept if k.start < run.start), default=0)
        high = min((k.address for k in kept if k.start > run.start), default=run.places.stop)
        start, stop = max(low - run.address, 0), min(high, run.places.stop) - run.address
        if start < stop:
            kept.append(run.part(start, stop))
    return sorted(kept, key=lambda run: run.start)


def _best_span(scores: np.ndarray) -> tuple[float, int, int]:
    """Return the highest sum of consecutive scores, and where they start and stop."""
    sums = np.append(0, scores.cumsum())
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(np.argmin(sums[: stop + 1]))
    return float(sums[stop] - sums[start]), start, stop


def _trimmed(run: Run, addresses: Sequence[int]) -> Run:
    opens = run.start == 0 and run.address == addresses[0]
    closes = run.stop == len(run.mcus) and run.places.stop == addresses[-1] + 1
    return run.part(0 if opens else _MARGIN, run.stop - run.start - (0 if closes else _MARGIN))
