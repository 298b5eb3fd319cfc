"""The time that a concealer spends on each frame."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from muse_video.frame import Frame

Item = TypeVar("Item")


class Stopwatch:
    def __init__(self) -> None:
        self._seconds: defaultdict[int, float] = defaultdict(float)

    @contextmanager
    def on(self, *frames: Frame) -> Iterator[None]:
        """Share the time evenly among the frames."""
        start = time.perf_counter()
        yield
        share = (time.perf_counter() - start) / len(frames)
        for frame in frames:
            self._seconds[key_of(frame)] += share

    def over(self, items: Iterator[Item], frame_of: Callable[[Item], Frame]) -> Iterator[Item]:
        """Count the time that each item takes to come."""
        start = time.perf_counter()
        for item in items:
            self._seconds[key_of(frame_of(item))] += time.perf_counter() - start
            yield item
            start = time.perf_counter()

    def take(self, frame: Frame) -> float:
        return self._seconds.pop(key_of(frame), 0.0)


def key_of(frame: Frame) -> int:
    """Inside the decoding loop only the coded_index is final, and some frames have none."""
    return frame.coded_index if frame.coded_index >= 0 else -1 - frame.index
