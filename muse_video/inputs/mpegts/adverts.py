"""Tell an advert whose clock is a few seconds ahead from lost segments, which would be filled."""

from collections.abc import Iterator

from muse_video.inputs.backlog import Backlog
from muse_video.inputs.mpegts.pieces import Piece

# All in seconds:
_SHORTEST_STEP, _LONGEST_STEP = 0.5, 12.0  # a longer hole is closed, and can be withdrawn later
_LONGEST_BREAK = 300
_NEAR = 0.3


class AdvertFinder:
    """Where counters restart and the clock steps ahead, it waits to see if the clock returns.

    If so, both jumps are passed on as if they were announced.
    """

    def __init__(self) -> None:
        self._last: float | None = None  # the time of the last picture
        self._held: Backlog[Piece] | None = None
        self._left = self._elapsed = 0.0  # the time before those, and how long they last

    def feed(self, piece: Piece) -> Iterator[Piece]:
        if piece.mark:
            time = piece.mark.time
            last, self._last = time if self._last is None else self._last, time
            if self._held:
                yield from self._follow(piece, time, time - last)
            is_join = piece.counts_anew and not piece.is_announced
            if not self._held and is_join and _SHORTEST_STEP < time - last < _LONGEST_STEP:
                self._held, self._left, self._elapsed = Backlog(), last, 0.0
        if self._held:
            self._held.add(piece)
        else:
            yield piece

    def flush(self, is_advert: bool = False) -> Iterator[Piece]:
        held, self._held = self._held, None
        for number, piece in enumerate(held or ()):
            piece.is_announced |= is_advert and not number
            yield piece

    def _follow(self, piece: Piece, time: float, step: float) -> Iterator[Piece]:
        resumptions = self._left, self._left + self._elapsed
        if step < -_NEAR and any(abs(time - each) < _NEAR for each in resumptions):
            piece.is_announced = True
            yield from self.flush(is_advert=True)
        elif step > _SHORTEST_STEP or self._elapsed > _LONGEST_BREAK:
            yield from self.flush()
        else:
            self._elapsed += max(step, 0)
