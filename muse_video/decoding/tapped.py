"""A decoder that tells, for each packet, which picture it filled and what it left undecoded."""

import math
from collections import deque
from itertools import count
from typing import NamedTuple, cast

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from muse_video.decoding.coded import CodedPicture
from muse_video.decoding.hevc import vectors
from muse_video.decoding.signature import sign, still_signed
from muse_video.decoding.tap import Buffer, Tap
from muse_video.frame import block_grid
from muse_video.media.source import MAX_PIXELS, Source

_GUIDES = 3  # recent references whose motion may stand in for lost vectors


class Decoded(NamedTuple):
    buffer: Buffer
    undecoded: np.ndarray  # a block mask
    shown: tuple[int, ...]  # the height and width after cropping


class Outcome(NamedTuple):
    picture: Decoded | None
    frames: list[av.VideoFrame]  # those due for display
    failed: bool


def new_context(codec: str, source: Source | None = None, **options: str) -> VideoCodecContext:
    """Return a one-thread decoder. With a `source`, it is set up for that file's own packets."""
    context = cast(VideoCodecContext, av.CodecContext.create(codec, "r"))
    context.thread_count = 1
    context.options = {"flags": "+output_corrupt", "max_pixels": str(MAX_PIXELS)} | options
    if source:
        context.extradata = source.extradata or None
        context.width, context.height = source.size
        context.codec_tag = source.codec_tag
    return context


class TappedDecoder:
    def __init__(self, context: VideoCodecContext) -> None:
        context.options = context.options | {"ec": "0"}
        self.context = context
        allocations: list[tuple[Buffer, int]] = []
        serials = count()
        previous: list[Buffer] = []  # the last picture, for HEVC
        self._current: tuple[Buffer, int] | None = None
        self._references: deque[Buffer] = deque(maxlen=_GUIDES)

        def allocated(buffer: Buffer) -> None:
            # HEVC filters across the edge of a lost block, so it must hold something plausible.
            if previous and previous[0].planes[0].shape == buffer.planes[0].shape:
                for plane, earlier in zip(buffer.planes, previous[0].planes, strict=False):
                    if plane.shape == earlier.shape:
                        plane[...] = earlier
            allocations.append((buffer, serial := next(serials)))
            sign(buffer.planes[0], serial, buffer.peak)

        self._allocations, self._previous = allocations, previous
        self._tap = Tap(context, allocated)

    def decode(self, packet: av.Packet | None, second_field: bool = False) -> Outcome:
        """Decode a packet, or with None, give up the frames that are still held."""
        try:
            frames, failed = self.context.decode(packet), False
        except av.FFmpegError:
            frames, failed = [], True
        self._tap.check()
        if self._allocations:
            # Beside the picture, decoders allocate substitutes for references that they miss.
            self._current = self._allocations[-1 if self.context.name in ("h264", "vp9") else 0]
            self._allocations.clear()
        elif not (second_field and self._current):
            return Outcome(None, frames, failed)
        buffer, serial = self._current
        if self.context.name == "hevc":
            self._previous[:] = [buffer]
        undecoded = still_signed(buffer.planes[0], serial, buffer.peak)
        shown = self.context.height, self.context.width
        return Outcome(Decoded(buffer, undecoded, shown), frames, failed)

    def guess_lost_motion(self, coded: CodedPicture, buffer: Buffer) -> None:
        """Fill in the vectors that the picture just decoded has lost, and remember it."""
        if not (coded.vector_size and coded.reference):
            return
        shape, lost = buffer.planes[0].shape, coded.lost_vectors
        if lost is not None and lost.shape == block_grid(shape):
            units = math.prod(block_grid(shape, coded.unit[0]))
            guides = () if coded.entry_point else self._references
            alike = [guide for guide in guides if guide.planes[0].shape == shape]
            own, *earlier = (
                self._tap.hevc_motion(each, units, coded.vector_size) for each in (buffer, *alike)
            )
            if own:
                vectors.guess(own, lost, [m for m in earlier if m and m.order != own.order])
        self._references.append(buffer)
