"""Decode pictures under a candidate, within a budget for the whole search."""

import weakref
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.h264.settings import DECODER, Settings, parameter_sets
from muse_video.codecs.nal_units import join_nal_units
from muse_video.decoding import sentinel
from muse_video.decoding.planes import Buffer
from muse_video.decoding.tap import Tap
from muse_video.frame import Planes
from muse_video.packet import to_av_packet
from muse_video.recovery.guessing.h264.slices import Picture

# The work of a trial, in about microseconds. No clock is read, so that guesses can be repeated.
_PER_DECODER, _PER_NEW_MB = 400, 0.6  # to make a decoder, with its tables
_PER_ALLOCATED_MB, _PER_DECODED_MB, _PER_BYTE = 0.3, 0.7, 0.08
_USUAL_MBS = 8160  # a trial that stops far short of this many has not read all its bytes


class OutOfBudget(Exception):
    """The search has done as much work as it may."""


class Budget:
    def __init__(self, seconds: float) -> None:
        self._whole = self._left = seconds * 1e6

    def renew(self) -> None:
        self._left = self._whole

    def limit(self, seconds: float) -> None:
        self._left = min(self._left, seconds * 1e6)

    def spend(self, microseconds: float) -> None:
        self._left -= microseconds
        if self._left < 0:
            raise OutOfBudget


class Decoded(NamedTuple):
    buffer: Buffer
    macroblocks: int  # that were written, in both fields
    failed: bool


class TrialDecoder:
    def __init__(self, settings: Settings, budget: Budget, unfiltered: str = "all") -> None:
        """`unfiltered` is the pictures without a loop filter, by FFmpeg's name for them."""
        budget.spend(_PER_DECODER + _PER_NEW_MB * settings.macroblocks)
        self._settings, self._budget = settings, budget
        self._context = cast(VideoCodecContext, av.CodecContext.create(DECODER, "r"))
        self._context.thread_count = 1
        self._context.options = {"err_detect": "explode", "ec": "0", "skip_loop_filter": unfiltered}
        self._preceding = parameter_sets(settings)
        latest: list[Buffer] = []

        def allocated(buffer: Buffer) -> None:
            sentinel.write(buffer.planes[0], 0, buffer.peak)
            latest[:] = [buffer]

        self._latest, self._tap = latest, Tap(self._context, allocated)
        weakref.finalize(self, latest.clear)  # the callback lives on until cycles are collected

    def decode(self, picture: Picture) -> Decoded | None:
        """Return None if the decoder did not get as far as to allocate a frame."""
        data = join_nal_units([*self._preceding, *(each.data for each in picture)])
        self._preceding, failed = [], False
        try:
            self._context.decode(to_av_packet(data))
        except av.FFmpegError:
            failed = True
        self._tap.check()
        if not self._latest:
            return None
        buffer = self._latest[0]
        undecoded = sentinel.still_there(buffer.planes[0], 0, buffer.peak)
        count, size = np.count_nonzero(~undecoded) // 2, self._settings.macroblocks
        parsing = _PER_BYTE * len(data) * min(count / min(size, _USUAL_MBS), 1)
        self._budget.spend(_PER_ALLOCATED_MB * size + _PER_DECODED_MB * count + parsing)
        return Decoded(buffer, int(count), failed)


def decoded_planes(
    settings: Settings, pictures: Iterable[Picture], budget: Budget, unfiltered: str
) -> Iterator[Planes]:
    """Yield the frame of each picture, until one fails. A first field's is yet to be finished."""
    decoder = TrialDecoder(settings, budget, unfiltered)
    for picture in pictures:
        if not (decoded := decoder.decode(picture)) or decoded.failed:
            return
        yield decoded.buffer.planes
