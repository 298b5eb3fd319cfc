"""Turn a POC, which wraps and restarts, into a position in display order."""

from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from muse_video.codecs.access_unit import AccessUnit

WINDOW = 24  # pictures of look-ahead for the syntax readers
MAX_STAND_INS = 16  # without timestamps to vouch for more: no DPB holds more references
MAX_OUTAGE = 10  # seconds that are filled with pictures
_USUAL_REORDER = 17  # frames between pictures that are neighbours in decoding order
_SHORTEST_GOP = 3  # frames; less could be pulldown
_JITTER = 0.2  # of a frame


class Stamped(NamedTuple):
    poc: int
    pts: Fraction


class DisplayOrder:
    """Positions are in frames, and rise from one sequence to the next."""

    def __init__(self, step: int, period: Fraction) -> None:
        self.step = step  # the POC's increase from one frame to the next
        self.seen: deque[int] = deque(maxlen=4 * WINDOW)
        self.sequence = 0
        self._nominal_period = period
        self._periods: deque[float] = deque(maxlen=8)  # as the timestamps have them
        self._origin = self._furthest = 0.0
        self._stamped: Stamped | None = None

    @property
    def period(self) -> Fraction | None:
        """The time from one frame to the next, if the timestamps keep step with the POC."""
        if not self._periods or (usual := median_low(self._periods)) <= 0:
            return None
        regular = sum(abs(each / usual - 1) < _JITTER for each in self._periods)
        if regular < 0.7 * len(self._periods):
            return None
        is_nominal = abs(usual / self._nominal_period - 1) < _JITTER / 2
        return self._nominal_period if is_nominal else Fraction(usual).limit_denominator(1_000_000)

    def restart(self, upcoming: Iterable[int], after_loss: Stamped | None = None) -> None:
        """Begin a new sequence, whose first POCs are `upcoming`.

        One of its pictures, `after_loss`, tells how many frames lie between the two sequences.
        """
        by_time = self.poc_at(after_loss.pts) if after_loss else None
        position = self._origin + (by_time or 0) / self.step
        pocs = sorted(set(upcoming))
        if len(pocs) > 3:
            self._measure_step([b - a for a, b in pairwise(pocs)])
        self._origin = self._furthest + 1 - pocs[0] / self.step
        if after_loss and by_time is not None:
            self._origin = max(self._origin, round(position) - after_loss.poc / self.step)
        self.sequence += 1
        self._stamped = after_loss
        self.seen.clear()

    def place(self, poc: int, pts: Fraction | None) -> float:
        """Note a picture, and return its position."""
        position = self._origin + poc / self.step
        self._furthest = max(self._furthest, position)
        self.seen.append(poc)
        if pts is not None:
            if self._stamped and poc != self._stamped.poc:
                frames = (poc - self._stamped.poc) / self.step
                self._periods.append(float(pts - self._stamped.pts) / frames)
            self._stamped = Stamped(poc, pts)
        return position

    def poc_at(self, pts: Fraction | None) -> float | None:
        """Return the POC that this sequence would have at a time, if timestamps can tell."""
        if pts is None or not self._stamped or not (period := self.period):
            return None
        return self._stamped.poc + float((pts - self._stamped.pts) / period) * self.step

    def time_of(self, poc: int) -> Fraction | None:
        if not self._stamped or not (period := self.period):
            return None
        return self._stamped.pts + period * (poc - self._stamped.poc) / self.step

    def continues(self, poc: int, pts: Fraction | None) -> bool:
        """Tell whether a picture after a loss still belongs to the current sequence."""
        if poc in self.seen or not self.seen:
            return False
        if (by_time := self.poc_at(pts)) is None:
            return self._is_near(poc)
        # A sequence that began during the loss has had less time to count.
        return self._frames(poc, by_time) < 1 or (poc > by_time and self._is_near(poc))

    def lags(self, poc: int, unit: AccessUnit) -> bool:
        """Tell whether a gap took more time than the POC shows, as when it took a whole GOP."""
        by_time = self.poc_at(unit.timestamps.pts) if unit.after_gap else None
        return by_time is not None and (by_time - poc) / self.step > _SHORTEST_GOP - 0.5

    def contradicts(self, poc: int, pts: Fraction | None, following: int, partial: bool) -> bool:
        """Tell whether a POC is shown to be damaged.

        Being far from its neighbours is not enough, since the standards allow that. Its timestamp
        must be near theirs, or the picture be `partial`, as a slice of another would be.
        """
        if not self.seen or self._is_near(poc) or not self._is_near(following):
            return False
        if (by_time := self.poc_at(pts)) is None:
            return partial
        return self._is_near(by_time) and self._frames(poc, by_time) > _USUAL_REORDER

    def _measure_step(self, steps: list[int]) -> None:
        """Lost pictures make steps longer, so a longer one must be the clear rule."""
        usual = median_low(steps)
        needed = max(0.7 * len(steps), 5 if self.sequence else 0)
        is_rule = self.step not in steps and steps.count(usual) > needed
        if usual < self.step or is_rule:
            self.step = usual

    def _is_near(self, poc: float) -> bool:
        return self._frames(poc, max(self.seen)) <= _USUAL_REORDER

    def _frames(self, poc: float, other: float) -> float:
        return abs(poc - other) / self.step


class RandomAccessPoints:
    """The latest units at which decoding can start, and from which position each is right."""

    def __init__(self) -> None:
        self._points: deque[tuple[int, float]] = deque([(0, -float("inf"))], maxlen=4)

    def add(self, number: int, position: float = -float("inf")) -> None:
        self._points.append((number, position))

    def latest_for(self, position: float) -> int:
        return max((number for number, first in self._points if first <= position), default=0)
