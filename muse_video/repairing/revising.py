"""Hold back the frames that damage has spoilt, until a keyframe lets the concealer revise them."""

import logging
import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from tempfile import TemporaryFile, gettempdir
from typing import IO

from muse_video.concealers.guard import Guarded
from muse_video.decoding.picture import NEVER_DECODED, DecodedPicture
from muse_video.support.iterators import Mapped
from muse_video.support.libav import trim_heap

_log = logging.getLogger(__name__)
_HELD_BYTES = 48 << 20  # beyond these, frames wait in temporary files
_MOST_BYTES = 1200 << 20  # beyond these, the oldest leave unrevised
_FILE_BYTES = 64 << 20  # a file's space is free again once all its frames have left
_KEYFRAME_SAMPLES = 9_000_000  # of damaged keyframes in one run; a concealer keeps more of each
_LARGE = 2_000_000  # samples; the arrays of such a frame leave large holes in the heap
_USELESS = 0.85  # a keyframe that lost more than this tells nothing
_LEAD = 2  # intact frames before a run, which show how it began


def revised(pictures: Iterable[DecodedPicture], concealer: Guarded) -> Iterator[DecodedPicture]:
    run = _Run(concealer)
    for picture in pictures:
        yield from run.add(picture)
    yield from run.flush()


class _Held:
    """A picture in memory or in a file, and what must be known of it without a look there."""

    def __init__(self, picture: DecodedPicture, traced: bool) -> None:
        frame = picture.frame
        self.picture: DecodedPicture | None = picture
        self.size, self.is_damaged = sum(plane.nbytes for plane in frame.planes), bool(frame.cause)
        is_source = frame.coded_index == NEVER_DECODED or (frame.reference and self.is_damaged)
        self.is_spoilt = is_source or (frame.tracer is not None if traced else frame.inherited)
        self.is_useful_key = frame.keyframe and frame.lost[::8, ::8].mean() <= _USELESS

    def store(self, file: IO[bytes]) -> None:
        self._file, self._offset = file, file.seek(0, 2)
        pickle.dump(self.picture, file, pickle.HIGHEST_PROTOCOL)
        file.flush()
        self.picture = None

    def load(self) -> DecodedPicture:
        if self.picture:
            return self.picture
        self._file.seek(self._offset)
        return pickle.load(self._file)


class _Run:
    def __init__(self, concealer: Guarded) -> None:
        self._concealer, self._most_bytes = concealer, _MOST_BYTES
        self._held: deque[_Held] = deque()
        self._newest: DecodedPicture | None = None
        self._file: IO[bytes] | None = None

    def add(self, picture: DecodedPicture) -> Iterator[DecodedPicture]:
        held = self._held
        if self._newest and not self._newest.resembles(picture):
            yield from self.flush()
        if picture.frame.cause:
            trim_heap()
        held.append(_Held(picture, self._concealer.traced))
        self._newest = picture
        keys = self._keyframes()
        if keys and keys[-1] == len(held) - 2:
            has_many = len(keys) * picture.frame.lost.size > _KEYFRAME_SAMPLES
            if has_many or not held[-2].is_damaged:
                yield from self._revise(keys[-1])
        while len(held) > _LEAD and not any(each.is_spoilt for each in islice(held, _LEAD + 1)):
            yield held.popleft().load()
        longest = min(self._concealer.lookahead, self._most_bytes // held[-1].size)
        while len(held) > max(longest, _LEAD):
            if keys := [key for key in self._keyframes() if key < len(held) - 1]:
                yield from self._revise(keys[-1])
            else:
                yield held.popleft().load()
        try:
            self._store_excess()
        except OSError as error:
            _log.warning("%s: %s; fewer frames are revised", gettempdir(), error.strerror)
            self._most_bytes = _HELD_BYTES

    def flush(self) -> Iterator[DecodedPicture]:
        if keys := self._keyframes():
            yield from self._revise(keys[-1])
        while self._held:
            yield self._held.popleft().load()

    def _keyframes(self) -> list[int]:
        """Return the indices of those that follow a spoilt frame and can tell something."""
        held = self._held
        return [
            n for n, key in enumerate(held) if n and key.is_useful_key and held[n - 1].is_spoilt
        ]

    def _revise(self, key: int) -> Iterator[DecodedPicture]:
        """Release the frames before a keyframe. At the very end, it also stands for the next."""
        run = [*islice(self._held, key + 1), self._held[min(key + 1, len(self._held) - 1)]]
        load = lru_cache(maxsize=3)(_Held.load)  # since several stages ask for each
        results = self._concealer.revise(Mapped(lambda held: load(held).frame, run))
        trim_heap()
        for _ in range(key):
            planes, picture = next(results), load(self._held.popleft())
            if picture.frame.lost.size >= _LARGE:
                trim_heap()
            takes_result = picture.frame.inherited or picture.frame.cause
            yield picture.with_frame(planes=tuple(planes)) if takes_result else picture

    def _store_excess(self) -> None:
        in_memory = [each for each in self._held if each.picture]
        for each in in_memory[: -max(_HELD_BYTES // self._held[-1].size, 1)]:
            if not self._file or self._file.seek(0, 2) > _FILE_BYTES:
                self._file = TemporaryFile()  # noqa: SIM115
            each.store(self._file)
