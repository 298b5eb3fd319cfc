"""List an input's programmes and tracks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import av
from av.stream import DataStream, Disposition, Stream

from muse_video import verdict
from muse_video.errors import MuseVideoError
from muse_video.inputs.mpegts.services import Service
from muse_video.inputs.options import InputOptions
from muse_video.inputs.probe import fraction
from muse_video.inputs.rtp.demuxer import UNKNOWN_SIDE
from muse_video.inputs.source import Source
from muse_video.outputs.camera_data import CameraData
from muse_video.pipeline import open_source

_CONTENTS = {
    "dvb_teletext": "teletext",
    "tmcd": "timecode",
    **dict.fromkeys(["gpmd", "camm", "djmd"], "telemetry"),
    **dict.fromkeys(["mebx", "mett", "metx", "rtmd"], "timed metadata"),
}


class TrackEntry(NamedTuple):
    """Attributes:
    track: The index of its stream, as reports give it.
    video: The number with which `--video` takes it.
    is_taken: It is the video that is read, or goes with it.
    """

    track: int
    kind: str
    codec: str
    details: str
    language: str | None
    title: str | None
    programme: int | None
    programme_name: str | None
    pid: int | None
    video: int | None
    is_taken: bool


def tracks_of(path: Path, options: InputOptions) -> list[TrackEntry]:
    with open_source(path, options) as source:
        entries = list(_entries(source))
        is_one_of_many = source.is_capture and not source.latency.feed
    if is_one_of_many and sum(entry.video is not None for entry in entries) == 1:
        return list(_of_each_rtp_video(path, options, entries))
    return entries


def _of_each_rtp_video(
    path: Path, options: InputOptions, usual: list[TrackEntry]
) -> Iterator[TrackEntry]:
    """A capture's demuxer knows only the streams that it has taken."""
    for number in count():
        try:
            with open_source(path, replace(options, video=number)) as source:
                entries = list(_entries(source))
        except MuseVideoError:
            if not number:
                yield from usual
            return
        for entry in entries:
            video = None if entry.video is None else number
            yield entry._replace(video=video, is_taken=entry.is_taken and entries == usual)


def _entries(source: Source) -> Iterator[TrackEntry]:
    tracks, numbers, camera = source.tracks, count(), CameraData.of(source)
    taken = {
        source.video.index,
        *(each.index for each in tracks.companions if each.type != "video"),
    }
    for stream in tracks.container.streams:
        is_video = stream.type == "video" and Disposition.attached_pic not in stream.disposition
        number = next(numbers) if is_video else None
        services = [each for each in tracks.services if stream.id in each.components]
        codec = _codec(stream, services, camera)
        for service in [*services] or (None,):
            yield TrackEntry(
                stream.index,
                stream.type,
                codec,
                _CONTENTS.get(codec) or _details(stream, source.is_capture),
                _language(stream),
                stream.metadata.get("title"),
                service.number if service else None,
                (service.name or None) if service else None,
                stream.id if tracks.format == "mpegts" else None,
                number,
                stream.index in taken and service in (None, tracks.service),
            )


def _codec(stream: Stream, services: list[Service], camera: CameraData | None) -> str:
    """PyAV names only what it can decode. For the rest, the container has a tag or a descriptor."""
    if stream.codec_context:
        return stream.codec_context.codec.canonical_name
    if any(each.components[stream.id].is_teletext for each in services):
        return "dvb_teletext"
    if camera and (track := camera.tracks.get(stream.index)):
        return track.entries[0][0].decode("latin-1")
    return (stream.name if isinstance(stream, DataStream) else None) or "unknown"


def _language(stream: Stream) -> str | None:
    return None if stream.language == "und" else stream.language


def _details(stream: Stream, is_capture: bool) -> str:
    context = stream.codec_context
    if isinstance(stream, av.VideoStream) and context and stream.codec_context.width:
        width, height = stream.codec_context.width, stream.codec_context.height
        size = "" if is_capture and width == height == UNKNOWN_SIDE else f"{width}x{height}"
        rate = fraction(stream.average_rate) or fraction(stream.guessed_rate)
        return ", ".join(filter(None, [size, f"{float(rate):.4g} fps" if rate else ""]))
    if isinstance(context, av.AudioCodecContext) and context.sample_rate:
        return f"{context.sample_rate} Hz, {verdict.count(context.layout.nb_channels, 'channel')}"
    return ""
