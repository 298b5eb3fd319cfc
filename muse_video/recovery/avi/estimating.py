"""Estimate what a hole held, where no index tells."""

from collections.abc import Iterable, Sequence

import numpy as np

from muse_video.inputs.avi.chunks import HEADER_BYTES
from muse_video.inputs.avi.streams import AUDIO, VIDEO, Stream

_WINDOW = 200  # chunks on either side of a hole


class Estimator:
    """`breaks` are the numbers of the chunks that come after holes."""

    def __init__(
        self, chunks: np.ndarray, streams: Sequence[Stream], breaks: Iterable[int]
    ) -> None:
        self._streams, self._sizes = streams, chunks["size"]
        self._numbers = chunks["id"].astype("S2").astype(int)
        self._breaks = np.array(sorted({0, *breaks, len(chunks)}))
        self._video = next((n for n, stream in enumerate(streams) if stream.type == VIDEO), 0)
        count, length = int((self._numbers == self._video).sum()), streams[self._video].length
        self._missing = length - count if length >= count else float("inf")
        self._ticks_a_byte = count / (self._sizes.sum() + HEADER_BYTES * len(chunks))

    def lost_ticks(self, n: int, size: int) -> dict[int, float]:
        """Return by stream how much time was lost in `size` bytes before chunk `n`."""
        frames = min(round(size * self._ticks_a_byte), self._missing)
        self._missing -= frames
        lost = {self._video: frames}
        place = int(self._breaks.searchsorted(n))
        first = max(self._breaks[max(place - 1, 0)], n - _WINDOW)
        last = min(self._breaks[min(place + 1, len(self._breaks) - 1)], n + _WINDOW)
        numbers, period = self._numbers[first:last], float(self._streams[self._video].tick)
        pictures = np.cumsum(numbers == self._video) * period
        for number, stream in enumerate(self._streams):
            own = np.flatnonzero(numbers == number)
            if stream.type != AUDIO or not len(own):
                continue
            # A writer keeps the sound about as far ahead of the pictures after the hole as before.
            ticks = np.array([stream.ticks(each) for each in self._sizes[first + own].tolist()])
            leads = (np.cumsum(ticks) - ticks) * float(stream.tick) - pictures[own]
            before, after = leads[own < n - first], leads[own >= n - first]
            slip = before.mean() - after.mean() if len(before) and len(after) else 0
            usual = float(np.median(ticks)) or 1
            lost[number] = max(round((frames * period + slip) / stream.tick / usual), 0) * usual
        return lost
