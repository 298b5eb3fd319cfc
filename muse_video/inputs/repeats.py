"""Find the stretches of an input that come a second time, however long they are."""

import zlib
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from muse_video.inputs.backlog import Backlog

Item = TypeVar("Item")

_JUMP = 1.0  # seconds from one picture to the next, at which the clock may be another
_MOST_UNKNOWN = 8  # pictures in a row, that damage to one of the two copies can explain
_CHUNK, _CHUNKS = 4096, 1024  # 32 MB of digests, for 16 hours of video and sound


class Mark(NamedTuple):
    """What an item is known by.

    Attributes:
        time: In seconds. That of a picture rises in decoding order.
        is_unique: No intact track holds it twice.
    """

    time: float
    digest: int
    is_unique: bool = True


@dataclass(slots=True, eq=False)
class Entry(Generic[Item]):
    """Without a mark, it goes with the last entry of its track."""

    item: Item
    track: int
    mark: Mark | None
    is_repeat: bool = False


class RepeatFinder(Generic[Item]):
    """Passes entries on in their order, with `is_repeat` set.

    A sender that restarts can send the same bytes with the same timestamps, such as a test card or
    silence. So from a known entry on, all wait until the video goes on from where it had been.
    """

    def __init__(self, video: int) -> None:
        self._video = video
        self._history = _History()
        self._recent: deque[Mark] = deque(maxlen=3)  # the last pictures that are no repeat
        self._has_gone_back = False  # the last jump of the clock did
        self._suspect: _Suspect[Item] | None = None
        self._in_repeat: dict[int, bool] = {}  # by track

    def feed(self, entry: Entry[Item]) -> Iterator[Entry[Item]]:
        mark = entry.mark
        is_known = mark is not None and mark in self._history
        if not self._suspect and mark and is_known and mark.is_unique:
            self._suspect = _Suspect()
        if not (suspect := self._suspect):
            yield self._passed(entry, is_repeat=False)
            return
        suspect.add(entry, is_known)
        if not (mark and self._recent and entry.track == self._video):
            return
        if mark == self._recent[-1] or (not is_known and mark.time > self._reached):
            suspect.pictures[True] += is_known
            yield from self._settle(suspect.is_mostly_known)
            return
        suspect.pictures[is_known] += 1
        suspect.unknown_run = 0 if is_known else suspect.unknown_run + 1
        if suspect.unknown_run > _MOST_UNKNOWN:
            yield from self._settle(is_repeat=False)

    def flush(self) -> Iterator[Entry[Item]]:
        if suspect := self._suspect:
            # The input may end within a picture of the repeat, which then is not known.
            suspect.extend(self._video)
            yield from self._settle(suspect.is_mostly_known)

    @property
    def _reached(self) -> float:
        """The video's time. A scrap of an early picture, at a repeat's edge, does not count."""
        return max(mark.time for mark in self._recent)

    def _settle(self, is_repeat: bool) -> Iterator[Entry[Item]]:
        suspect, self._suspect = self._suspect, None
        assert suspect
        if not is_repeat:
            self._history = _History()
        for number, entry in enumerate(suspect.entries):
            yield self._passed(entry, is_repeat and suspect.spans(entry.track, number))

    def _passed(self, entry: Entry[Item], is_repeat: bool) -> Entry[Item]:
        if entry.mark:
            self._in_repeat[entry.track] = is_repeat
        entry.is_repeat = self._in_repeat.get(entry.track, False)
        if entry.mark and not is_repeat:
            if entry.track == self._video:
                self._follow_clock(entry.mark)
            self._history.add(entry.mark)
        return entry

    def _follow_clock(self, picture: Mark) -> None:
        """An advert that is shown twice is no repeat, so only the present clock is remembered."""
        before = self._reached if self._recent else picture.time
        self._recent.append(picture)
        step = self._reached - before
        if step < -_JUMP or (step > _JUMP and self._has_gone_back):
            self._history, self._has_gone_back = _History(), step < 0


class _Suspect(Generic[Item]):
    """Entries that may be a repeat."""

    def __init__(self) -> None:
        self.pictures: Counter[bool] = Counter()  # by whether they are known
        self.unknown_run = 0
        self.entries = Backlog[Entry[Item]]()
        self._known: dict[int, range] = {}  # by track, from its first known entry to its last

    def add(self, entry: Entry[Item], is_known: bool) -> None:
        number = self.entries.count
        self.entries.add(entry)
        if is_known:
            first = self._known[entry.track].start if entry.track in self._known else number
            self._known[entry.track] = range(first, number + 1)

    @property
    def is_mostly_known(self) -> bool:
        return self.pictures[True] >= self.pictures[False]

    def extend(self, track: int) -> None:
        if known := self._known.get(track):
            self._known[track] = range(known.start, self.entries.count)

    def spans(self, track: int, number: int) -> bool:
        return number in self._known.get(track, ())


class _History:
    """A set of marks, in eight bytes each."""

    def __init__(self) -> None:
        self._recent: dict[int, float] = {}  # each digest's time
        self._chunks: deque[tuple[float, float, np.ndarray]] = deque(maxlen=_CHUNKS)

    def add(self, mark: Mark) -> None:
        self._recent[mark.digest] = mark.time
        if len(self._recent) == _CHUNK:
            times = self._recent.values()
            self._chunks.append((min(times), max(times), np.array(list(self._recent), np.int64)))
            self._recent = {}

    def __contains__(self, mark: Mark) -> bool:
        time, digest, _ = mark
        return digest in self._recent or any(
            digest in digests for first, last, digests in self._chunks if first <= time <= last
        )


def digest_of(track: int, pts: float, data: bytes) -> int:
    return hash((track, pts, len(data), zlib.crc32(data)))
