"""The tracks of an RTP session.

FFmpeg probes only containers, so their first Packets are put into one, in memory.
"""

import io
import logging
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from statistics import median_low
from typing import cast

import av
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from muse_video.errors import MuseVideoError
from muse_video.findings import Finding
from muse_video.inputs.demuxer import Tracks
from muse_video.inputs.options import DEFAULT_RATE, InputOptions
from muse_video.inputs.probe import gather, open_bytes
from muse_video.inputs.rtp.payload_format import VIDEO_CLOCK
from muse_video.inputs.rtp.selection import Selection
from muse_video.inputs.rtp.session import VIDEO_TRACK
from muse_video.inputs.rtp.sound_payloads import sound_coding
from muse_video.inputs.rtp.stream import NetworkStream
from muse_video.inputs.video_track import choose_video, describe_video
from muse_video.packet import Packet, to_av_packet

RTP = "rtp"  # as a format

_log = logging.getLogger(__name__)
UNKNOWN_SIDE = 16  # the container needs a size, until the decoder corrects it
_PROBED_FRAMES = 32  # of each track
_RATE_TOLERANCE = 0.02
_RATES = Fraction(1, 100), 1000  # the least and the most that is credible


class RtpDemuxer:
    """What gives the `packets` may add to the `findings`. See `gather` for `patience`."""

    def __init__(
        self,
        path: Path,
        selection: Selection,
        packets: Iterator[Packet | None],
        patience: float,
        findings: list[Finding],
    ) -> None:
        head = list(filter(None, gather(packets, _size, partial(_suffices, selection), patience)))
        try:
            container = _probe(selection, head)
        except av.FFmpegError as error:
            raise MuseVideoError(f"{path} holds no picture that can be decoded") from error
        assert selection.video.payload
        stream = choose_video(path, container.streams.video, None)
        if not _has_decoded(container) and any(p.keyframe for p in head if p.track == VIDEO_TRACK):
            _log.warning("%s may lack its parameter sets; --sdp can give them", path.name)
        video = describe_video(stream, InputOptions(), selection.video.payload.framed)
        rate, tick = _frame_rate(head) or video.rate, Fraction(1, VIDEO_CLOCK)
        video = replace(video, rate=rate, coded_rate=rate, time_base=tick, clock_may_jump=True)
        self.tracks = Tracks(container, RTP, video, container.streams.audio)
        self.findings = findings
        self._packets = chain(head, filter(None, packets))

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        return self._packets


def _suffices(selection: Selection, head: list[Packet | None], is_overdue: bool) -> bool:
    gathered = list(filter(None, head))
    with _probe(selection, gathered) as container:
        has_decoded = _has_decoded(container)
    return is_overdue or (has_decoded and _frame_rate(gathered) is not None)


def _has_decoded(container: InputContainer) -> bool:
    return container.streams.video[0].codec_context.format is not None


def _size(packet: Packet | None) -> int:
    return len(packet.data) if packet else 0


def _probe(selection: Selection, head: Sequence[Packet]) -> InputContainer:
    assert selection.video.payload
    memory, rate = io.BytesIO(), _frame_rate(head) or DEFAULT_RATE
    with av.open(memory, "w", "nut") as output:
        video = output.add_mux_stream(
            selection.video.payload.codec, rate, width=UNKNOWN_SIDE, height=UNKNOWN_SIDE
        )
        sounds = [_add_sound(output, sound) for sound in selection.sounds]
        output.start_encoding()
        _mux(output, video, _first_pictures(head), 1 / rate)
        for stream in sounds:
            frames = [packet.data for packet in head if packet.track == stream.index]
            _mux(output, stream, frames[:_PROBED_FRAMES], Fraction(1, 50))
    memory.seek(0)
    return open_bytes(memory, "nut")


def _frame_rate(head: Sequence[Packet]) -> Fraction | None:
    """RTP declares none, so go by the timestamps."""
    stamps = {p.timestamps.pts for p in head if p.track == VIDEO_TRACK and p.timestamps}
    times = sorted(pts for pts in stamps if pts is not None)
    if len(times) < 2:
        return None
    rate = 1 / median_low(later - earlier for earlier, later in pairwise(times))
    if not _RATES[0] < rate < _RATES[1]:
        return None
    usual = Fraction(round(rate)), Fraction(round(rate) * 1000, 1001)
    nearest = min(usual, key=lambda each: abs(each - rate))
    return nearest if abs(nearest / rate - 1) < _RATE_TOLERANCE else rate.limit_denominator(100)


def _add_sound(output: OutputContainer, sound: NetworkStream) -> Stream:
    coding = sound.description and sound_coding(sound.description)
    assert coding
    stream = output.add_stream(coding.encoder, coding.sample_rate, layout=coding.layout)
    context = cast(av.AudioStream, stream).codec_context
    context.open()  # only an encoder can be given the layout; it encodes nothing
    if coding.extradata:
        context.extradata = coding.extradata
    return stream


def _first_pictures(head: Sequence[Packet]) -> list[bytes]:
    """Return the first, which has any parameter sets from SDP, and some from a keyframe on."""
    pictures, key = list[list[bytes]](), None
    for packet in (each for each in head if each.track == VIDEO_TRACK):
        if packet.timestamps or not pictures:
            pictures.append([])
        pictures[-1].append(packet.data)
        if packet.keyframe and key is None:
            key = len(pictures) - 1
    start = max((key or 0) - 1, 1)  # some senders give parameter sets a timestamp of their own
    return [b"".join(parts) for parts in pictures[:1] + pictures[start : start + _PROBED_FRAMES]]


def _mux(output: OutputContainer, stream: Stream, frames: Sequence[bytes], tick: Fraction) -> None:
    for number, data in enumerate(frames):
        packet = to_av_packet(data)
        packet.stream, packet.time_base, packet.is_keyframe = stream, tick, True
        packet.pts = packet.dts = number
        output.mux(packet)
