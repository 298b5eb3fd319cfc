"""Read a video and its sound from RTP as Packets, on one clock."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.payload_format import VIDEO_CLOCK, Depacketizer
from muse_video.inputs.rtp.selection import Selection
from muse_video.inputs.rtp.sequencing import Ordered, Sequencer
from muse_video.inputs.rtp.sound_payloads import sound_depacketizer
from muse_video.inputs.rtp.survey import NetworkStream
from muse_video.packet import Packet, Timestamps
from muse_video.support.serials import unwrap

VIDEO_TRACK = 0  # the sounds follow it
_WRAP = 1 << 32
_MAX_SKEW = 5.0  # seconds, by which sender reports may differ from the times of arrival


def session_packets(
    datagrams: Iterable[Datagram], selection: Selection, sequencers: list[Sequencer]
) -> Iterator[Packet | None]:
    """Yield None as time passes. There is a sequencer for each track."""
    video = selection.video
    assert video.payload
    tracks = [_Track(video.payload(VIDEO_TRACK, video.description), _Clock(video, video))]
    for index, sound in enumerate(selection.sounds, VIDEO_TRACK + 1):
        assert sound.description
        tracks.append(_Track(sound_depacketizer(index, sound.description), _Clock(sound, video)))
    for datagram in datagrams:
        for track, sequencer in zip(tracks, sequencers, strict=True):
            yield from track.read(sequencer.read(datagram))
        if not datagram.data:
            yield None
    for track, sequencer in zip(tracks, sequencers, strict=True):
        yield from track.read(sequencer.flush())
        yield from track.depacketizer.flush()


class _Clock:
    """Turns a stream's timestamps into seconds from the video's first packet."""

    _last: int
    _zero: int

    def __init__(self, stream: NetworkStream, video: NetworkStream) -> None:
        assert stream.first
        assert video.first
        self._rate, self._origin = _clock_rate(stream), video.first.time
        start = stream.first.time - self._origin
        if stream.report and video.report:
            reported = _wall_clock(stream) - _wall_clock(video)
            start = reported if abs(reported - start) < _MAX_SKEW else start
        self._begin(stream.first, start)

    def seconds(self, packet: RtpPacket) -> Fraction:
        if packet.ssrc != self._ssrc:  # a new sender has a clock of its own
            self._begin(packet, packet.time - self._origin)
        self._last = unwrap(packet.timestamp, self._last, _WRAP)
        return Fraction(self._last - self._zero, self._rate)

    def _begin(self, packet: RtpPacket, seconds: float) -> None:
        self._ssrc, self._last = packet.ssrc, packet.timestamp
        self._zero = packet.timestamp - round(seconds * self._rate)


def _clock_rate(stream: NetworkStream) -> int:
    return stream.description.clock_rate if stream.description else VIDEO_CLOCK


def _wall_clock(stream: NetworkStream) -> float:
    """Return the time of the stream's first packet, by its sender."""
    assert stream.first
    assert stream.report
    ticks = unwrap(stream.first.timestamp - stream.report.timestamp, 0, _WRAP)
    return stream.report.seconds + ticks / _clock_rate(stream)


class _Track:
    def __init__(self, depacketizer: Depacketizer, clock: _Clock) -> None:
        self.depacketizer, self._clock = depacketizer, clock
        self._after_gap = False

    def read(self, packets: Iterable[Ordered]) -> Iterator[Packet]:
        for packet, lost in packets:
            self._after_gap |= lost > 0
            if packet.payload:
                timestamps = Timestamps(self._clock.seconds(packet))
                yield from self.depacketizer.read(packet, timestamps, self._after_gap)
                self._after_gap = False
            self._after_gap |= packet.truncated
