"""Find the time of each run that has lost its cluster's header, and put the runs in order."""

from collections.abc import Iterable, Sequence

from muse_video.recovery.matroska.runs import Run, Span

_NEIGHBOURS = 32  # runs on either side in the file, among which one may belong


class Placer:
    """`lead` is the track by which runs are timed, where they have it.

    Attributes:
        has_guessed: A run's time is known only from its place in the file.
    """

    def __init__(self, runs: Sequence[Run], lead: int) -> None:
        self._runs, self._lead = [run for run in runs if run.spans or run.base is not None], lead
        ticks = sum(self._span(run).closes - self._span(run).opens for run in self._runs)
        self._ticks_a_byte = ticks / max(sum(len(run.extent) for run in self._runs), 1)
        self.has_guessed = False

    def ordered(self) -> list[Run]:
        """Return the runs that have a place, each with its `base`."""
        runs = self._runs
        strays = {n for n in range(1, len(runs) - 1) if self._is_stray(n)}
        for n in strays:
            runs[n].base, runs[n].starts_cluster = None, False
        # One that is not even joined to its neighbours is another recording's.
        self._runs = runs = [run for n, run in enumerate(runs) if n not in strays or run.follows]
        for n in reversed(range(len(runs))):
            if runs[n].base is None:
                runs[n].base = self._base_of(n)
        result: list[Run] = []
        for run in runs:
            if run.base is not None:
                result.insert(self._place_among(result, run), run)
        return result

    def abuts(self, earlier: Run, later: Run) -> bool:
        one, other = self._times(earlier), self._times(later)
        return abs(other.opens - one.closes) <= max(one.slack, other.slack) / 2

    def _span(self, run: Run) -> Span:
        if self._lead in run.spans:
            return run.spans[self._lead]
        span = next(iter(run.spans.values()), Span(0, 0, 0, 0))
        return span._replace(slack=4 * span.slack)

    def _times(self, run: Run, base: int | None = None) -> Span:
        span, base = self._span(run), (run.base or 0) if base is None else base
        return span._replace(opens=base + span.opens, closes=base + span.closes)

    def _neighbours(self, n: int) -> tuple[list[Run], list[Run]]:
        """Return the runs with a time that come before and after one in the file."""
        before = self._runs[max(n - _NEIGHBOURS, 0) : n]
        after = self._runs[n + 1 : n + 1 + _NEIGHBOURS]
        return _timed(before), _timed(after)

    def _is_stray(self, n: int) -> bool:
        """Tell whether a cluster's timestamp is out of line, though its neighbours leave room."""
        run, (before, after) = self._runs[n], self._neighbours(n)
        if run.base is None or not (before and after):
            return False
        earlier, own, later = (self._times(each) for each in (before[-1], run, after[0]))
        has_room = later.opens - earlier.closes >= (own.closes - own.opens) / 2 > 0
        if not has_room or earlier.opens <= own.opens <= later.opens:
            return False
        return not any(self.abuts(run, each) or self.abuts(each, run) for each in before + after)

    def _base_of(self, n: int) -> int | None:
        run, (before, after) = self._runs[n], self._neighbours(n)
        span, placed = self._span(run), before + after
        known = sorted({each.base or 0 for each in placed})
        following = self._runs[n + 1] if n + 1 < len(self._runs) else None
        if following and following.follows and following.starts_cluster:
            # It ends where the next cluster starts, in the file and so in time.
            base = max(round(self._times(following).opens - span.closes), 0)
            nearest = min(known, key=lambda each: abs(each - base))
            if abs(nearest - base) <= max(span.slack, span.longest_step):
                return nearest
            if self._is_free(self._times(run, base), placed):
                return base
        earliest = self._times(before[-1]).closes if before else 0
        latest = self._times(after[0]).opens - (span.closes - span.opens) if after else float("inf")
        expected = self._expected_start(run, before, after)
        choices = []
        for base in known:
            times = self._times(run, base)
            joints = self._joints(times, placed)
            is_in_order = earliest - 2 * span.slack <= times.opens <= latest + 2 * span.slack
            if self._is_free(times, placed) and (joints or is_in_order):
                choices.append((-joints, abs(times.opens - expected), base))
        if choices:
            return min(choices)[-1]
        if latest < earliest - 2 * span.slack:
            return None
        self.has_guessed = True
        # Its cluster started after the run before it had ended.
        return max(round(min(max(expected, earliest + span.opens), latest) - span.opens), 0)

    def _expected_start(self, run: Run, before: Sequence[Run], after: Sequence[Run]) -> float:
        """Return the time that goes with its place in the file."""
        if before:
            distance = run.extent.start - before[-1].extent.stop
            return self._times(before[-1]).closes + distance * self._ticks_a_byte
        if after:
            distance = after[0].extent.start - run.extent.start
            return self._times(after[0]).opens - distance * self._ticks_a_byte
        return 0

    def _is_free(self, times: Span, others: Iterable[Run]) -> bool:
        return not any(
            min(times.closes, other.closes) - max(times.opens, other.opens)
            > max(times.slack, other.slack)
            for other in map(self._times, others)
        )

    def _joints(self, times: Span, others: Iterable[Run]) -> int:
        return sum(
            min(abs(times.opens - other.closes), abs(other.opens - times.closes)) <= times.slack / 2
            for other in map(self._times, others)
        )

    def _place_among(self, ordered: Sequence[Run], run: Run) -> int:
        """A run goes before others only to fill a hole: a clock may also start anew."""
        times, recent = self._times(run), ordered[-_NEIGHBOURS:]
        later = [n for n, each in enumerate(recent) if self._is_before(times, self._times(each))]
        if later and self._is_free(times, recent) and self._joints(times, recent):
            return len(ordered) - len(recent) + later[0]
        return len(ordered)

    def _is_before(self, times: Span, other: Span) -> bool:
        return other.opens - times.opens > max(times.slack, other.slack) * 1.5


def _timed(runs: Iterable[Run]) -> list[Run]:
    return [run for run in runs if run.base is not None and run.spans]
