"""Each picture's place in the output, and the map of the clocks that other tracks follow."""

import math
from bisect import bisect
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from muse_video.findings import LATE_START, UNREADABLE, Loss
from muse_video.packet import TIME_BASE_SPACING
from muse_video.report import PAUSE, Gap
from muse_video.timing.cadence import MAX_UNPROVEN_SECONDS, Cadence

_OUTAGE = "lost pictures"
_SKEW = 0.5  # seconds, by which tracks may stop or resume apart
_ROUNDING = 0.001  # seconds
_INSERTS = 16  # in a row, such as the adverts of one break


class Hole(NamedTuple):
    """A long interval after the picture at `time`, which is left without pictures.

    It is on the input's clock. The output's is shorter if the hole is closed.
    """

    time: Fraction
    interval: Fraction
    period: Fraction
    is_lost: bool


class Slot(NamedTuple):
    """Times are in seconds from the first picture. Scheduling can go on from any slot.

    Attributes:
        position: In display order, from 0.
        offset: From the input's clock to the output's, once a timestamp has come.
        hole: The one just before it.
    """

    position: int = 0
    time: Fraction = Fraction(0)
    duration: Fraction = Fraction(0)
    offset: Fraction | None = None
    cadence: Cadence = Cadence(0)
    hole: Hole | None = None

    def shifted(self, frames: int, seconds: Fraction) -> "Slot":
        return self._replace(
            position=self.position + frames,
            time=self.time + seconds,
            offset=None if self.offset is None else self.offset + seconds,
            hole=self.hole and self.hole._replace(time=self.hole.time + seconds),
        )


class _Stretch(NamedTuple):
    """The pictures from one jump of the clock to the next."""

    start: Fraction
    offset: Fraction


class _Run(NamedTuple):
    """Pictures that are absent."""

    start: Fraction
    end: Fraction
    frames: int
    cause: str


