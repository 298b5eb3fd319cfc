"""Open an output, and hand packets to its muxer."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av
from av.container import OutputContainer
from av.stream import Stream

from muse_video.outputs.formats import IMAGE_FOLDER, Format
from muse_video.packet import Packet, to_av_packet
from muse_video.support.files import STANDARD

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


def open_output(path: Path, form: Format, is_live: bool = False) -> OutputContainer:
    if form == IMAGE_FOLDER:
        path.mkdir(exist_ok=True)
        path = Path(str(path.absolute()).replace("%", "%%"), "%d")  # the muxer numbers the files
    options = _MUXER_OPTIONS.get(form.muxer, {}) | _FILE_OPTIONS.get(form.muxer, {})
    if is_live:
        options |= _LOW_DELAY | _LOW_DELAY_BY_MUXER.get(form.muxer, {})
    url = "pipe:1" if path == STANDARD else f"file:{path.absolute()}"
    return av.open(url, "w", form.muxer, container_options=options)


@contextmanager
def rehearsal(form: Format, file: io.BytesIO | None = None) -> Iterator[OutputContainer]:
    """Yield a muxer whose output is thrown away, or goes to a `file` in memory."""
    options = _MUXER_OPTIONS.get(form.muxer, {})
    muxer = av.open(file or os.devnull, "w", form.muxer, container_options=options)
    try:
        yield muxer
    finally:
        with suppress(av.FFmpegError):  # it may object to a track that got no packet
            muxer.close()


def takes(form: Format, stream: Stream, is_described: bool = True) -> bool:
    """Tell whether a muxer can copy a stream. Only if it `is_described` can its header be tried."""
    with suppress(ValueError, av.FFmpegError), rehearsal(form) as trial:
        trial.add_stream_from_template(stream, opaque=True)
        if is_described:
            trial.start_encoding()
        return True
    return False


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
