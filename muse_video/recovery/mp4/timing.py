"""Time pictures and sound that have no index, by how they are interleaved.

A recorder writes both as they come. So the sound up to some place in the file lasts as long as the
pictures up to there, but for a lead that stays about the same.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_NTSC = Fraction(1000, 1001)
_USUAL_RATES = [Fraction(rate) for rate in (30, 25, 24, 60, 50)]
_RATES = [*_USUAL_RATES, *map(Fraction, (15, 48, 100, 120, 240))]
_RATES += [rate * _NTSC for rate in (24, 30, 60, 120)]
_VAGUE = 0.03  # as the doubt about a period, at which the usual rates come first
_CLOSE, _USELESS = 0.02, 0.2  # as a distance from a usual period, and as the doubt about it
_SHORTEST, _LONGEST = 1 / 1000, 2.0  # periods
_ENOUGH, _MANY = 3, 8  # chunks of sound, for a slope, and for a drift
# All in seconds:
_JITTER, _DRIFT = 0.03, 0.15  # of the lead
_BUFFERED = 1.0  # of one track, that a recorder may not have written yet
_KNOTS = 2.0  # from one change of a varying rate to the next


class Hint(NamedTuple):
    """A period that something other than the sound suggests."""

    period: float
    is_steady: bool = True


class Estimate(NamedTuple):
    """Of the period: what the sound says, and by how much that may be wrong."""

    period: float
    doubt: float
    shortest: float = 0.0  # below which the sound would outlast the pictures by too much

    def allows(self, hint: Hint) -> bool:
        return abs(hint.period - self.period) <= self.doubt / (1 if hint.is_steady else 2)

    @property
    def oddness(self) -> float:
        """How far it is from the nearest usual rate. It is 1 for all but a close miss."""
        distance = min(abs(1 / rate - self.period) for rate in _RATES) / self.period
        return min(distance / _CLOSE, 1) if self.doubt < _USELESS * self.period else 1


class Interleave:
    """For each chunk of sound: the frames before it, and the seconds of sound at its end."""

    def __init__(
        self, pictures: np.ndarray, places: np.ndarray, offsets: np.ndarray, seconds: np.ndarray
    ) -> None:
        """`places` are the pictures' in display order. `offsets` and `seconds` are the sound's."""
        self._places, self._seconds = places, seconds
        self._before = np.searchsorted(pictures["offset"], offsets)  # pictures, for each sample
        self._breaks = np.flatnonzero(pictures["after_gap"])
        lasts = np.flatnonzero(np.diff(self._before))  # without the last chunk, which may be cut
        if len(lasts) >= _ENOUGH and self._before[-1] < len(pictures):  # it is not, after all
            lasts = np.append(lasts, len(offsets) - 1)
        self._chunks = self._before[lasts]
        self._frames = np.append(0, np.sort(places) + 1)[self._chunks].astype(float)
        self._ends = np.cumsum(seconds)[lasts]

    def estimate(self) -> Estimate | None:
        if not len(self._seconds):
            return None
        chunks = max(self._stretches(), key=lambda each: each.stop - each.start)
        frames, ends = self._frames[chunks], self._ends[chunks]
        if len(frames) < _ENOUGH:
            count, total = self._places.max() + 1, self._seconds.sum()
            longest = np.diff([0, *self._ends, total]).max(initial=_BUFFERED)
            return Estimate(total / count, longest / count, (total - _BUFFERED) / count)
        if len(frames) > _MANY:  # the first is often longer
            frames, ends = frames[1:], ends[1:]
        slope, lead = np.polyfit(frames, ends, 1)
        spread = np.ptp(ends - slope * frames - lead) + slope + _JITTER
        return Estimate(float(np.clip(slope, _SHORTEST, _LONGEST)), spread / np.ptp(frames))

    def times(self, period: float, is_fixed: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return when each picture and each sample of sound starts, in seconds."""
        places, frames, ends = self._places.astype(float), self._frames.copy(), self._ends.copy()
        sound = np.cumsum(self._seconds) - self._seconds
        chunk = float(np.median(np.diff(ends))) if len(ends) > 1 else 0.0
        # A loss takes more of one track than of the other, which shows as a step in the lead.
        for first, (before, after) in zip(self._breaks, pairwise(self._stretches()), strict=True):
            leads = ends - frames * period
            earlier, later = leads[before][-_MANY:], leads[after][:_MANY]
            step = np.median(later) - np.median(earlier) if min(len(earlier), len(later)) > 1 else 0
            if step < -_JITTER:
                sound[self._before >= first] -= step
                ends[after.start :] -= step
            elif step > period + _JITTER:
                places[places >= places[first:].min()] += round(step / period)
                frames[after.start :] += round(step / period)
        leads = ends - frames * period
        if is_fixed or len(leads) <= _MANY or np.ptp(leads[1:]) < _DRIFT + 2 * chunk:
            return places * period, sound
        # The rate varies, as a phone's does with the light. So the pictures follow the sound.
        knots = np.unique(ends // _KNOTS, return_index=True)[1]
        pace = np.diff(ends[1:_MANY]).sum() / np.diff(frames[1:_MANY]).sum()
        lead = ends[1] - frames[1] * pace
        knots = knots[(frames[knots] > 0) & (ends[knots] > lead + _JITTER)]
        known, late = np.append(0, frames[knots]), np.append(0, leads[knots] - lead)
        return places * period + np.interp(places, known, late), sound

    def _stretches(self) -> list[slice]:
        """Return the chunks between one loss and the next."""
        cuts = np.searchsorted(self._chunks, self._breaks).tolist()
        return [slice(*pair) for pair in pairwise([0, *cuts, len(self._chunks)])]


def choose_period(estimate: Estimate | None, hints: Sequence[Hint]) -> tuple[float, bool]:
    """Return the period, and whether it is only a guess."""
    for hint in hints:
        if not estimate or estimate.allows(hint):
            return hint.period, not hint.is_steady
    if not estimate:
        return float(1 / _USUAL_RATES[0]), True
    periods = sorted((float(1 / rate) for rate in _RATES), key=lambda p: abs(p - estimate.period))
    if estimate.doubt > _VAGUE * estimate.period:
        periods = [float(1 / rate) for rate in _USUAL_RATES]
    if not all(hint.is_steady for hint in hints):  # this camera keeps to no usual rate
        periods = []
    allowed = (p for p in periods if p >= estimate.shortest and estimate.allows(Hint(p)))
    return next(allowed, float(np.clip(estimate.period, _SHORTEST, _LONGEST))), True


def hint_of(samples: np.ndarray, timescale: int) -> list[Hint]:
    """Return the mean period of a track's pictures, if it has enough to tell."""
    steps = np.diff(samples["dts"])[~samples["after_gap"][1:]] / timescale
    if not len(steps) or not _SHORTEST <= steps.mean() <= _LONGEST:
        return []
    return [Hint(float(steps.mean()), bool(abs(np.median(steps) / steps.mean() - 1) < 0.05))]
