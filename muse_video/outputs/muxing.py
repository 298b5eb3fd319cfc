"""Open an output, and hand packets to its muxer."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av
from av.container import OutputContainer
from av.stream import Stream

from muse_video.errors import MuseVideoError
from muse_video.outputs.formats import IMAGE_FOLDER, Format
from muse_video.packet import Packet, to_av_packet
from muse_video.support.files import STANDARD

_STALE_TAGS = ("DURATION", "BPS", "NUMBER_OF", "_STATISTICS", "ENCODER")
_MUXER_OPTIONS = {
    "yuv4mpegpipe": {"strict": "unofficial"},
    "mp4": {"strict": "unofficial"},  # or it leaves out the boxes for 360-degree and stereo video
}
_FILE_OPTIONS = {"mp4": {"movflags": "+faststart"}}  # this opens the file again, by its name
_LOW_DELAY = {"flush_packets": "1", "max_interleave_delta": "1"}  # no track waits for another
_LOW_DELAY_BY_MUXER = {
    "mpegts": {"pes_payload_size": "0"},
    **{muxer: {"cluster_time_limit": "0"} for muxer in ("matroska", "webm")},
}


class Output:
    """An open muxer.

    Attributes:
        lead: How long after its start the first picture is shown.
        streams: Each of its own, after the input's that it is made of. The video is first.
    """

    def __init__(self, container: OutputContainer) -> None:
        self.container, self.lead = container, Fraction(0)
        self.streams: list[tuple[Stream, Stream]] = []

    def describe(self, stream: Stream, target: Stream, is_copy: bool) -> None:
        """Give a stream that has just been added the tags of the input's."""
        self.streams.append((stream, target))
        copy_description(stream, target)

    def mux_video(self, packets: Iterable[av.Packet]) -> None:
        for packet in packets:
            try:
                self.container.mux(packet)
            except av.ArgumentError as error:
                raise MuseVideoError(
                    "this kind of output cannot hold the video's timestamps; try .mkv"
                ) from error

    def flush(self) -> None:
        """Pass on what has been muxed so far, if the muxer does not write it itself."""

    def close(self) -> None:
        self.container.close()


def copy_description(stream: Stream, target: Stream) -> None:
    target.metadata.update(current_tags(stream.metadata))
    target.disposition = stream.disposition


def current_tags(metadata: dict[str, str]) -> dict[str, str]:
    """Return the tags that do not describe the input's own encoding."""
    return {key: text for key, text in metadata.items() if not key.upper().startswith(_STALE_TAGS)}


def muxer_options(form: Format, is_live: bool = False) -> dict[str, str]:
    options = dict(_MUXER_OPTIONS.get(form.muxer, {}))
    if form.is_m2ts:
        options["mpegts_m2ts_mode"] = "1"
    if is_live:
        options |= _LOW_DELAY | _LOW_DELAY_BY_MUXER.get(form.muxer, {})
    return options


def open_output(path: Path, form: Format, is_live: bool = False) -> OutputContainer:
    if form == IMAGE_FOLDER:
        path.mkdir(exist_ok=True)
        path = Path(str(path.absolute()).replace("%", "%%"), "%d")  # the muxer numbers the files
    options = muxer_options(form, is_live) | _FILE_OPTIONS.get(form.muxer, {})
    url = "pipe:1" if path == STANDARD else f"file:{path.absolute()}"
    return av.open(url, "w", form.muxer, container_options=options)


@contextmanager
def rehearsal(form: Format, file: io.BytesIO | None = None) -> Iterator[OutputContainer]:
    """Yield a muxer whose output is thrown away, or goes to a `file` in memory."""
    muxer = av.open(file or os.devnull, "w", form.muxer, container_options=muxer_options(form))
    try:
        yield muxer
    finally:
        with suppress(av.FFmpegError):  # it may object to a track that got no packet
            muxer.close()


def takes(form: Format, stream: Stream, is_described: bool = True) -> bool:
    """Tell whether a muxer can copy a stream. Only if it `is_described` can its header be tried."""
    if form.demuxer == "mpeg" and _has_length_prefixes(stream):
        return False  # its muxer would not put start codes in their place
    with suppress(ValueError, av.FFmpegError), rehearsal(form) as trial:
        trial.add_stream_from_template(stream, opaque=True)
        if is_described:
            trial.start_encoding()
        return True
    return False


def _has_length_prefixes(stream: Stream) -> bool:
    extradata = stream.codec_context.extradata if stream.type == "video" else None
    return bool(extradata and not extradata.startswith((b"\0\0\1", b"\0\0\0\1")))


def for_muxer(
    packet: Packet, target: Stream, tick: Fraction, pts: Fraction | None, dts: Fraction | None
) -> av.Packet:
    """Return a packet with these times, which are in seconds, counted in ticks."""
    converted = to_av_packet(packet.data, packet.side_data)
    converted.stream, converted.time_base, converted.is_keyframe = target, tick, packet.keyframe
    converted.pts = None if pts is None else round(pts / tick)
    converted.dts = None if dts is None else round(dts / tick)
    if packet.timestamps and packet.timestamps.duration:
        converted.duration = round(packet.timestamps.duration / tick)
    return converted


def mux_if_valid(output: OutputContainer, packet: av.Packet) -> bool:
    """A muxer may refuse a damaged packet. That loses the packet, not the job."""
    try:
        output.mux(packet)
    except (av.InvalidDataError, av.ArgumentError, av.PatchWelcomeError):
        return False
    return True
