"""Decide which of a sequence of units are lost."""

from abc import ABC, abstractmethod

import numpy as np

from muse_video.errors import MuseVideoError


class Channel(ABC):
    """Counts what it was sent and what it lost."""

    sent = lost = 0

    def draw(self, count: int) -> np.ndarray:
        """Return True for each of the next `count` units that is lost."""
        losses = self._next(count)
        self.sent += count
        self.lost += int(losses.sum())
        return losses

    @abstractmethod
    def _next(self, count: int) -> np.ndarray: ...


class Independent(Channel):
    def __init__(self, rate: float, random: np.random.Generator) -> None:
        self._rate, self._random = rate, random

    def _next(self, count: int) -> np.ndarray:
        return self._random.random(count) < self._rate


class GilbertElliott(Channel):
    """A good and a bad state, each held for a geometrically distributed time."""

    def __init__(self, rate: float, burst: float, random: np.random.Generator) -> None:
        if rate > burst / (burst + 1):
            raise MuseVideoError(
                f"bursts of {burst:g} cannot lose more than {burst / (burst + 1):.0%}"
            )
        self._leave = {True: 1 / burst, False: min(rate / (1 - rate) / burst, 1.0)}
        self._random = random
        self._bad = bool(random.random() < rate)
        self._left = int(random.geometric(self._leave[self._bad]))

    def _next(self, count: int) -> np.ndarray:
        losses, at = np.zeros(count, bool), 0
        while at + self._left <= count:
            losses[at : at + self._left] = self._bad
            at, self._bad = at + self._left, not self._bad
            self._left = int(self._random.geometric(self._leave[self._bad]))
        losses[at:] = self._bad
        self._left -= count - at
        return losses


class Trace(Channel):
    """Replays recorded losses, and starts over at their end."""

    def __init__(self, losses: np.ndarray, offset: int) -> None:
        self._losses, self._offset = losses, offset % len(losses)

    def _next(self, count: int) -> np.ndarray:
        return self._losses[(self._offset + self.sent + np.arange(count)) % len(self._losses)]
