"""Tell lost pictures from a variable frame rate or a pause, by the rhythm around a gap."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from statistics import median_low

from muse_video.codecs.display_order import MAX_OUTAGE

LOOKAHEAD = 8  # pictures
MAX_UNPROVEN_SECONDS = 0.5  # with only timestamps to go by, a longer gap is a pause
_TOLERANCE = 0.2  # of a period: containers round timestamps, and cameras jitter
_REGULAR_SHARE = 0.55
_HISTORY = 32
_ESTABLISHED = 4  # equal intervals; fewer come by chance at a variable rate


@dataclass(frozen=True)
class Cadence:
    """The rhythm of the pictures so far, in seconds.

    Attributes:
        past: The recent intervals.
        is_variable: The codec's own count has shown a long interval in which nothing was lost.
    """

    nominal: float
    past: tuple[float, ...] = ()
    is_variable: bool = False

    def after(self, interval: float, missing: int = 0) -> "Cadence":
        past = *self.past[1 - _HISTORY :], interval / (missing + 1)
        return Cadence(self.nominal, past, self.is_variable)

    @cached_property
    def exact_period(self) -> Fraction:
        return _as_fraction(self.period())

    def period(self, upcoming: Sequence[float] = ()) -> float:
        """Return the usual interval. `upcoming` are the times of the next pictures."""
        intervals = [*self.past, *_intervals(upcoming)]
        usual = median_low(intervals) if intervals else self.nominal
        return self.nominal if _equal(usual, self.nominal) else usual

    def is_steady(self, upcoming: Sequence[float] = ()) -> bool:
        """Tell whether all recent intervals were the usual one."""
        period = self.period(upcoming)
        return all(_equal(interval, period) for interval in self.past)

    def missing(self, interval: float, upcoming: Sequence[float], proven: bool) -> int:
        """Return how many pictures were lost in an `interval` before the `upcoming` times."""
        period = self.period(upcoming)
        slots = round(interval / period)
        longest = MAX_OUTAGE if proven else MAX_UNPROVEN_SECONDS
        if slots < 2 or interval - period > longest or abs(interval / period - slots) > _TOLERANCE:
            return 0
        past, ahead = list(self.past), _intervals(upcoming)
        if proven:
            return slots - 1 if _regular(past + ahead, period) else 0
        # Loss leaves every other picture on the grid; a variable rate seldom does.
        on_grid = all(abs(i / period - max(round(i / period), 1)) <= _TOLERANCE for i in ahead)
        steady = self.is_steady(upcoming) and _regular(ahead, period)
        if len(past) < _ESTABLISHED:
            steady &= all(_equal(i, period) for i in ahead)
        # Recorders often hold their first picture for longer, or are late with their last.
        is_inside = past and ahead and len(past) + len(ahead) > 2
        return slots - 1 if on_grid and steady and is_inside else 0


@lru_cache(maxsize=16)
def _as_fraction(seconds: float) -> Fraction:
    return Fraction(max(seconds, 1e-6)).limit_denominator(1_000_000)


def _intervals(times: Sequence[float]) -> list[float]:
    return [later - earlier for earlier, later in pairwise(times) if later > earlier]


def _equal(interval: float, period: float) -> bool:
    return abs(interval - period) <= _TOLERANCE * period


def _regular(intervals: Sequence[float], period: float) -> bool:
    return sum(_equal(i, period) for i in intervals) >= _REGULAR_SHARE * len(intervals)
