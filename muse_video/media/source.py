"""Open an input file safely, choose its video, and describe it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from muse_video.errors import MuseVideoError

MAX_PIXELS = 8192 * 8192
DEFAULT_RATE = Fraction(25)
_MAX_READ_ERRORS = 1000  # in a row; a demuxer that fails this often is not advancing
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}  # FFmpeg would render these as video
# PyAV 18 raises on a tag that is not UTF-8 unless told not to; 19 never does.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}
_LISTS = {"hls", "dash", "concat", "sdp", "imf"}


@dataclass(frozen=True)
class InputOptions:
    """What a file cannot say about itself.

    Attributes:
        size: "WIDTHxHEIGHT" of a raw .yuv file.
        pixel_format: The layout of a raw .yuv file, "yuv420p" by default. Other files are
            converted to it.
        rate: Frames a second, for a file without timestamps.
        video: Which video stream to take, from 0. The default is the largest picture.
    """

    size: str | None = None
    pixel_format: str | None = None
    rate: str | None = None
    video: int | None = None

    def __post_init__(self) -> None:
        try:
            av.VideoFormat(self.pixel_format or "yuv420p")
        except ValueError:
            raise MuseVideoError(f"unknown pixel format {self.pixel_format!r}") from None


class Source:
    """An input file and its chosen video stream. It holds nothing open."""

    def __init__(self, path: str | Path, options: InputOptions | None = None) -> None:
        self.path, self.options = Path(path), options or InputOptions()
        self._raw = self.path.suffix.lower() == ".yuv"
        _check_file(self.path)
        with self.open() as container:
            self.format = container.format.name
            if self.format in _TEXT_FORMATS | _LISTS:
                raise MuseVideoError(f"{self.path} is text or a playlist, not a video file")
            stream = self._choose(container)
            context = stream.codec_context
            self.index, self.stream_id = stream.index, stream.id
            self.codec = context.codec.canonical_name
            self.extradata = context.extradata or b""
            self.reorder_depth, self.field_order = context.reorder_depth, context.field_order
            self.time_base = fraction(stream.time_base) or Fraction(1, 90000)
            self.aspect = fraction(stream.sample_aspect_ratio)
            flags = av.format.Flags(container.format.flags)
            self.has_timestamps = av.format.Flags.no_timestamps not in flags
            self.clock_may_jump = av.format.Flags.ts_discont in flags
            self.rate = self._rate(stream)
            self.is_still = self.format == "image2" or self.format.endswith("_pipe")
            seconds = (container.duration or 0) / av.time_base
            self.expected_frames = stream.frames or round(seconds * self.rate) or None
            self.size = context.width, context.height
            self.codec_tag = _codec_tag(stream)
            _check_size(self.path, *self.size)

    @property
    def interlaced(self) -> bool:
        return self.field_order > 1  # AVFieldOrder: 0 unknown, 1 progressive

    def open(self) -> InputContainer:
        """Open the container. The name is only ever a path, and only files can be opened."""
        options = {
            "protocol_whitelist": "file",
            "pattern_type": "none",
            "max_pixels": str(MAX_PIXELS),
        }
        try:
            return av.open(
                f"file:{self.path.absolute()}",
                "r",
                format="rawvideo" if self._raw else None,
                options=options | (self._raw_options() if self._raw else {}),
                **_LENIENT_TAGS,
            )
        except av.FFmpegError as error:
            raise MuseVideoError(_why_unreadable(self.path, error)) from error

    def packets(self) -> Iterator[av.Packet]:
        """Yield the video's packets as FFmpeg's demuxer finds them."""
        with self.open() as container:
            yield from read_packets(container, [container.streams[self.index]])

    def _choose(self, container: InputContainer) -> VideoStream:
        videos = [
            s for s in container.streams.video if Disposition.attached_pic not in s.disposition
        ]
        if not videos:
            raise MuseVideoError(f"{self.path} has no video stream")
        if (wanted := self.options.video) is not None:
            if not 0 <= wanted < len(videos):
                raise MuseVideoError(
                    f"{self.path} has no video {wanted}; it has 0 to {len(videos) - 1}"
                )
            videos = [videos[wanted]]
        if not (videos := [s for s in videos if s.codec_context is not None]):
            raise MuseVideoError(f"{self.path}: there is no decoder for its video")
        return max(videos, key=lambda s: s.codec_context.width * s.codec_context.height)

    def _rate(self, stream: VideoStream) -> Fraction:
        if self._raw:
            return Fraction(self._raw_options()["framerate"])
        if self.options.rate and not self.has_timestamps:
            return _parse_rate(self.options.rate)
        declared = stream.guessed_rate if self.has_timestamps else stream.codec_context.framerate
        rates = (fraction(declared), fraction(stream.average_rate))
        return next((rate for rate in rates if rate and rate < 1000), DEFAULT_RATE)

    def _raw_options(self) -> dict[str, str]:
        named = re.search(
            r"(\d+x\d+)(?:[_@-](\d+(?:\.\d+)?)(?:fps|hz)?(?![\da-z]))?", self.path.stem.lower()
        )
        size = self.options.size or (named and named[1])
        if not size or not (sides := re.fullmatch(r"([1-9]\d*)x([1-9]\d*)", size)):
            raise MuseVideoError(f"{self.path} is raw video: give its size, as in --size 352x288")
        width, height = int(sides[1]), int(sides[2])
        _check_size(self.path, width, height)
        layout = self.options.pixel_format or "yuv420p"
        components = av.VideoFormat(layout, width, height).components
        frame_bytes = sum(c.width * c.height * -(-c.bits // 8) for c in components)
        if self.path.stat().st_size % frame_bytes:
            raise MuseVideoError(
                f"{self.path} is not a whole number of {size} {layout} frames; "
                "check --size and --pixel-format"
            )
        rate = _parse_rate(self.options.rate or (named and named[2]) or str(DEFAULT_RATE))
        return {"video_size": size, "pixel_format": layout, "framerate": str(rate)}


def read_packets(container: InputContainer, streams: list[Stream]) -> Iterator[av.Packet]:
    """Yield the packets of `streams`, reading on past damage."""
    for stream in container.streams:
        if stream not in streams:
            stream.discard = av.stream.Discard.all
    failures = 0
    while failures < _MAX_READ_ERRORS:
        try:
            for packet in container.demux(streams):
                if packet.size:
                    failures = 0
                    yield packet
            return
        except IndexError:  # PyAV 18 trips, at the end, over a stream that appeared mid-file
            return
        except av.FFmpegError:
            failures += 1


def fraction(value: Any) -> Fraction | None:
    """Return a ratio from any PyAV version as a Fraction, or None where it is unset."""
    if value is None or not value.numerator or not value.denominator:
        return None
    return Fraction(value.numerator, value.denominator)


def _codec_tag(stream: VideoStream) -> str:
    try:
        return stream.codec_context.codec_tag
    except UnicodeDecodeError:
        return "\0" * 4


def _parse_rate(text: str) -> Fraction:
    try:
        if (rate := Fraction(text).limit_denominator(100_000)) > 0:
            return rate
    except (ValueError, ZeroDivisionError):
        pass
    raise MuseVideoError(f"{text!r} is not a frame rate, such as 25 or 30000/1001")


def _check_file(path: Path) -> None:
    if not path.exists():
        raise MuseVideoError(f"{path}: no such file")
    if not path.is_file():
        raise MuseVideoError(f"{path} is not a regular file")
    if not path.stat().st_size:
        raise MuseVideoError(f"{path} is empty")


def _check_size(path: Path, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise MuseVideoError(f"{path}: {width}x{height} is above the limit of 8192x8192 samples")


def _why_unreadable(path: Path, error: av.FFmpegError) -> str:
    if isinstance(error, PermissionError):
        return f"{path}: {error.strerror}"
    with path.open("rb") as file:
        head = file.read(256)
    if head[4:8] in (b"ftyp", b"mdat", b"wide", b"free"):
        return (
            f"{path} is an MP4 whose index (moov box) is missing or broken; "
            "rebuild the container first, with a tool such as untrunc"
        )
    if sides := re.match(rb"YUV4MPEG2 W(\d+) H(\d+)", head):
        _check_size(path, int(sides[1]), int(sides[2]))
    return f"{path} is not a video or image that can be read ({error.strerror})"
