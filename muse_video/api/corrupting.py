"""Write a file or a packet capture whose bitstream is really damaged."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import av

from muse_video.audio.track import keep_sound
from muse_video.codecs.access_unit import NO_TIMESTAMPS
from muse_video.codecs.known import PAYLOAD_FORMATS, codec_named
from muse_video.concealers.guard import Guarded
from muse_video.errors import MuseVideoError
from muse_video.inputs.rtp.demuxer import RTP
from muse_video.inputs.source import Source
from muse_video.inputs.video_track import has_flag, time_base_of
from muse_video.loss import rtp_capture
from muse_video.loss.bitstream import BitstreamLoss, Datagrams, Packets
from muse_video.loss.channels import Channel
from muse_video.outputs import sink, tracks
from muse_video.outputs.formats import FORMATS, REPEATABLE, Encoding, Format
from muse_video.outputs.muxing import copy_description, for_muxer, mux_if_valid, open_output
from muse_video.packet import Packet
from muse_video.pipeline import Pipeline
from muse_video.support.iterators import with_upcoming

# The first picture and the last few always arrive, so that the clip keeps its length.
SPARED_TAIL = 5
_SLICES = 8
_KEYFRAME_INTERVAL = 30
_log = logging.getLogger(__name__)


def corrupt(
    source: Source,
    model: BitstreamLoss,
    channel: Channel,
    path: Path,
    form: Format,
    encoding: Encoding,
) -> None:
    if source.is_still or form.is_still or not form.is_compressed:
        raise MuseVideoError("bitstream loss needs a clip, and a compressed output such as .ts")
    if isinstance(model, Datagrams) and (form.muxer != "mpegts" or form.is_m2ts):
        raise MuseVideoError("udp loss needs a transport stream: end the output's name in .ts")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        if model.slices or encoding != Encoding() or not _can_copy(source, form):
            _encode(source, model, encoded := Path(folder) / "encoded", form, encoding)
            source = cleanup.enter_context(Source(encoded))
        if not isinstance(model, Datagrams):
            _remux(source, model, channel, path, form)
            return
        _remux(source, model, channel, whole := Path(folder) / "whole.ts", form)
        with whole.open("rb") as sent, path.open("wb") as received:
            model.send(sent, received, exposed_bytes(whole), channel)


def _can_copy(source: Source, form: Format) -> bool:
    has_timestamps = not has_flag(source.tracks.container, av.format.Flags.no_timestamps)
    timed = has_timestamps and source.tracks.format not in ("avi", "mpeg", RTP)
    return source.video.codec in form.copies and (timed or form.audio is None)


def _encode(
    source: Source, model: BitstreamLoss, path: Path, form: Format, encoding: Encoding
) -> None:
    slices = model.slices or (_SLICES if isinstance(model, Packets) else 1)
    encoder = encoding.for_input(source.video.codec, form).encoder(form).name
    private = {"keyint": str(_KEYFRAME_INTERVAL), "slices": str(slices)}
    encoding = replace(encoding, codec=encoder, private=private | REPEATABLE.get(encoder, {}))
    pipeline, form = Pipeline(source), form if form.audio else FORMATS[".ts"]
    with closing(pipeline.pictures(Guarded("copy"))) as pictures:
        sink.write(pictures, source, pipeline.timeline, path, form, encoding, keep_sound(source))


def _remux(
    source: Source, model: BitstreamLoss, channel: Channel, path: Path, form: Format
) -> None:
    with open_output(path, form) as output:
        output.container_options["fflags"] = "+bitexact"
        others = list(tracks.copyable(source, form))
        source.keep(others)
        streams = {stream.index: stream for stream in (source.video_stream, *others)}
        targets = {n: output.add_stream_from_template(s, opaque=True) for n, s in streams.items()}
        for index, stream in streams.items():
            copy_description(stream, targets[index])
        for packet in _arriving(source, model, channel):
            pts, dts, *_ = packet.timestamps or NO_TIMESTAMPS
            tick = time_base_of(streams[packet.track])
            mux_if_valid(output, for_muxer(packet, targets[packet.track], tick, pts, dts))


def _arriving(source: Source, model: BitstreamLoss, channel: Channel) -> Iterator[Packet]:
    """Yield what is left of the video's packets, and those of the other tracks between them."""
    codec = codec_named(source.video.codec)
    for number, (packet, upcoming) in enumerate(with_upcoming(source.video_frames(), SPARED_TAIL)):
        if number and len(upcoming) == SPARED_TAIL:
            packet = replace(packet, data=model.damage(packet.data, codec, source.video, channel))
        if packet.data:
            yield packet
        for spool in source.spools.values():
            yield from (other for other in iter(spool.take, None) if other.data)


def exposed_bytes(path: Path) -> range:
    """Return the part of a transport stream that may be lost."""
    with av.open(f"file:{path}") as container:
        starts = [p.pos for p in container.demux(video=0) if p.size and p.pos is not None]
    return range(starts[1], starts[-SPARED_TAIL]) if len(starts) > SPARED_TAIL else range(0)


def capture(
    source: Source,
    model: BitstreamLoss,
    channel: Channel,
    path: Path,
    as_pcapng: bool,
    encoding: Encoding,
) -> None:
    """A codec without a payload format of its own is sent in a transport stream."""
    codec = source.video.codec
    if encoding.codec:
        codec = encoding.for_input(codec, FORMATS[".mkv"]).encoder(FORMATS[".mkv"]).canonical_name
    is_framed = any(each.codec == codec and each.framed for each in PAYLOAD_FORMATS)
    if encoding.codec and not is_framed and codec not in FORMATS[".ts"].copies:
        raise MuseVideoError(f"a capture cannot hold {codec} video")
    loses_packets = packet_unit(model) is not None
    with tempfile.TemporaryDirectory() as folder:
        staged, form = Path(folder) / "sent", FORMATS[".webm" if is_framed else ".ts"]
        if is_framed and (model.slices or encoding != Encoding()):
            encoding = Encoding(codec, encoding.crf, encoding.preset)
        before_sending = BitstreamLoss(slices=model.slices) if loses_packets else model
        corrupt(source, before_sending, channel, staged, form, encoding)
        _send(staged, channel if loses_packets else None, path, as_pcapng)


def packet_unit(model: BitstreamLoss) -> str | None:
    """Return what a model loses in a capture, if that is not its own unit."""
    return "RTP packets" if isinstance(model, Datagrams | Packets) else None


def _send(clip: Path, channel: Channel | None, path: Path, as_pcapng: bool) -> None:
    with Source(clip) as source, clip.open("rb") as content, path.open("wb") as file:
        payload = next((each for each in PAYLOAD_FORMATS if each.codec == source.video.codec), None)
        if payload:
            if source.tracks.companions:
                _log.warning("only the video is sent in the capture")
            numbered = enumerate(with_upcoming(source.video_frames(), SPARED_TAIL))
            pictures = ((each, n > 0 and len(rest) == SPARED_TAIL) for n, (each, rest) in numbered)
            sent = rtp_capture.send_pictures(pictures, payload)
        else:
            frames = source.tracks.expected_frames or 1
            byte_rate = clip.stat().st_size * source.video.rate / frames
            sent = rtp_capture.send_transport_stream(content, exposed_bytes(clip), byte_rate)
        rtp_capture.write_capture(sent, channel, file, as_pcapng)
