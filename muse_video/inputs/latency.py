"""How long a picture may take from the input to the output, and how that time is shared out."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple, TypeVar

from muse_video.errors import MuseVideoError
from muse_video.support.feed import Feed
from muse_video.support.iterators import with_upcoming, with_upcoming_until

Item = TypeVar("Item")

# Until which share of the latency, from a picture's arrival, each stage waits for later ones.
REORDERING = 0.08  # of packets
HEADERS = 0.16
TIMESTAMPS = 0.4
NEIGHBOURS = 0.48
REPAIR = 0.5  # of a lost packet, in a stream that has repair packets
CONCEALED = 0.7  # the rest is for encoding, and for the wait until a picture is known to be whole
SOUND = 0.1  # how long it waits after its picture, where its timestamps are in doubt
FILLS_SOUND = 2  # the least latency in seconds; a fill needs the sound after the gap, and time

_LONGEST = 60  # seconds
_REORDERING_PATIENCE, _REPAIR_PATIENCE, _PROBE_PATIENCE = 2.0, 10.0, 1.0  # seconds, at most


class Patience(NamedTuple):
    """For how many seconds a missing packet is waited for."""

    reordering: float
    repair: float


class Latency:
    """Without `seconds`, every stage looks as far ahead as it likes.

    Attributes:
        feed: What tells when the input's bytes arrived.
        held: For how long the bytes in hand were then held, for the sake of a missing packet.
        lateness: How long after its arrival the last picture was written.
    """

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not 0 < seconds <= _LONGEST:
            raise MuseVideoError(f"the latency must be above 0 and at most {_LONGEST} seconds")
        self.seconds = seconds or math.inf
        self.is_bounded = seconds is not None
        self.feed: Feed | None = None
        self.held = self.lateness = self._arrival = 0.0
        self._in_hand = threading.local()  # the arrival of the picture that each thread works on

    def __reduce__(self) -> tuple[type["Latency"], tuple[()]]:
        """Times of arrival mean nothing in another process."""
        return Latency, ()

    def stop(self) -> None:
        """End a pipe or a socket after what has arrived."""
        if self.feed:
            self.feed.stop()

    @property
    def packet_patience(self) -> Patience:
        reordering = min(REORDERING * self.seconds, _REORDERING_PATIENCE)
        return Patience(reordering, min(REPAIR * self.seconds, _REPAIR_PATIENCE))

    @property
    def probe_patience(self) -> float:
        """For how many seconds an input is watched at least, unless enough of it comes sooner."""
        if not self.feed:  # a file gives the same head, however slowly it is read
            return math.inf
        return min(HEADERS * self.seconds, _PROBE_PATIENCE)

    def arrival(self, rate: Fraction) -> float:
        """Return when the picture that has just been read arrived, by `time.monotonic`."""
        if not self.is_bounded:
            return 0.0
        # What comes faster than it plays is not late before its turn.
        turn = self._arrival + float(1 / rate) if not self.feed or self.feed.is_ahead else 0.0
        arrived = self.feed.arrival - self.held if self.feed else time.monotonic()
        self._arrival = max(arrived, turn)
        return self._arrival

    def look_ahead(
        self, items: Iterable[Item], count: int, share: float, arrival: Callable[[Item], float]
    ) -> Iterator[tuple[Item, deque[Item]]]:
        """Like `with_upcoming`, but each item waits only for a `share` of the latency.

        One whose `arrival` is 0 does not wait.
        """
        pairs = with_upcoming(items, count)
        if self.is_bounded and count:
            wait = share * self.seconds
            pairs = with_upcoming_until(items, count, lambda item: arrival(item) + wait)
        for pair in pairs:
            if known := arrival(pair[0]):
                self._in_hand.arrival = known
            yield pair

    def time_to_conceal(self) -> float:
        """Return the seconds that are left for the picture that `look_ahead` gave this thread."""
        now = time.monotonic()
        waited = now - getattr(self._in_hand, "arrival", now)
        encoder_backlog = self.lateness - CONCEALED * self.seconds
        return CONCEALED * self.seconds - waited - max(encoder_backlog, 0)
