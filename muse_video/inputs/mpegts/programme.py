"""Share out the packets of a multiplex to the tracks of one programme, which have one clock."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from av.stream import Stream

from muse_video.findings import (
    LATE_START,
    SCRAMBLED,
    UNREADABLE,
    Finding,
    Loss,
    Repeated,
    Unchecked,
)
from muse_video.inputs.latency import Latency
from muse_video.inputs.mpegts.adverts import AdvertFinder
from muse_video.inputs.mpegts.opaque import OpaqueReader
from muse_video.inputs.mpegts.pes import Clock
from muse_video.inputs.mpegts.pieces import Cutter, Piece, RepeatRemover
from muse_video.inputs.mpegts.sync import NO_PACKETS, PACKET
from muse_video.inputs.mpegts.time_bases import TimeBases
from muse_video.inputs.mpegts.track import FramedTrack, Track
from muse_video.packet import Packet

_Stage = RepeatRemover | AdvertFinder | TimeBases


class ProgrammeReader:
    """The last of its `tracks` is the video."""

    def __init__(
        self,
        video: Stream,
        companions: Sequence[Stream],
        period: float,
        latency: Latency,
        findings: list[Finding],
        opaque: OpaqueReader | None = None,
    ) -> None:
        self._clock, self._findings, self._opaque = Clock(), findings, opaque
        self._video = Track(video, self._clock)
        self.tracks = [*(FramedTrack(stream, self._clock) for stream in companions), self._video]
        self._cutter = Cutter()
        self._stages: list[_Stage] = [] if latency.is_bounded else [RepeatRemover()]
        if not (latency.is_bounded or latency.feed):  # it may hold minutes of new video back
            self._stages.append(AdvertFinder())
        self._stages.append(TimeBases(period))
        self._has_started = self._awaits_loss = False

    def note_loss(self) -> None:
        """Bytes are lost before the next packets, even if no continuity counter shows it."""
        if self._has_started:
            self._awaits_loss = True
        else:
            self._findings.append(Loss(LATE_START, None, 0))

    def read(
        self, packets: np.ndarray, pcr_pid: int | None, flush: bool = False
    ) -> Iterator[Packet]:
        """With `flush`, no packet waits for later ones to show its place."""
        self._has_started = True
        self._awaits_loss = self._awaits_loss and not self._video.note_loss(packets)
        pieces: Iterable[Piece] = self._cutter.cut(packets, self._video.pid, pcr_pid)
        for stage in self._stages:
            pieces = _through(stage, pieces, flush)
        batch: list[np.ndarray] = []  # a track takes many packets as fast as a few
        for piece in pieces:
            if piece.jump is not None or piece.dropped:
                yield from self._deliver(batch)
            if piece.jump is not None:
                self._clock = self._clock.successor()
                for track in self.tracks:
                    yield from track.start_time_base(self._clock, piece.jump)
            if piece.dropped:
                self._findings.append(Repeated(self._video.pes.pts, *piece.dropped))
            if piece.follows_outage:
                self._video.note_loss(piece.packets)
            batch.append(piece.packets)
        yield from self._deliver(batch)

    def finish(self) -> Iterator[Packet]:
        yield from self.read(NO_PACKETS, None, flush=True)
        for track in self.tracks:
            yield from self._noting_repeats(track, track.flush())
        if self._opaque:
            yield from self._opaque.flush()
        self._findings += self._unusable()

    def _deliver(self, batch: list[np.ndarray]) -> Iterator[Packet]:
        packets = np.concatenate([NO_PACKETS, *batch])
        batch.clear()
        for track in self.tracks if len(packets) else ():
            read = list(self._noting_repeats(track, track.read(packets)))
            if self._opaque and track is self._video:
                yield from self._opaque.read(packets, track.pid, read)
            yield from read

    def _noting_repeats(self, track: Track, packets: Iterable[Packet]) -> Iterator[Packet]:
        yield from packets
        repeats, track.repeats = track.repeats, []
        if track.stream.type in ("video", "audio"):  # subtitles and data may say the same again
            self._findings += (Repeated(pts, 0, count * PACKET) for pts, count in repeats)

    def _unusable(self) -> Iterator[Finding]:
        """Between usable packets, the others are a gap like any other."""
        video = self._video.unusable
        cause = SCRAMBLED if video.scrambled else UNREADABLE
        if video.leading:
            yield Loss(LATE_START, None, video.leading)
        if video.run:
            yield Loss(cause, None, video.run_starts)
        for track in reversed(self.tracks):
            if share := track.unusable.scrambled_share:
                name = f"{track.stream.type} track {track.stream.index}"
                yield Unchecked(f"{share:.0%} of {name} is scrambled")


def _through(stage: _Stage, pieces: Iterable[Piece], flush: bool) -> Iterator[Piece]:
    for piece in pieces:
        yield from stage.feed(piece)
    if flush:
        yield from stage.flush()
