"""A decoder that tells, for each packet, which picture it filled and what it left undecoded."""

from itertools import count
from typing import NamedTuple, cast

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from muse_video.decoding.signature import sign, still_signed
from muse_video.decoding.tap import Buffer, Tap
from muse_video.media.source import MAX_PIXELS, Source


class Decoded(NamedTuple):
    buffer: Buffer
    undecoded: np.ndarray  # a block mask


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

    def decode(self, packet: av.Packet | None) -> Outcome:
        """Decode a packet, or with None, give up the frames that are still held."""
        try:
            frames, failed = self.context.decode(packet), False
        except av.FFmpegError:
            frames, failed = [], True
        self._tap.check()
        if not self._allocations:
            return Outcome(None, frames, failed)
        # Beside the picture, decoders allocate substitutes for references that they miss.
        buffer, serial = self._allocations[-1 if self.context.name in ("h264", "vp9") else 0]
        self._allocations.clear()
        if self.context.name == "hevc":
            self._previous[:] = [buffer]
        undecoded = still_signed(buffer.planes[0], serial, buffer.peak)
        return Outcome(Decoded(buffer, undecoded), frames, failed)
