"""Conceal in the time that a latency leaves: with the chosen method, or else a cheaper one."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from statistics import median_high

import numpy as np

from muse_video.concealers.contract import Concealer
from muse_video.concealers.guard import Guarded, key_of
from muse_video.concealers.samples import drifting_waves
from muse_video.errors import MuseVideoError
from muse_video.frame import Frame, Neighbour, Planes

_log = logging.getLogger(__name__)
_CHEAPER = "auto:fast=true", "copy"
_TRIAL_SHAPE = 144, 256
_MOST_SCALING = 8  # of a trial's cost; methods work on large pictures at a reduced size
# Multiples of what a call took, after which a method that was slow gets another chance
_MEMORY, _MEMORY_OF_CHEAPER = 300, 30
_MARGIN = 1.25  # for calls that take longer than the last ones
_REMEMBERED = 256  # frames, whose method can still be asked for


class _Method:
    """A concealer, and how long it takes."""

    def __init__(self, concealer: str | Concealer) -> None:
        self._guarded = Guarded(concealer)
        self.spec = self._guarded.spec
        self._costs: deque[tuple[float, float]] = deque(maxlen=3)  # expiry, and seconds
        self._is_cheaper = self.spec in _CHEAPER  # so that trying it risks little
        self.trial_cost = 0.0

    def rehearse(self) -> None:
        scene = partial(drifting_waves, shape=_TRIAL_SHAPE)
        frame = scene(0, lost=np.s_[_TRIAL_SHAPE[0] // 4 :])
        neighbours = [Neighbour(scene(time), time) for time in (-1, -2)]
        for others in ([], neighbours):  # which loads and compiles what it needs
            self._guarded.fill(scene(0, lost=np.s_[0, 0]), others)
        start = time.monotonic()
        self._guarded.fill(frame, neighbours)
        self.trial_cost = time.monotonic() - start

    def cost(self, frame: Frame) -> float:
        """Return the seconds to allow for a frame."""
        recent = [cost for expiry, cost in self._costs if time.monotonic() < expiry]
        if self._is_cheaper:
            return _MARGIN * median_high(recent or [self.trial_cost])
        scaling = min(frame.lost.size / math.prod(_TRIAL_SHAPE), _MOST_SCALING)
        return _MARGIN * max([self.trial_cost * scaling, *recent])

    def fill(self, frame: Frame, neighbours: list[Neighbour], lone_field: bool) -> Planes:
        start = time.monotonic()
        planes = self._guarded.fill(frame, neighbours, lone_field)
        cost = time.monotonic() - start
        memory = _MEMORY_OF_CHEAPER if self._is_cheaper else _MEMORY
        self._costs.append((start + memory * cost, cost))
        return planes


class Paced(Guarded):
    """`time_left` gives the seconds that the frame in hand may take. No frame is revised."""

    def __init__(self, concealer: str | Concealer, time_left: Callable[[], float]) -> None:
        super().__init__(concealer)
        if self.windows:
            raise MuseVideoError(f"{self.name} takes a whole clip, so it cannot keep a latency")
        self.lookahead, self.traced, self._time_left = 0, False, time_left
        self._methods = [_Method(concealer), *(_Method(s) for s in _CHEAPER if s != self.spec)]
        self._used: dict[int, str] = {}
        self._announced: set[_Method] = set()

    def rehearse(self) -> None:
        """Time each method on a small picture, so that the first damage brings no surprise."""
        for method in self._methods:
            method.rehearse()

    def fill(self, frame: Frame, neighbours: list[Neighbour], lone_field: bool = False) -> Planes:
        left, chosen = self._time_left(), self._methods[0]
        cheapest = min(self._methods, key=lambda each: each.trial_cost)
        method = next((each for each in self._methods if each.cost(frame) <= left), cheapest)
        if method is not chosen and method not in self._announced:
            self._announced.add(method)
            _log.warning(
                "concealment falls behind, so %s takes the place of %s where time is short",
                method.spec,
                chosen.spec,
            )
        self._used[key_of(frame)] = method.spec
        if len(self._used) > _REMEMBERED:
            del self._used[next(iter(self._used))]
        return method.fill(frame, neighbours, lone_field)

    def method_of(self, frame: Frame) -> str:
        """Return the spec of what concealed a recent frame."""
        return self._used.get(key_of(frame), self._methods[0].spec)
