"""A picture's place in the output."""

from fractions import Fraction
from typing import NamedTuple

from muse_video.timing.cadence import Cadence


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
