"""Choose the streams that go with a video, and how each can enter an output."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction

from av.stream import DataStream, Discard, Disposition, Stream

from muse_video.audio.track import SoundTrack
from muse_video.inputs.demuxer import is_opaque
from muse_video.inputs.mpegts.services import Service
from muse_video.inputs.source import Source
from muse_video.outputs.camera_data import CameraData
from muse_video.outputs.formats import FORMATS, Format
from muse_video.outputs.muxing import Output, rehearsal, takes
from muse_video.outputs.relay import CopiedStream, Relay, StreamCopy, TextConversion
from muse_video.outputs.sound_relay import AudioConversion, SoundCopy, SoundRelay
from muse_video.outputs.transport import TransportOutput
from muse_video.timing.timeline import Timeline

_log = logging.getLogger(__name__)
_LONGEST_LEAD = 10  # seconds of sound that are kept from before the first picture
_FINEST_CLOCK = 10**7  # ticks a second
_TEXT = {"subrip", "mov_text", "ass", "webvtt", "text"}
_TEXT_ENCODERS = {"mp4": "mov_text", "mov": "mov_text", "matroska": "subrip", "webm": "webvtt"}


def lead_of(relays: Iterable[Relay], timeline: Timeline) -> Fraction:
    """Return how long before the first picture the sound starts."""
    starts = [relay.track.start(timeline) for relay in relays if isinstance(relay, SoundRelay)]
    early = [-start for start in starts if start and -_LONGEST_LEAD <= start < 0]
    return Fraction(max(early, default=0)).limit_denominator(_FINEST_CLOCK)


def add_tracks(
    source: Source,
    output: Output,
    form: Format,
    sounds: Sequence[SoundTrack],
    camera: CameraData | None,
    cleanup: ExitStack,
) -> Iterator[Relay]:
    """Add each stream to the output, converted if need be, or say why it is left out."""
    container, service = output.container, source.tracks.service
    is_remux = isinstance(output, TransportOutput)  # whose PMT can name any codec
    for stream in _companions(source):
        if is_opaque(stream):
            name, keeper = _opaque(stream, service, camera)
            if not (keeper and FORMATS[keeper].demuxer == form.demuxer):
                _warn_of(name, keeper)
            if form.audio:
                source.spools.pop(stream.index, None)
            continue
        sound = next((track for track in sounds if track.stream is stream), None)
        relay: Relay
        if is_copy := _holds(form, stream, is_remux):
            copy = CopiedStream(stream, container, cleanup.enter_context(rehearsal(form)))
            packets = source.spools[stream.index]
            relay = SoundCopy(sound, copy) if sound else StreamCopy(packets, stream, copy)
        elif form.audio and sound and sound.coding.sample_rate:
            relay = AudioConversion(sound, container, form.audio)
            _warn_of_conversion(stream, form.audio)
        elif _codec(stream) in _TEXT and form.muxer in _TEXT_ENCODERS:
            packets = source.spools[stream.index]
            relay = TextConversion(packets, stream, container, _TEXT_ENCODERS[form.muxer])
            _warn_of_conversion(stream, "plain text")
        else:
            _leave_out(stream)
            if form.audio:
                del source.spools[stream.index]
            continue
        output.describe(stream, relay.target, is_copy)
        yield relay


def copyable(source: Source, form: Format) -> Iterator[Stream]:
    """Yield the streams that a plain remux can hold, and name the others."""
    for stream in _companions(source):
        if is_opaque(stream):
            _warn_of(_opaque(stream, source.tracks.service, None)[0], None)
        elif _holds(form, stream):
            yield stream
        else:
            _leave_out(stream)


def _companions(source: Source) -> list[Stream]:
    # A track of chapters is discarded by the demuxer, which gives them as chapters instead.
    streams = [each for each in source.tracks.companions if each.discard != Discard.all]
    if source.tracks.format == "mpeg":  # they are found in any order, and numbered by the muxer
        streams.sort(key=lambda stream: stream.id)
    return streams


def _holds(form: Format, stream: Stream, is_remux: bool = False) -> bool:
    if form.audio is None or (
        stream.type == "video" and Disposition.attached_pic not in stream.disposition
    ):
        return False
    if not (is_remux or form.identifies(_codec(stream))):
        return False
    if form.muxer == "mp4" and _codec(stream).startswith("pcm_"):
        return False  # few players know it, and the muxer may refuse it only at the very end
    if stream.type == "attachment":
        return form.muxer == "matroska"
    return takes(form, stream)


def _opaque(
    stream: Stream, service: Service | None, camera: CameraData | None
) -> tuple[str, str | None]:
    """Return the name of a stream that only its own kind of container holds, and that kind."""
    if service and (component := service.components.get(stream.id)):
        return _name(stream, "teletext" if component.is_teletext else f"PID {stream.id}"), ".ts"
    if camera and (track := camera.tracks.get(stream.index)):
        tag = track.entries[0][0]
        return _name(stream, tag.decode() if tag.isalnum() else ""), ".mov"
    return _name(stream), None


def _leave_out(stream: Stream) -> None:
    keeper = next((end for end in (".mkv", ".ts", ".mp4") if _holds(FORMATS[end], stream)), None)
    if stream.type == "video" and not keeper:
        _log.warning("%s is left out; repair it separately with --video N", _name(stream))
    else:
        _warn_of(_name(stream), keeper)


def _warn_of(name: str, keeper: str | None) -> None:
    _log.warning("%s is left out%s", name, f"; {keeper} would keep it" if keeper else "")


def _warn_of_conversion(stream: Stream, coding: str) -> None:
    _log.warning(
        "%s is converted to %s, since this container cannot hold it", _name(stream), coding
    )


def _codec(stream: Stream) -> str:
    if stream.codec_context:
        return stream.codec_context.codec.canonical_name
    return (stream.name if isinstance(stream, DataStream) else None) or "unknown codec"


def _name(stream: Stream, content: str = "") -> str:
    details = ", ".join(filter(None, (content or _codec(stream), stream.language)))
    return f"{stream.type} track {stream.index} ({details})"
