"""Find where a programme's clock starts anew, and tell that from an outage or a wrong timestamp."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from muse_video.inputs.mpegts.pieces import Piece

_WITNESSES = 3  # pictures that must agree on a step back
_MOST_HELD = 256  # pieces that wait for them
# All in seconds:
_JUMP = 1.0
_LONG_STEP = 0.5  # more than pulldown or a variable rate explain
_NEAR = 0.25  # to where a clock was left
_LONGEST_SLACK = 5.0  # between the length of an advert and that of what it replaces
_LONGEST_OUTAGE = 600  # after which counters that start at 0 mean another sender


class _Left(NamedTuple):
    """A time base that may be resumed."""

    time: float  # that its next picture would have had
    elapsed: float  # in all time bases until then


class TimeBases:
    """Sets the `jump` of each piece that starts one, by the DTS of the video.

    A step ahead is an outage, unless it is announced or resumes an earlier time base.
    """

    def __init__(self, period: float) -> None:
        self._recent: deque[float] = deque(maxlen=5)  # the times of the last pictures
        self._steps: deque[float] = deque([period], maxlen=9)
        self._elapsed = 0.0
        self._left: deque[_Left] = deque(maxlen=32)
        self._held: list[Piece] = []  # from a step back on

    def feed(self, piece: Piece) -> Iterator[Piece]:
        if not (self._held or self._steps_back(piece)):
            yield self._judged(piece)
            return
        self._held.append(piece)
        times = [each.mark.time for each in self._held if each.mark]
        if len(times) == _WITNESSES or len(self._held) == _MOST_HELD:
            yield from self.flush()

    def flush(self) -> Iterator[Piece]:
        held, self._held = self._held, []
        times = [each.mark.time for each in held if each.mark]
        if len(times) == _WITNESSES and all(abs(b - a) <= _JUMP for a, b in pairwise(times)):
            self._start_anew(held[0], times[0])
        yield from held[:1]
        yield from map(self._judged, held[1:])

    def _steps_back(self, piece: Piece) -> bool:
        if not piece.mark or piece.is_announced or len(self._recent) < _WITNESSES:
            return False
        return piece.mark.time < min(self._recent) - _JUMP

    def _judged(self, piece: Piece) -> Piece:
        if not piece.mark:
            return piece
        time, period = piece.mark.time, median_low(self._steps)
        step = time - self._recent[-1] if self._recent else period
        is_announced = piece.is_announced and not 0 < step < 1.5 * max(self._usual_steps())
        is_restart = piece.counts_anew and step > _LONGEST_OUTAGE
        is_restart |= piece.has_new_source and step < 0
        if is_announced or is_restart or (step > _LONG_STEP and self._resumes(time, step)):
            self._start_anew(piece, time)
        else:
            self._recent.append(time)
            self._steps += [step] * (0 < step < _JUMP)
            self._elapsed += step
            piece.follows_outage = piece.pat_jumps and step > _LONG_STEP
        return piece

    def _usual_steps(self) -> list[float]:
        """Pulldown has two."""
        return sorted(self._steps)[: len(self._steps) * 3 // 4 + 1]

    def _resumes(self, time: float, step: float) -> bool:
        """An advert is either put into a programme, or in the place of a part of it."""
        slack = min(max(step / 4, _NEAR), _LONGEST_SLACK)
        for left in self._left:
            by_now = left.time + self._elapsed - left.elapsed + median_low(self._steps)
            if abs(time - left.time) < _NEAR or abs(time - by_now) < slack:
                self._left.clear()
                return True
        return False

    def _start_anew(self, piece: Piece, time: float) -> None:
        period = median_low(self._steps)
        expected = self._recent[-1] + period
        piece.jump = time - expected
        self._elapsed += period
        self._left.append(_Left(expected, self._elapsed))
        self._recent.clear()
        self._recent.append(time)
