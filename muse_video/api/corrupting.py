"""Write a file whose bitstream is really damaged."""

import tempfile
from collections import deque
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import av

from muse_video import pipeline
from muse_video.concealers.guard import Guarded
from muse_video.decoding.codecs import PARSED, TAPPED
from muse_video.decoding.coded import to_packet
from muse_video.decoding.units import read_configuration
from muse_video.errors import MuseVideoError
from muse_video.loss.bitstream import BitstreamLoss, Datagrams, Packets
from muse_video.loss.channels import Channel
from muse_video.media import sink, tracks
from muse_video.media.formats import FORMATS, Encoding, Format, mux_if_valid, open_output
from muse_video.media.source import Source, read_packets
from muse_video.media.timeline import Timeline

# The first picture and the last few always arrive, so that the clip keeps its length.
SPARED_TAIL = 5
_SLICES = 8
_KEYFRAME_INTERVAL = 30
# The same seed must hit the same bytes, so every run has to encode alike.
_REPEATABLE = {
    "libx264": {"threads": "1", "cpu-independent": "1"},
    "libx265": {"frame-threads": "1"},
}


def corrupt(
    source: Source,
    model: BitstreamLoss,
    channel: Channel,
    path: Path,
    form: Format,
    encoding: Encoding,
) -> None:
    if source.is_still or form.is_still or form.encoder in ("wrapped_avframe", "rawvideo"):
        raise MuseVideoError("bitstream loss needs a clip, and a compressed output such as .ts")
    if isinstance(model, Datagrams) and form.muxer != "mpegts":
        raise MuseVideoError("udp loss needs a transport stream: end the output's name in .ts")
    with tempfile.TemporaryDirectory() as folder:
        if model.slices or encoding != Encoding() or not _can_copy(source, form):
            source = _encoded(source, model, Path(folder) / "encoded", form, encoding)
        if not isinstance(model, Datagrams):
            _remux(source, model, channel, path, form)
            return
        _remux(source, model, channel, whole := Path(folder) / "whole.ts", form)
        starts = [packet.pos for packet in Source(whole).packets() if packet.pos is not None]
        exposed = range(starts[1], starts[-SPARED_TAIL]) if len(starts) > SPARED_TAIL else range(0)
        with whole.open("rb") as sent, path.open("wb") as received:
            model.send(sent, received, exposed, channel)


def _can_copy(source: Source, form: Format) -> bool:
    if form.audio is None:
        return source.codec == form.muxer
    timed = source.has_timestamps and source.format not in ("avi", "mpeg")
    return timed and source.codec in {"matroska": TAPPED, "webm": {"vp8", "vp9"}}.get(
        form.muxer, PARSED
    )


def _encoded(
    source: Source, model: BitstreamLoss, path: Path, form: Format, encoding: Encoding
) -> Source:
    slices = model.slices or (_SLICES if isinstance(model, Packets) else 1)
    encoder = encoding.encoder(form).name
    private = {"keyint": str(_KEYFRAME_INTERVAL), "slices": str(slices)}
    encoding = replace(encoding, codec=encoder, private=private | _REPEATABLE.get(encoder, {}))
    timeline = Timeline(source)
    with closing(pipeline.repaired(source, Guarded("copy"), timeline)) as pictures:
        sink.write(
            pictures, source, timeline, path, form if form.audio else FORMATS[".ts"], encoding
        )
    return Source(path)


def _remux(
    source: Source, model: BitstreamLoss, channel: Channel, path: Path, form: Format
) -> None:
    length_size, _ = read_configuration(source.codec, source.extradata)
    count = sum(1 for _ in source.packets())
    with ExitStack() as cleanup:
        container = cleanup.enter_context(source.open())
        output = cleanup.enter_context(open_output(path, form))
        output.container_options["fflags"] = "+bitexact"
        video = container.streams[source.index]
        streams = [video, *tracks.copyable(tracks.companions(source, container), form)]
        targets = {s.index: output.add_stream_from_template(s, opaque=True) for s in streams}
        for stream in streams:
            tracks.copy_description(stream, targets[stream.index])
        exposed = deque(0 < n < count - SPARED_TAIL for n in range(count))
        for packet in read_packets(container, streams):
            target = targets[packet.stream.index]
            if packet.stream is video and exposed and exposed.popleft():
                if not (data := model.damage(bytes(packet), source.codec, length_size, channel)):
                    continue
                packet = _with_data(packet, data)
            packet.stream = target
            mux_if_valid(output, packet)


def _with_data(packet: av.Packet, data: bytes) -> av.Packet:
    changed = to_packet(data)
    for name in ("time_base", "pts", "dts", "duration", "is_keyframe"):
        setattr(changed, name, getattr(packet, name))
    return changed
