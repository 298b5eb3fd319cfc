"""Encode a stretch of pictures anew, to match the stream around it."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, cast

import av

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.splicing import Budget, CannotSplice, Scan, SplicedPacket, Splicing
from muse_video.decoding.colour import input_colour
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import FieldSetter
from muse_video.inputs.video_track import VideoTrack


class _Waiting(NamedTuple):
    """What is known of a picture that the encoder holds."""

    original: AccessUnit
    key: AccessUnit
    scan: Scan | None
    time: Fraction
    duration: Fraction


class StretchEncoder:
    """It starts with a keyframe. `like` is a unit that arrived, for it to match."""

    def __init__(
        self,
        splicing: Splicing,
        video: VideoTrack,
        first: DecodedPicture,
        like: AccessUnit,
        budget: Budget,
        first_field: int | None,
    ) -> None:
        self._splicing, self._count = splicing, 0
        self._waiting: dict[int | None, _Waiting] = {}
        like = replace(like, interlaced=first_field is not None)
        name, options, codes_fields, layout = splicing.encoder(like, budget)
        self._set_fields = FieldSetter(("tff", "bff")[first_field or 0] if codes_fields else "prog")
        self._context = context = cast(av.VideoCodecContext, av.CodecContext.create(name, "w"))
        frame = first.output
        context.width, context.height = frame.width, frame.height
        context.pix_fmt = layout or frame.format.name
        context.framerate, context.time_base = video.coded_rate, 1 / video.coded_rate
        context.bit_rate = 0
        context.options = options | ({"flags": "+ildct+ilme"} if codes_fields else {})
        context.thread_type, context.thread_count = "AUTO", 0
        self._colour = input_colour(frame, {})
        self._colour.tag(context)
        if video.aspect:
            context.sample_aspect_ratio = video.aspect
        try:
            context.open()
        except av.FFmpegError as error:
            picture = f"{frame.width}x{frame.height} {frame.format.name}"
            raise CannotSplice(f"{name} cannot match this {picture} stream") from error

    def encode(
        self, picture: DecodedPicture, key: AccessUnit, scan: Scan | None
    ) -> Iterator[SplicedPacket]:
        frame = self._set_fields(picture.to_video_frame())
        self._colour.tag(frame)
        frame.pts, frame.time_base = self._count, self._context.time_base
        self._waiting[self._count] = _Waiting(
            picture.unit, key, scan, picture.time, picture.duration
        )
        self._count += 1
        return self._packets(frame)

    def flush(self) -> Iterator[SplicedPacket]:
        return self._packets(None)

    def _packets(self, frame: av.VideoFrame | None) -> Iterator[SplicedPacket]:
        for packet in self._context.encode_lazy(frame):
            original, key, scan, time, duration = self._waiting.pop(packet.pts)
            data = self._splicing.adopt(bytes(packet), original, key)
            data = self._splicing.with_scan(data, scan) if scan else data
            yield SplicedPacket(data, time, duration, packet.is_keyframe)
