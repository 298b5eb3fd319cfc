"""Hold back the frames that damage has spoilt, until a keyframe lets the concealer revise them."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from muse_video.concealers.guard import Guarded
from muse_video.decoding.picture import NEVER_DECODED, DecodedPicture
from muse_video.frame import Frame
from muse_video.support import heap
from muse_video.support.iterators import Mapped

NOT_REPRODUCED = "did not decode a second time"

_HELD_BYTES = 48 << 20  # beyond these, frames are let go and decoded again when they are needed
_MOST_BYTES = 128 << 20  # of those that cannot be; then the oldest leave unrevised
_KEYFRAME_SAMPLES = 9_000_000  # of damaged keyframes in one run; a concealer keeps more of each
_LARGE = 2_000_000  # samples; the arrays of such a frame leave large holes in the heap
_USELESS = 0.85  # a keyframe that lost more than this tells nothing
_LEAD = 2  # intact frames before a run, which show how it began


def revised(pictures: Iterable[DecodedPicture], concealer: Guarded) -> Iterator[DecodedPicture]:
    run = _Run(concealer)
    for picture in pictures:
        yield from run.add(picture)
    yield from run.flush()


class _Run:
    def __init__(self, concealer: Guarded) -> None:
        self._concealer = concealer
        self._held: deque[DecodedPicture] = deque()
        self._newest: DecodedPicture | None = None
        self._restored: DecodedPicture | None = None
        self._released: DecodedPicture | None = None

    def add(self, picture: DecodedPicture) -> Iterator[DecodedPicture]:
        held = self._held
        if self._newest and not self._newest.resembles(picture):
            yield from self.flush()
        if picture.frame.cause:
            heap.trim()
        held.append(picture)
        self._newest = picture
        keys = self._keyframes()
        if keys and keys[-1] == len(held) - 2:
            has_many = len(keys) * picture.frame.lost.size > _KEYFRAME_SAMPLES
            if has_many or not held[-2].frame.cause:
                yield from self._revise(keys[-1])
        while len(held) > _LEAD and not any(map(self._is_spoilt, islice(held, _LEAD + 1))):
            yield self._release()
        while len(held) > _LEAD and self._is_too_long():
            if keys := [key for key in self._keyframes() if key < len(held) - 1]:
                yield from self._revise(keys[-1])
            else:
                yield self._release()

    def flush(self) -> Iterator[DecodedPicture]:
        if keys := self._keyframes():
            yield from self._revise(keys[-1])
        while self._held:
            yield self._release()

    def _release(self) -> DecodedPicture:
        picture = self._whole(self._held.popleft())
        self._released = picture
        return picture

    def _keyframes(self) -> list[int]:
        """Return the indices of those that follow a spoilt frame and can tell something."""
        held = self._held
        keys = [n for n, picture in enumerate(held) if n and picture.frame.keyframe]
        return [n for n in keys if self._is_spoilt(held[n - 1]) and _is_useful(held[n].frame)]

    def _revise(self, key: int) -> Iterator[DecodedPicture]:
        """Release the frames before a keyframe. At the very end, it also stands for the next."""
        run = [*islice(self._held, key + 1), self._held[min(key + 1, len(self._held) - 1)]]
        results = self._concealer.revise(Mapped(lambda picture: self._whole(picture).frame, run))
        heap.trim()
        for _ in range(key):
            planes, picture = next(results), self._release()
            if picture.frame.lost.size >= _LARGE:
                heap.trim()
            takes_result = picture.frame.inherited or picture.frame.cause
            yield picture.with_frame(planes=tuple(planes)) if takes_result else picture

    def _is_too_long(self) -> bool:
        """Let go of old frames that can be decoded again, and tell if that is not enough."""
        held = self._held
        sizes = [sum(plane.nbytes for plane in picture.frame.planes) for picture in held]
        excess = sum(sizes) - _HELD_BYTES
        for index, size in enumerate(sizes):
            if excess > 0 and size and (emptied := held[index].emptied()):
                held[index], excess = emptied, excess - size
        return excess > _MOST_BYTES - _HELD_BYTES or len(held) > self._concealer.lookahead

    def _whole(self, picture: DecodedPicture) -> DecodedPicture:
        if picture.frame.planes:
            return picture
        last, self._restored = self._restored, picture
        if last and last.origin and last.origin is not picture.origin:
            last.origin.rest()
        return picture.restored() or self._given_up(picture)

    def _given_up(self, picture: DecodedPicture) -> DecodedPicture:
        """Cover a picture that a replay has failed to give, and say that it is lost."""
        like = self._released or next(each for each in self._held if each.frame.planes)
        lost = np.broadcast_to(True, picture.frame.lost.shape)
        covered = replace(picture, buffer=like.buffer)
        return covered.with_frame(planes=like.frame.planes, lost=lost, cause=NOT_REPRODUCED)

    def _is_spoilt(self, picture: DecodedPicture) -> bool:
        frame = picture.frame
        if frame.coded_index == NEVER_DECODED or (frame.reference and frame.cause):
            return True
        return frame.tracer is not None if self._concealer.traced else frame.inherited


def _is_useful(key: Frame) -> bool:
    return not key.cause or key.lost[::8, ::8].mean() <= _USELESS
