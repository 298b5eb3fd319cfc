"""Turn a codec's picture order count, which wraps and restarts, into positions in frames."""

from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from muse_video.decoding.coded import CodedPicture

WINDOW = 24  # pictures of look-ahead for the syntax readers
MAX_REORDER = 17  # frames between pictures that are neighbours in decoding order
MAX_STAND_INS = 16  # no decoder keeps more references; the timeline fills the rest of a burst


def unwrap(low: int, near: int, modulus: int) -> int:
    """Return the count with these low bits that is closest to `near`."""
    return near + modulus // 2 - (near + modulus // 2 - low) % modulus


class Counter:
    def __init__(self, step: int, period: Fraction) -> None:
        self.step = step  # the count's increase from one frame to the next
        self.seen: deque[int] = deque(maxlen=4 * WINDOW)
        self._period = period
        self._sequence = 0
        self._origin = self._furthest = 0.0
        self._stamped: tuple[int, Fraction] | None = None

    def restart(self, upcoming: Iterable[int]) -> None:
        """Begin a new sequence, whose first counts are `upcoming`."""
        counts = sorted(set(upcoming))
        if len(counts) > 3:
            self.step = median_low(b - a for a, b in pairwise(counts))
        self._origin = self._furthest + 1 - counts[0] / self.step
        self._sequence += 1
        self._stamped = None
        self.seen.clear()

    def place(self, picture: CodedPicture, count: int) -> CodedPicture:
        picture.position, picture.sequence = self._origin + count / self.step, self._sequence
        self._furthest = max(self._furthest, picture.position)
        self.seen.append(count)
        if picture.stamp.pts is not None:
            self._stamped = count, picture.stamp.pts
        return picture

    def continues(self, count: int, pts: Fraction | None) -> bool:
        """Tell whether a picture after a loss still belongs to the current sequence."""
        if count in self.seen or not self.seen:
            return False
        if pts is not None and self._stamped:
            frames = (pts - self._stamped[1]) / self._period
            if abs((count - self._stamped[0]) / self.step - frames) < 2:
                return True
        return -MAX_REORDER / 2 < (count - max(self.seen)) / self.step <= MAX_REORDER

    def is_stray(self, count: int, following: int) -> bool:
        """Tell whether `count` is damaged: it does not fit, and the next picture's does."""
        return self.continues(following, None) and not self.continues(count, None)
