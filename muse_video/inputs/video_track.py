"""Choose an input's video, and describe it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import av
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from muse_video.errors import MuseVideoError
from muse_video.inputs.latency import Latency
from muse_video.inputs.mpegts.services import Service
from muse_video.inputs.options import DEFAULT_RATE, InputOptions, check_size, parse_rate
from muse_video.inputs.probe import fraction

COLOUR_TAGS = ("colorspace", "color_range", "color_primaries", "color_trc")
_BOTTOM_FIRST = (3, 5)  # AVFieldOrder, as FFmpeg's filters read it
LONGEST_PERIOD = 86400  # seconds from one picture to the next; more is a damaged field


@dataclass(frozen=True)
class VideoTrack:
    """What the probe found. The attributes without a comment are those of FFmpeg's stream."""

    index: int
    codec: str
    codec_tag: str
    extradata: bytes
    size: tuple[int, int]  # width and height
    aspect: Fraction | None  # of a sample
    colour: dict[str, int]  # by the names in COLOUR_TAGS
    field_order: int
    reorder_depth: int
    rate: Fraction  # frames a second
    coded_rate: Fraction  # as the codec's headers have it, before any pulldown
    time_base: Fraction
    framed: bool  # each packet is one picture
    clock_may_jump: bool  # as in a stream that was sent, and unlike a file with an index
    name: str = ""  # of the input, for messages
    latency: Latency = field(default_factory=Latency, compare=False)

    @property
    def interlaced(self) -> bool:
        return self.field_order > 1  # AVFieldOrder: 0 unknown, 1 progressive

    @property
    def first_field(self) -> str:
        return "bff" if self.field_order in _BOTTOM_FIRST else "tff"


def choose_video(
    path: Path, streams: Sequence[Stream], wanted: int | None, services: Sequence[Service] = ()
) -> VideoStream:
    """Unless one is `wanted`, take the largest, of those whose programme has sound if any has."""
    videos = [
        stream
        for stream in streams
        if isinstance(stream, VideoStream) and Disposition.attached_pic not in stream.disposition
    ]
    if not videos:
        raise MuseVideoError(f"{path} has no video stream")
    if wanted is not None:
        if not 0 <= wanted < len(videos):
            raise MuseVideoError(f"{path} has no video {wanted}; it has 0 to {len(videos) - 1}")
        videos = [videos[wanted]]
    if not (videos := [stream for stream in videos if stream.codec_context is not None]):
        raise MuseVideoError(f"{path}: there is no decoder for its video")
    moving = [stream for stream in videos if stream.frames != 1]  # a motion photo has a still too
    sounds = {s.id for s in streams if isinstance(s, av.AudioStream) and s.start_time is not None}
    heard = {pid for each in services if sounds & each.components.keys() for pid in each.components}
    with_sound = [stream for stream in videos if stream.id in heard and stream.codec_context.width]
    largest = max(
        with_sound or moving or videos, key=lambda s: s.codec_context.width * s.codec_context.height
    )
    check_size(path, largest.codec_context.width, largest.codec_context.height)
    return largest


def describe_video(stream: VideoStream, options: InputOptions, framed: bool) -> VideoTrack:
    context, rate = stream.codec_context, _rate(stream, options)
    return VideoTrack(
        index=stream.index,
        codec=context.codec.canonical_name,
        codec_tag=_codec_tag(stream),
        extradata=context.extradata or b"",
        size=(context.width, context.height),
        aspect=fraction(stream.sample_aspect_ratio),
        colour={name: getattr(context, name) for name in COLOUR_TAGS},
        field_order=context.field_order,
        reorder_depth=context.reorder_depth,
        rate=rate,
        coded_rate=rate if options.rate else fraction(context.framerate) or rate,
        time_base=time_base_of(stream),
        framed=framed,
        clock_may_jump=has_flag(stream.container, av.format.Flags.ts_discont),
    )


def time_base_of(stream: Stream) -> Fraction:
    return fraction(stream.time_base) or Fraction(1, 90000)


def has_flag(container: av.container.Container, flag: av.format.Flags) -> bool:
    return flag in av.format.Flags(container.format.flags)


def _rate(stream: VideoStream, options: InputOptions) -> Fraction:
    if stream.container.format.name == "rawvideo":
        return 1 / time_base_of(stream)
    timed = not has_flag(stream.container, av.format.Flags.no_timestamps)
    if options.rate and not timed:
        return parse_rate(options.rate)
    declared = stream.guessed_rate if timed else stream.codec_context.framerate
    rates = fraction(declared), fraction(stream.average_rate)
    return next((rate for rate in rates if rate and 1 / LONGEST_PERIOD < rate < 1000), DEFAULT_RATE)


def _codec_tag(stream: VideoStream) -> str:
    try:
        return stream.codec_context.codec_tag
    except UnicodeDecodeError:
        return "\0" * 4
