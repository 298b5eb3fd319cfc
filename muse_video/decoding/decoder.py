"""A decoder that tells, for each packet, which buffer it filled and what it left undecoded."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple, cast

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.codec import Codec
from muse_video.decoding import sentinel
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import Buffer
from muse_video.decoding.tap import Tap
from muse_video.frame import MAX_PIXELS
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import to_av_packet


def new_context(codec: Codec, video: VideoTrack, **options: str) -> VideoCodecContext:
    context = cast(VideoCodecContext, av.CodecContext.create(codec.name, "r"))
    context.thread_count = 1
    context.options = {"max_pixels": str(MAX_PIXELS), **options}
    codec.set_up(context, video)
    return context


class Outcome(NamedTuple):
    picture: DecodedPicture | None
    outputs: list[av.VideoFrame]  # those due for display; each has its unit's number as its pts
    failed: bool


class TappedDecoder:
    def __init__(self, codec: Codec, video: VideoTrack, **options: str) -> None:
        self._codec, self._video, self._options = codec, video, options
        self._allocations = _Allocations()
        self._open()

    def _open(self) -> None:
        options = {"flags": "+output_corrupt", "ec": "0", **self._options}
        self._context = context = new_context(self._codec, self._video, **options)
        self._tap = Tap(context, self._allocations.add)
        self._vectors = self._codec.vector_store(context)
        self._current: tuple[Buffer, int] | None = None
        self._may_hold_residual = False

    def decode(
        self, unit: AccessUnit, between_fields: Callable[[DecodedPicture], object] | None = None
    ) -> Outcome:
        """Decode a frame. If it is two fields, `between_fields` gets it after the first."""
        picture, outputs, failed = None, list[av.VideoFrame](), False
        if self._may_hold_residual and unit.random_access == RandomAccess.IDR and not unit.missing:
            outputs = self._renew()
        for slices in unit.fields:
            if picture and between_fields:
                between_fields(picture)
            data = self._codec.join(slices, () if self._current else unit.parameter_sets)
            picture, more, failed = self.send(unit, data, second_field=picture is not None)
            outputs += more
        if picture and unit.leaks_residual:
            self._may_hold_residual |= bool(picture.damage.any())
        return Outcome(picture, outputs, failed)

    def _renew(self) -> list[av.VideoFrame]:
        """Go on with a new decoder, and return the frames that the old one held."""
        outputs, depth = self.drain(), self._context.reorder_depth
        self._open()
        self._context.reorder_depth = depth
        return outputs

    def send(self, unit: AccessUnit, data: bytes, second_field: bool = False) -> Outcome:
        packet = to_av_packet(data, unit.side_data)
        packet.pts = packet.dts = unit.number
        outputs, failed = self._decode(packet)
        if made := self._allocations.take():
            # Beside the picture, decoders allocate substitutes for references that they miss.
            self._current = made[self._codec.own_allocation([b.has_type for b, _ in made])]
        elif not (second_field and self._current):
            return Outcome(None, outputs, failed)
        buffer, serial = self._current
        if self._codec.reads_undecoded:
            self._allocations.background = buffer
        undecoded = sentinel.still_there(buffer.planes[0], serial, buffer.peak)
        shown = self._context.height, self._context.width
        return Outcome(DecodedPicture.in_decoder(unit, buffer, shown, undecoded), outputs, failed)

    def drain(self) -> list[av.VideoFrame]:
        """Give up the frames that are still held."""
        return self._decode(None)[0]

    def conceal_vectors(self, picture: DecodedPicture) -> None:
        """Fill in the motion vectors of the damaged blocks, in a picture that was just decoded."""
        if self._vectors:
            lost = np.asarray(picture.damage.any(axis=1))
            buffer = picture.buffer
            self._vectors.conceal(picture.unit, buffer.address, buffer.planes[0].shape, lost)

    def _decode(self, packet: av.Packet | None) -> tuple[list[av.VideoFrame], bool]:
        try:
            return self._context.decode(packet), False
        except av.FFmpegError:
            return [], True
        finally:
            self._tap.check()


class _Allocations:
    """Prepares each new buffer. It is apart from the decoder, so that no cycle keeps that alive."""

    def __init__(self) -> None:
        self.background: Buffer | None = None  # plausible samples, in place of stale memory
        self._made: list[tuple[Buffer, int]] = []
        self._serials = count()

    def add(self, buffer: Buffer) -> None:
        if self.background:
            for plane, earlier in zip(buffer.planes, self.background.planes, strict=False):
                if plane.shape == earlier.shape:
                    plane[...] = earlier
        self._made.append((buffer, serial := next(self._serials)))
        sentinel.write(buffer.planes[0], serial, buffer.peak)

    def take(self) -> list[tuple[Buffer, int]]:
        made, self._made = self._made, []
        return made