class Timeline:
    """It belongs to the thread that takes the repaired pictures, and so needs no lock."""

    def __init__(self) -> None:
        self._stretches: list[_Stretch] = []
        self._first_offset: Fraction | None = None
        self._holes: list[Gap] = []
        self._rebuilt: list[Fraction] = []  # the times of the missing pictures
        self._rests: deque[tuple[float, float]] = deque(maxlen=1024)  # holes that are no loss
        self._last = Slot()

    def add(self, slot: Slot, is_rebuilt: bool = False) -> None:
        if self._first_offset is None:
            self._first_offset = slot.offset
        if slot.offset is not None and slot.offset != self._last.offset:
            self._withdraw_hole(slot)
            self._stretches.append(_Stretch(slot.time, slot.offset))
        if slot.hole:
            self._add_hole(slot.hole, slot)
        if is_rebuilt:
            self._rebuilt.append(slot.time)
        self._last = slot

    def place(self, pts: Fraction, near: Fraction) -> Fraction:
        """Return the output time of another track's timestamp, which is expected `near` a time."""
        times = [pts + stretch.offset for stretch in self._stretches] or [pts]
        return min(times, key=lambda time: abs(time - near))

    def time_of(self, pts: Fraction | None) -> Fraction:
        """Return the output time of one of the video's timestamps. None is after its end."""
        if pts is None or not self._stretches:
            return self.end if pts is None else pts
        ends = [*(stretch.start for stretch in self._stretches[1:]), self.end]
        candidates = [
            (max(start - (pts + offset), pts + offset - end), start, pts + offset, end)
            for (start, offset), end in zip(self._stretches, ends, strict=True)
        ]
        _, start, time, end = min(candidates)
        return max(start, time if end == self.end else min(time, end))

    def input_time(self, time: float | Fraction, offset: float | Fraction | None) -> float | None:
        """Return the input's seconds from the first picture, or None if they are the output's.

        `offset` is the one that gave the output's `time`.
        """
        if offset is None or self._first_offset is None or offset == self._first_offset:
            return None
        shift = math.remainder(self._first_offset - offset, TIME_BASE_SPACING)
        return round(time + shift, 6) if abs(shift) > _ROUNDING else None

    def input_span(
        self, start: float, end: float, offsets: Sequence[float | Fraction | None]
    ) -> tuple[float, float] | tuple[None, None]:
        """Like `input_time`, with an offset for the start and one for the end."""
        first, last = self.input_time(start, offsets[0]), self.input_time(end, offsets[1])
        if first is None and last is None:
            return None, None
        return start if first is None else first, end if last is None else last

    @property
    def end(self) -> Fraction:
        """When the last picture so far ends."""
        return self._last.time + self._last.duration

    def pauses(self, start: float, end: float) -> bool:
        """Tell whether the video pauses about when, and for as long as, another track does."""
        return any(
            first - _SKEW < start and end < last + _SKEW and last - first < end - start + 2 * _SKEW
            for first, last in self._rests
        )

    def closes_outage(self, start: float, end: float) -> bool:
        """Tell whether lost pictures were cut out about where another track has a hole."""
        outages = (hole for hole in self._holes if hole.closed and hole.is_loss)
        return any(start - 2 * _SKEW < outage.start < end + 2 * _SKEW for outage in outages)

    def keep_last(self, count: int) -> None:
        """Forget all but so many jumps of the clock, holes and missing pictures."""
        for entries in self._stretches, self._holes, self._rebuilt:
            del entries[:-count]

    def gaps(self, losses: Iterable[Loss]) -> list[Gap]:
        """Return the stretches without pictures. All pictures must have been added."""
        period, runs = self._last.cadence.exact_period, list[_Run]()
        timed = [(self.time_of(pts), cause, frames) for cause, pts, frames in losses]
        if early := [frames for _, cause, frames in timed if cause == LATE_START]:
            runs.append(_Run(-sum(early) * period, Fraction(0), sum(early), LATE_START))
        for time, cause, frames in sorted(timed):
            if cause == LATE_START or (
                cause == UNREADABLE and self._is_accounted_for(time, period)
            ):
                continue
            run = _Run(time, time + frames * period, frames, cause)
            if runs and runs[-1].cause == cause and time < runs[-1].end + period:
                earlier = runs.pop()
                run = run._replace(start=earlier.start, frames=earlier.frames + frames)
            runs.append(run)
        gaps = [self._gap(run, [self.offset_at(run.start)] * 2) for run in runs]
        return sorted(gaps + self._holes, key=lambda gap: gap.start)

    def offset_at(self, time: Fraction) -> Fraction | None:
        passed = bisect(self._stretches, time, key=lambda stretch: stretch.start)
        return self._stretches[passed - 1].offset if passed else None

    def _is_accounted_for(self, time: Fraction, period: Fraction) -> bool:
        """Tell whether a picture that is lost there was rebuilt, or is counted in a hole."""
        near = self._rebuilt[: bisect(self._rebuilt, time + period / 4)][-1:]
        if near and time - near[0] < period / 4:
            return True
        lost = (hole for hole in self._holes if hole.is_loss)
        return any(h.start - period < time < h.end + h.closed * period for h in lost)

    def _add_hole(self, hole: Hole, following: Slot) -> None:
        after, interval, period, is_lost = hole
        frames = round(interval / period) - 1
        if not is_lost:
            self._rests.append((float(after), float(min(after + interval, following.time))))
        if frames > 0 and (is_lost or interval - period > max(MAX_UNPROVEN_SECONDS, float(period))):
            run = _Run(after + period, following.time, frames, _OUTAGE if is_lost else PAUSE)
            gap = self._gap(run, [self._last.offset, following.offset])
            self._holes.append(replace(gap, closed=following.time < after + interval))

    def _withdraw_hole(self, slot: Slot) -> None:
        """If the clock comes back, what seemed to follow a hole was an insert with a later clock.

        It goes on from where it was left, or from where it would be by now.
        """
        time = float(slot.time)
        now = self.input_time(time, slot.offset) or time
        for hole in [each for each in self._holes[-_INSERTS:] if each.closed]:
            assert hole.input_start is not None
            resumptions = hole.input_start, hole.input_start + time - hole.start
            if any(abs(now - each) < 2 * _SKEW for each in resumptions):
                self._holes.remove(hole)

    def _gap(self, run: _Run, offsets: Sequence[Fraction | None]) -> Gap:
        start, end = round(float(run.start), 6), round(float(run.end), 6)
        return Gap(start, end, run.frames, run.cause, False, *self.input_span(start, end, offsets))
