"""Read one programme of a transport stream as Packets."""

import logging
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import av
import numpy as np
from av.stream import Stream

from muse_video.inputs.findings import ENDS_EARLY, Findings, Loss
from muse_video.inputs.framing import Framer, Joiner, SoundJoiner, has_parser
from muse_video.inputs.mpegts.continuity import Continuity
from muse_video.inputs.mpegts.pes import Clock, PesReader
from muse_video.inputs.mpegts.psi import Programme, Tables
from muse_video.inputs.mpegts.sync import PACKET, ends_within_packet, pids, read_packets
from muse_video.inputs.sync_framing import SyncFramer
from muse_video.inputs.syncframes import SYNTAXES
from muse_video.packet import Packet

_log = logging.getLogger(__name__)
_BLOCK_BYTES = 1 << 18
_TAIL_BYTES = 1024
_DVB_SUBTITLE = b"\x20\x00"  # data_identifier and subtitle_stream_id (ETSI EN 300 743)


class Demultiplexer:
    """Surveys the `head` of a stream for the probe, and then goes on to the blocks of the `rest`.

    Attributes:
        later_pids: PIDs in the head that only continue a stream after a change of the PMT.
    """

    def __init__(self, head: bytes, rest: Iterable[bytes]) -> None:
        self.head, self._rest = head, rest
        self._programmes: list[Programme] = []  # with every stream that the head brings
        self.later_pids: set[int] = set()
        self._survey()

    def programme_of(self, pid: int) -> Programme | None:
        return next((p for p in self._programmes if pid in p.streams), None)

    def packets(
        self,
        video: Stream,
        companions: Sequence[Stream],
        wanted: Container[int],
        findings: Findings,
    ) -> Iterator[Packet]:
        """Yield the video's bytes, and the frames of the companions whose index is `wanted`."""
        clock, tables, programme = Clock(), Tables(), self.programme_of(video.id)
        tracks: list[_Track] = [_FramedTrack(s, clock) for s in companions if s.index in wanted]
        tracks.append(_Track(video, clock))
        for packets in read_packets(self._blocks(findings)):
            start = 0
            for row, table in tables.read(packets):
                if programme and tables.replaces(table, programme):
                    yield from _read(tracks, packets[start:row])
                    programme, start = _follow(tracks, programme, table, findings), row
            yield from _read(tracks, packets[start:])
        for track in tracks:
            yield from track.flush()

    def _blocks(self, findings: Findings) -> Iterator[bytes]:
        tail = b""
        for block in chain(_blocks_of(self.head), filter(None, self._rest)):
            tail = (tail + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            yield block
        if ends_within_packet(tail):
            findings.losses.append(Loss(ENDS_EARLY, None, 0))

    def _survey(self) -> None:
        tables, latest = Tables(), list[Programme]()
        for packets in read_packets(_blocks_of(self.head)):
            for _, table in tables.read(packets):
                index = next((n for n, p in enumerate(latest) if tables.replaces(table, p)), None)
                if index is None:
                    self._programmes.append(Programme(table.number, dict(table.streams)))
                    latest.append(table)
                    continue
                known, moved = self._programmes[index].streams, latest[index].successors(table)
                self.later_pids |= set(moved.values()) - known.keys()
                for pid in table.streams.keys() - self.later_pids - known.keys():
                    known[pid] = table.streams[pid]
                latest[index] = latest[index].updated(table)


class _Track:
    def __init__(self, stream: Stream, clock: Clock) -> None:
        self.pid: int | None = stream.id  # as the latest PMT lists it
        self._sending_pid: int | None = stream.id  # until the first packet with that one
        self._continuity, self._pes = Continuity(), PesReader(stream.index, clock)

    def move(self, pid: int | None, old_is_taken: bool) -> None:
        self.pid = pid
        if old_is_taken:
            self._sending_pid = None

    def read(self, packets: np.ndarray) -> Iterator[Packet]:
        ids = pids(packets)
        if self._sending_pid != self.pid and (ids == self.pid).any():
            first = int(np.argmax(ids == self.pid))
            yield from self._read(packets[:first][ids[:first] == self._sending_pid], flush=True)
            self._sending_pid, self._continuity = self.pid, Continuity()
        yield from self._read(packets[ids == self._sending_pid])

    def flush(self) -> Iterator[Packet]:
        return self._read(np.empty((0, PACKET), np.uint8), flush=True)

    def _read(self, own: np.ndarray, flush: bool = False) -> Iterator[Packet]:
        return self._pes.read(*self._continuity.check(own, flush))


class _FramedTrack(_Track):
    """Sound, subtitles or data, which a muxer takes a frame at a time."""

    def __init__(self, stream: Stream, clock: Clock) -> None:
        super().__init__(stream, clock)
        self._is_subtitle = stream.type == "subtitle"
        self._framer = _framer_for(stream)

    def flush(self) -> Iterator[Packet]:
        yield from super().flush()
        yield from self._unwrapped(self._framer.flush())

    def _read(self, own: np.ndarray, flush: bool = False) -> Iterator[Packet]:
        for packet in super()._read(own, flush):
            if self._is_subtitle:  # a decoder shows nothing of one whose last segment is cut off
                packet = replace(packet, after_gap=False)
            yield from self._unwrapped(self._framer.feed(packet))
            if isinstance(self._framer, Joiner) and self._pes.remaining == 0:
                yield from self._unwrapped(self._framer.flush())  # the next may be minutes away

    def _unwrapped(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        for packet in packets:
            if self._is_subtitle and packet.data.startswith(_DVB_SUBTITLE):
                segments = packet.data.removeprefix(_DVB_SUBTITLE).removesuffix(b"\xff")
                packet = replace(packet, data=segments)
            yield packet


def _framer_for(stream: Stream) -> SyncFramer | Framer | Joiner:
    probed = stream.codec_context
    if not isinstance(probed, av.AudioCodecContext):
        return Joiner()
    if probed.codec.canonical_name in SYNTAXES:
        return SyncFramer(stream.index, probed)
    return Framer(stream.index, probed) if has_parser(probed) else SoundJoiner()


def _read(tracks: Sequence[_Track], packets: np.ndarray) -> Iterator[Packet]:
    for track in tracks:
        yield from track.read(packets)


def _follow(
    tracks: Sequence[_Track], before: Programme, table: Programme, findings: Findings
) -> Programme:
    """Move each track to the PID that a new PMT gives it. The last track is the video."""
    moved = before.successors(table)
    new_pids = table.streams.keys() - moved.values()
    if new_pids and tracks[-1].pid not in moved:
        findings.unchecked = "the programme goes on without this video, or in another codec"
        _log.warning("%s; the rest is left out", findings.unchecked)
    elif new_pids and len(tracks) > 1:
        _log.warning("a track that starts in the middle of the recording is left out")
    for track in tracks:
        if track.pid in moved and moved[track.pid] != track.pid:
            track.move(moved[track.pid], old_is_taken=track.pid in table.streams)
        elif track.pid not in moved and track.pid in table.streams:
            track.move(None, old_is_taken=True)
    return before.updated(table)


def _blocks_of(data: bytes) -> Iterator[bytes]:
    return (data[at : at + _BLOCK_BYTES] for at in range(0, len(data), _BLOCK_BYTES))
