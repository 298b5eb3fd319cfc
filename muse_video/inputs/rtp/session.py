"""Read a video and its sound from RTP as Packets, on one clock."""

from collections.abc import Iterable, Iterator

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.rtp.clock import SessionClock, StreamClock
from muse_video.inputs.rtp.jitter_buffer import Ordered
from muse_video.inputs.rtp.payload_format import Depacketizer
from muse_video.inputs.rtp.rtcp import SenderReports
from muse_video.inputs.rtp.selection import Selection
from muse_video.inputs.rtp.sequencing import Sequencer
from muse_video.inputs.rtp.sound_payloads import sound_depacketizer
from muse_video.packet import Packet, Timestamps

VIDEO_TRACK = 0  # the sounds follow it


def session_packets(
    datagrams: Iterable[Datagram],
    selection: Selection,
    sequencers: list[Sequencer],
    reports: SenderReports,
) -> Iterator[Packet | None]:
    """Yield None as time passes. There is a sequencer for each track."""
    video = selection.video
    assert video.payload
    clock = SessionClock(video.tally.start, reports)
    depacketizer = video.payload(VIDEO_TRACK, video.description)
    tracks = [_Track(depacketizer, StreamClock(clock, video.clock_rate))]
    for index, sound in enumerate(selection.sounds, VIDEO_TRACK + 1):
        assert sound.description
        own_clock = StreamClock(clock, sound.clock_rate)
        tracks.append(_Track(sound_depacketizer(index, sound.description), own_clock))
    for datagram in datagrams:
        reports.add(datagram)
        for track, sequencer in zip(tracks, sequencers, strict=True):
            yield from track.read(sequencer.read(datagram))
        if not datagram.data:
            yield None
    for track, sequencer in zip(tracks, sequencers, strict=True):
        yield from track.read(sequencer.flush())
        yield from track.depacketizer.flush()


class _Track:
    def __init__(self, depacketizer: Depacketizer, clock: StreamClock) -> None:
        self.depacketizer, self._clock = depacketizer, clock
        self._after_gap = self._restarts = False

    def read(self, packets: Iterable[Ordered]) -> Iterator[Packet]:
        depacketizer = self.depacketizer
        for packet, lost, restarts, *_ in packets:
            self._after_gap |= lost > 0 or (restarts and depacketizer.is_within_unit)
            self._restarts |= restarts
            if packet.payload:
                may_be_silent = depacketizer.suppresses_silence and not self._after_gap
                seconds = self._clock.seconds(packet, self._restarts)
                timestamps = Timestamps(seconds, after_pause=self._restarts or may_be_silent)
                yield from depacketizer.read(packet, timestamps, self._after_gap)
                self._after_gap = self._restarts = False
            self._after_gap |= packet.truncated
