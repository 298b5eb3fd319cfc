"""Read one programme of a transport stream as Packets."""

import logging
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import av
import numpy as np
from av.stream import Stream

from muse_video.findings import ENDS_EARLY, Finding, Loss, Unchecked
from muse_video.inputs import probe
from muse_video.inputs.demuxer import Tracks, frames_in
from muse_video.inputs.framing import Framer, Joiner, SoundJoiner, has_parser
from muse_video.inputs.latency import Latency
from muse_video.inputs.mpegts.continuity import Continuity
from muse_video.inputs.mpegts.pes import Clock, PesReader
from muse_video.inputs.mpegts.psi import Programme, Tables
from muse_video.inputs.mpegts.sync import PACKET, ends_within_packet, pids, read_packets
from muse_video.inputs.options import InputOptions
from muse_video.inputs.probe import gather
from muse_video.inputs.sync_framing import SyncFramer
from muse_video.inputs.syncframes import SYNTAXES
from muse_video.inputs.video_track import choose_video, describe_video
from muse_video.packet import Packet

_log = logging.getLogger(__name__)
_BLOCK_BYTES = 1 << 18
_TAIL_BYTES = 1024
_DVB_SUBTITLE = b"\x20\x00"  # data_identifier and subtitle_stream_id (ETSI EN 300 743)


class TransportDemuxer:
    """Probes the head of a stream, and then goes on to the rest of its `blocks`."""

    def __init__(
        self,
        path: Path,
        blocks: Iterator[bytes],
        size: int,
        options: InputOptions,
        latency: Latency,
        findings: list[Finding],
    ) -> None:
        """`size` is 0 where it is unknown. What gives the blocks may add to the `findings`."""
        head = b"".join(gather(blocks, len, _describes_streams, latency.probe_patience))
        programmes, later_pids = _survey(head)
        container = probe.open_transport_stream(path, head)
        streams = [stream for stream in container.streams if stream.id not in later_pids]
        self._video = chosen = choose_video(path, streams, options.video)
        self._programme = own = next((p for p in programmes if chosen.id in p.streams), None)
        others = [stream for stream in streams if stream is not chosen]
        companions = [stream for stream in others if not own or stream.id in own.streams]
        video = describe_video(chosen, options, framed=False)
        expected = frames_in(container, video, size / len(head))
        other_videos = sum(s.type == "video" and s not in companions for s in others)
        self.tracks = Tracks(container, "mpegts", video, companions, expected, other_videos)
        self.findings = findings
        self._all_blocks = chain(_blocks_of(head), filter(None, blocks))

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        """Yield the video's bytes, and the frames of the companions."""
        clock, tables, programme = Clock(), Tables(), self._programme
        companions = (stream for stream in self.tracks.companions if stream.index in wanted)
        tracks = [*(_FramedTrack(s, clock) for s in companions), _Track(self._video, clock)]
        for packets in read_packets(self._blocks()):
            start = 0
            for row, table in tables.read(packets):
                if programme and tables.replaces(table, programme):
                    yield from _read(tracks, packets[start:row])
                    programme, start = self._follow(tracks, programme, table), row
            yield from _read(tracks, packets[start:])
        for track in tracks:
            yield from track.flush()

    def _blocks(self) -> Iterator[bytes]:
        tail = b""
        for block in self._all_blocks:
            tail = (tail + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            yield block
        if ends_within_packet(tail):
            self.findings.append(Loss(ENDS_EARLY, None, 0))

    def _follow(self, tracks: Sequence["_Track"], before: Programme, table: Programme) -> Programme:
        """Move each track to the PID that a new PMT gives it. The last track is the video."""
        moved = before.successors(table)
        new_pids = table.streams.keys() - moved.values()
        if new_pids and tracks[-1].pid not in moved:
            reason = "the programme goes on without this video, or in another codec"
            self.findings.append(Unchecked(reason))
            _log.warning("%s; the rest is left out", reason)
        elif new_pids and len(tracks) > 1:
            _log.warning("a track that starts in the middle of the recording is left out")
        for track in tracks:
            if track.pid in moved and moved[track.pid] != track.pid:
                track.move(moved[track.pid], old_is_taken=track.pid in table.streams)
            elif track.pid not in moved and track.pid in table.streams:
                track.move(None, old_is_taken=True)
        return before.updated(table)


def _describes_streams(head: list[bytes], is_overdue: bool) -> bool:
    return probe.describes_streams(b"".join(head), is_overdue)


def _survey(head: bytes) -> tuple[list[Programme], set[int]]:
    """Return the programmes with all their streams, and the PIDs that only continue a stream."""
    tables, programmes, latest = Tables(), list[Programme](), list[Programme]()
    later_pids: set[int] = set()
    for packets in read_packets(_blocks_of(head)):
        for _, table in tables.read(packets):
            index = next((n for n, p in enumerate(latest) if tables.replaces(table, p)), None)
            if index is None:
                programmes.append(Programme(table.number, dict(table.streams)))
                latest.append(table)
                continue
            known, moved = programmes[index].streams, latest[index].successors(table)
            later_pids |= set(moved.values()) - known.keys()
            for pid in table.streams.keys() - later_pids - known.keys():
                known[pid] = table.streams[pid]
            latest[index] = latest[index].updated(table)
    return programmes, later_pids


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


def _blocks_of(data: bytes) -> Iterator[bytes]:
    return (data[at : at + _BLOCK_BYTES] for at in range(0, len(data), _BLOCK_BYTES))
