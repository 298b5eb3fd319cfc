"""Have FFmpeg recognise an input and list its streams, or say why it cannot."""

import io
import re
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import av
from av.container import InputContainer

from muse_video.errors import MuseVideoError
from muse_video.frame import MAX_PIXELS
from muse_video.inputs.byte_stream import ByteStream
from muse_video.inputs.declared import format_of
from muse_video.inputs.mp4.boxes import boxes
from muse_video.inputs.options import InputOptions, check_size, raw_video_options
from muse_video.support.files import is_pipe

HEAD_BYTES = 4096
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}  # FFmpeg would render these as video
_LEADING_BOXES = b"ftyp", b"wide", b"free", b"skip", b"uuid"
_BARE_STARTS = b"\0\0\1", b"\0\0\0\1", b"\xff\xd8"  # start codes, and JPEG's
_PLAYLISTS = {"hls", "dash", "concat", "sdp", "imf"}
# PyAV 18 raises on a tag that is not UTF-8 unless told not to; 19 never does.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}
_SAFE = {"protocol_whitelist": "file", "pattern_type": "none", "max_pixels": str(MAX_PIXELS)}
Item = TypeVar("Item")
_PROBED_BYTES = 5_000_000  # as in FFmpeg
_MOST_ITEMS = 50_000
_LONGEST_WAIT = 7.0  # seconds, for what is only desirable
_SHORTEST_INTERVAL = 0.05  # between two probes


def check_input(path: Path, options: InputOptions) -> None:
    if is_pipe(path):
        return
    if not path.exists():
        raise MuseVideoError(f"{path}: no such file")
    if path.is_dir() and not options.sequence:
        raise MuseVideoError(
            f"{path} is not a regular file; sequence=True reads a folder of images as a clip"
        )
    if not (path.is_file() or path.is_dir()):
        raise MuseVideoError(f"{path} is not a regular file or a pipe")


def open_container(
    stream: ByteStream, head: bytes, options: InputOptions, demuxer: str | None = None
) -> InputContainer:
    """Open the input that starts with `head`. Its name is only ever a path."""
    path = stream.path
    raw = raw_video_options(path, options) if path.suffix.lower() == ".yuv" else {}
    if stream.feed and _has_index_at_end(head):
        raise MuseVideoError(
            f"{path} is an MP4 with its index at the end, which cannot be read from a pipe; "
            "give it as a file, or send a transport stream"
        )
    try:
        container = av.open(
            f"file:{path.absolute()}" if stream.is_file else stream.for_demuxer(),
            "r",
            format="rawvideo" if raw else demuxer,
            options=_SAFE | raw,
            **_LENIENT_TAGS,
        )
    except av.FFmpegError as error:
        raise _unreadable(path, head, error) from error
    if container.format.name in _TEXT_FORMATS | _PLAYLISTS:
        container.close()
        raise MuseVideoError(f"{path} is text or a playlist, not a video file")
    return container


def may_be_misread(container: InputContainer, head: bytes) -> bool:
    """Tell whether FFmpeg chose a format without a signature for a file that starts otherwise."""
    has_no_times = av.format.Flags.no_timestamps in av.format.Flags(container.format.flags)
    decoders = (stream.codec_context for stream in container.streams.video)
    if has_no_times and any(each and each.extradata and each.width for each in decoders):
        return False  # its parameter sets follow start codes, so it is a raw stream that is cut
    is_bare = has_no_times or container.format.name == "mpeg"
    return is_bare and not head.startswith(_BARE_STARTS)


def open_transport_stream(path: Path, head: bytes) -> InputContainer:
    """Open only the `head` of a transport stream, to learn what its streams hold."""
    try:
        return open_bytes(io.BytesIO(head), "mpegts")
    except av.FFmpegError as error:
        raise _unreadable(path, head, error) from error


def describes_streams(head: bytes, is_overdue: bool) -> bool:
    """Tell whether the `head` of a transport stream shows how its video and sound are coded."""
    try:
        with open_bytes(io.BytesIO(head), "mpegts") as container:
            streams = container.streams
            videos = [s.codec_context and s.codec_context.width for s in streams.video]
            sounds = [s.codec_context.sample_rate for s in streams.audio if s.codec_context]
    except av.FFmpegError:
        return False
    return bool(videos) and (is_overdue or (any(videos) and all(sounds)))


def open_bytes(reader: Any, demuxer: str) -> InputContainer:
    """Open what the `read` method of `reader` gives."""
    return av.open(reader, "r", demuxer, dict(_SAFE), **_LENIENT_TAGS)


def fraction(value: Any) -> Fraction | None:
    """Return a ratio from any PyAV version as a Fraction, or None where it is unset."""
    if value is None or not value.numerator or not value.denominator:
        return None
    return Fraction(value.numerator, value.denominator)


def _has_index_at_end(head: bytes) -> bool:
    """Tell whether an MP4's mdat box comes before its moov box."""
    types = (box.type for box in boxes(head))
    return next((each for each in types if each not in _LEADING_BOXES), None) == b"mdat"


def _unreadable(path: Path, head: bytes, error: av.FFmpegError) -> MuseVideoError:
    if head[4:8] in (b"ftyp", b"mdat", b"wide", b"free"):
        return MuseVideoError(
            f"{path} is an MP4 with no index, and no video can be found in it; "
            "without an index, only H.264 and HEVC can be"
        )
    if format_of(head) == "mxf":
        return MuseVideoError(
            f"{path} is an MXF file whose header or partitions are broken, as when bytes are "
            "lost or added; those cannot be rebuilt"
        )
    if sides := re.match(rb"YUV4MPEG2 W(\d+) H(\d+)", head):
        check_size(path, int(sides[1]), int(sides[2]))
    return MuseVideoError(f"{path} is not a video or image that can be read ({error.strerror})")


def gather(
    items: Iterator[Item],
    size_of: Callable[[Item], int],
    suffices: Callable[[list[Item], bool], bool],
    patience: float,
) -> list[Item]:
    """Take what FFmpeg probes, or after `patience` seconds from the first byte, what `suffices`.

    That is also told whether the wait has been long. Items of no size only let time pass.
    """
    head, size, start, due = list[Item](), 0, 0.0, 0.0
    for item in items:
        now = time.monotonic()
        if more := size_of(item):
            if not head:
                start, due = now, now + patience
            head.append(item)
            size += more
        if size >= _PROBED_BYTES or len(head) == _MOST_ITEMS:
            break
        if head and now >= due:
            if suffices(head, now - start > _LONGEST_WAIT):
                break
            due = now + max(4 * (time.monotonic() - now), _SHORTEST_INTERVAL)
    return head
