"""Each picture's place in the output, and the map of the clocks that other tracks follow."""

from bisect import bisect
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from muse_video.findings import Loss
from muse_video.report import PAUSE, Gap
from muse_video.timing.cadence import MAX_UNPROVEN_SECONDS, Cadence

_OUTAGE = "lost pictures"
_SKEW = 0.5  # seconds, by which tracks may stop or resume apart


class Hole(NamedTuple):
    """A long interval after the picture at `time`, which is left without pictures."""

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


class Timeline:
    """It belongs to the thread that takes the repaired pictures, and so needs no lock."""

    def __init__(self) -> None:
        self._offsets: list[Fraction] = []  # one for each stretch between jumps of the clock
        self._holes: list[Gap] = []
        self._rebuilt: list[Fraction] = []  # the times of the missing pictures
        self._rests: deque[tuple[float, float]] = deque(maxlen=1024)  # holes that are no loss
        self._last = Slot()

    def add(self, slot: Slot, is_rebuilt: bool = False) -> None:
        if slot.offset is not None and self._offsets[-1:] != [slot.offset]:
            self._offsets.append(slot.offset)
        if slot.hole:
            self._add_hole(slot.hole)
        if is_rebuilt:
            self._rebuilt.append(slot.time)
        self._last = slot

    def place(self, pts: Fraction, near: Fraction) -> Fraction:
        """Return the output time of another track's timestamp, which is expected `near` a time."""
        times = [pts + offset for offset in self._offsets or [Fraction(0)]]
        return min(times, key=lambda time: abs(time - near))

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

    def keep_last(self, count: int) -> None:
        """Forget all but so many jumps of the clock, holes and missing pictures."""
        for entries in self._offsets, self._holes, self._rebuilt:
            del entries[:-count]

    def gaps(self, losses: Iterable[Loss]) -> list[Gap]:
        """Return the stretches without pictures. All pictures must have been added."""
        period, gaps = self._last.cadence.exact_period, list[Gap]()
        timed = [
            (self.end if pts is None else self.place(pts, self.end), cause, frames)
            for cause, pts, frames in losses
        ]
        for time, cause, frames in sorted(timed):
            near = self._rebuilt[: bisect(self._rebuilt, time + period / 4)][-1:]
            in_hole = any(h.is_loss and h.start - period < time < h.end for h in self._holes)
            if in_hole or (near and time - near[0] < period / 4):
                continue
            start = max(time, Fraction(0))
            gap = _gap(start, start + frames * period, frames, cause)
            if gaps and gaps[-1].cause == cause and time < gaps[-1].end + period:
                earlier = gaps.pop()
                gap = replace(gap, start=earlier.start, frames=earlier.frames + frames)
            gaps.append(gap)
        return sorted(gaps + self._holes, key=lambda gap: gap.start)

    def _add_hole(self, hole: Hole) -> None:
        after, interval, period, is_lost = hole
        frames = round(interval / period) - 1
        if not is_lost:
            self._rests.append((float(after), float(after + interval)))
        if frames > 0 and (is_lost or interval - period > max(MAX_UNPROVEN_SECONDS, float(period))):
            cause = _OUTAGE if is_lost else PAUSE
            self._holes.append(_gap(after + period, after + interval, frames, cause))


def _gap(start: Fraction, end: Fraction, frames: int, cause: str) -> Gap:
    return Gap(round(float(start), 6), round(float(end), 6), frames, cause)
