"""Choose the streams that go with a video, and how each can enter an output."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction

from av.container import OutputContainer
from av.stream import Disposition, Stream

from muse_video.audio.track import SoundTrack
from muse_video.inputs.source import Source
from muse_video.outputs.formats import FORMATS, Format
from muse_video.outputs.muxing import rehearsal, takes
from muse_video.outputs.relay import CopiedStream, Relay, StreamCopy, TextConversion
from muse_video.outputs.sound_relay import AudioConversion, SoundCopy, SoundRelay
from muse_video.timing.timeline import Timeline

_log = logging.getLogger(__name__)
_LONGEST_LEAD = 10  # seconds of sound that are kept from before the first picture
_FINEST_CLOCK = 10**7  # ticks a second
# The transport stream muxer accepts any codec, but no player can identify the others again.
_TRANSPORTABLE = {
    "aac",
    "aac_latm",
    "ac3",
    "eac3",
    "mp2",
    "mp3",
    "opus",
    "dts",
    "truehd",
    "s302m",
    "dvb_subtitle",
    "dvb_teletext",
}
_STALE_TAGS = ("DURATION", "BPS", "NUMBER_OF", "_STATISTICS", "ENCODER")
_TEXT = {"subrip", "mov_text", "ass", "webvtt", "text"}
_TEXT_ENCODERS = {"mp4": "mov_text", "mov": "mov_text", "matroska": "subrip", "webm": "webvtt"}


def lead_of(relays: Iterable[Relay], timeline: Timeline) -> Fraction:
    """Return how long before the first picture the sound starts."""
    starts = [relay.track.start(timeline) for relay in relays if isinstance(relay, SoundRelay)]
    early = [-start for start in starts if start and -_LONGEST_LEAD <= start < 0]
    return Fraction(max(early, default=0)).limit_denominator(_FINEST_CLOCK)


def add_tracks(
    source: Source,
    output: OutputContainer,
    form: Format,
    sounds: Sequence[SoundTrack],
    cleanup: ExitStack,
) -> Iterator[Relay]:
    """Add each stream to the output, converted if need be, or say why it is left out."""
    for stream in _companions(source):
        if form.audio is None:
            if stream.type in ("audio", "subtitle"):
                _leave_out(stream)
            continue
        packets = source.spools[stream.index]
        sound = next((track for track in sounds if track.stream is stream), None)
        relay: Relay
        if _holds(form, stream):
            copy = CopiedStream(stream, output, cleanup.enter_context(rehearsal(form)))
            relay = SoundCopy(sound, copy) if sound else StreamCopy(packets, stream, copy)
        elif sound and sound.coding.sample_rate:
            relay = AudioConversion(sound, output, form.audio)
            _log.warning(
                "%s is converted to %s, since this container cannot hold it",
                _name(stream),
                form.audio,
            )
        elif _codec(stream) in _TEXT and form.muxer in _TEXT_ENCODERS:
            relay = TextConversion(packets, stream, output, _TEXT_ENCODERS[form.muxer])
            _log.warning(
                "%s is converted to plain text, since this container cannot hold it", _name(stream)
            )
        else:
            _leave_out(stream)
            del source.spools[stream.index]
            continue
        copy_description(stream, relay.target)
        yield relay


def copyable(source: Source, form: Format) -> Iterator[Stream]:
    """Yield the streams that an output can hold as they are, and name the others."""
    for stream in _companions(source):
        if form.audio and _holds(form, stream):
            yield stream
        else:
            _leave_out(stream)


def copy_description(stream: Stream, target: Stream) -> None:
    target.metadata.update(current_tags(stream.metadata))
    target.disposition = stream.disposition


def current_tags(metadata: dict[str, str]) -> dict[str, str]:
    """Return the tags that do not describe the input's own encoding."""
    return {key: text for key, text in metadata.items() if not key.upper().startswith(_STALE_TAGS)}


def _companions(source: Source) -> Sequence[Stream]:
    if count := source.tracks.other_programmes:
        _log.warning("%d other programme(s) left out; choose one with --video N", count)
    return source.tracks.companions


def _holds(form: Format, stream: Stream) -> bool:
    if stream.type == "data" or (
        stream.type == "video" and Disposition.attached_pic not in stream.disposition
    ):
        return False
    if form.muxer == "mpegts" and _codec(stream) not in _TRANSPORTABLE:
        return False
    if form.muxer == "mp4" and _codec(stream).startswith("pcm_"):
        return False  # few players know it, and the muxer may refuse it only at the very end
    if stream.type == "attachment":
        return form.muxer == "matroska"
    return takes(form, stream)


def _leave_out(stream: Stream) -> None:
    keeper = next((end for end in (".mkv", ".ts", ".mp4") if _holds(FORMATS[end], stream)), None)
    if stream.type == "video" and not keeper:
        _log.warning("%s is left out; repair it separately with --video N", _name(stream))
    else:
        _log.warning(
            "%s is left out%s", _name(stream), f"; {keeper} would keep it" if keeper else ""
        )


def _codec(stream: Stream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else "unknown codec"


def _name(stream: Stream) -> str:
    details = ", ".join(filter(None, (_codec(stream), stream.language)))
    return f"{stream.type} track {stream.index} ({details})"
