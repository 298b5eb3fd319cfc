"""Read one programme of a transport stream as Packets."""

import logging
import re
from collections.abc import Container, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from muse_video.errors import MuseVideoError
from muse_video.findings import ENDS_EARLY, ENDS_IN_FILLER, LATE_START, Finding, Loss, Unchecked
from muse_video.inputs import probe
from muse_video.inputs.demuxer import Tracks, frames_in
from muse_video.inputs.junk import Junk
from muse_video.inputs.latency import Latency
from muse_video.inputs.mpegts.opaque import OPAQUE, OpaqueReader
from muse_video.inputs.mpegts.programme import ProgrammeReader
from muse_video.inputs.mpegts.psi import Programme, Tables
from muse_video.inputs.mpegts.services import announce, read_services
from muse_video.inputs.mpegts.sync import (
    PACKET,
    ends_within_packet,
    has_clear_payload,
    is_scrambled,
    payload_of,
    read_packets,
    starts_payload_unit,
)
from muse_video.inputs.mpegts.track import Track
from muse_video.inputs.options import InputOptions
from muse_video.inputs.probe import gather
from muse_video.inputs.video_track import choose_video, describe_video
from muse_video.packet import Packet

_log = logging.getLogger(__name__)
_BLOCK_BYTES = 1 << 18
_TAIL_BYTES = 1024
_VIDEO_PES = re.compile(b"\0\0\1[\xe0-\xef\xfd]")  # a start code, and the stream_id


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
        head = _clear_head(path, blocks, latency.probe_patience, findings)
        programmes, later_pids = _survey(head)
        container = probe.open_transport_stream(path, head)
        streams = [stream for stream in container.streams if stream.id not in later_pids]
        services = read_services(read_packets(_blocks_of(head)))
        self._video = chosen = choose_video(path, streams, options.video, services)
        self._programme = own = next((p for p in programmes if chosen.id in p.streams), None)
        others = [stream for stream in streams if stream is not chosen]
        companions = [stream for stream in others if not own or stream.id in own.streams]
        video = describe_video(chosen, options, framed=False)
        expected = frames_in(container, video, size / len(head))
        service = next((each for each in services if chosen.id in each.components), None)
        self.tracks = Tracks(
            container, "mpegts", video, companions, expected, head, None, services, service
        )
        self.findings, self._latency = findings, latency
        self._all_blocks = chain(_blocks_of(head), filter(None, blocks))

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        """Yield the video's bytes, and the frames of the companions."""
        companions = [stream for stream in self.tracks.companions if stream.index in wanted]
        period, latency = float(1 / self.tracks.video.rate), self._latency
        opaque = OpaqueReader(self.tracks) if OPAQUE in wanted else None
        reader = ProgrammeReader(self._video, companions, period, latency, self.findings, opaque)
        announce(self.tracks.service, self.tracks.services)
        tables, programme, junk = Tables(), self._programme, Junk()
        for packets in read_packets(self._blocks(), junk.add):
            if junk.is_zeroed:
                reader.note_loss()
            junk.clear()
            start = 0
            for row, table in tables.read(packets):
                if programme and table != programme and tables.replaces(table, programme):
                    yield from reader.read(packets[start:row], programme.pcr_pid, flush=True)
                    self._follow(reader.tracks, programme, table)
                    if opaque:
                        opaque.follow(programme.successors(table), table.pcr_pid)
                    programme, start = programme.updated(table), row
            yield from reader.read(packets[start:], programme.pcr_pid if programme else None)
        yield from reader.finish()
        if junk.is_lost_end:
            self.findings.append(Loss(ENDS_IN_FILLER, None, 0))

    def _blocks(self) -> Iterator[bytes]:
        tail = b""
        for block in self._all_blocks:
            tail = (tail + block[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            yield block
        if ends_within_packet(tail):
            self.findings.append(Loss(ENDS_EARLY, None, 0))

    def _follow(self, tracks: Sequence[Track], before: Programme, table: Programme) -> None:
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


def _clear_head(
    path: Path, blocks: Iterator[bytes], patience: float, findings: list[Finding]
) -> bytes:
    """Gather what is probed. A receiver can take seconds to start descrambling."""
    skipped = 0
    while _is_scrambled(head := b"".join(gather(blocks, len, _describes_streams, patience))):
        skipped += len(head)
    if skipped and not head:
        raise MuseVideoError(f"{path} is scrambled; only the receiver that made it can play it")
    if skipped:
        reason = f"its first {skipped / 1e6:.0f} MB are scrambled"
        findings += Loss(LATE_START, None, 0), Unchecked(reason)
    return head


def _is_scrambled(head: bytes) -> bool:
    """Tell whether many packets are, and no PES packet of video starts in the others."""
    scrambled = 0
    for packets in read_packets(_blocks_of(head)):
        scrambled += int(np.count_nonzero(is_scrambled(packets)))
        starts = packets[has_clear_payload(packets) & starts_payload_unit(packets)]
        if any(_VIDEO_PES.match(payload_of(packet.tobytes())) for packet in starts):
            return False
    return scrambled * PACKET > len(head) / 20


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
                programmes.append(table._replace(streams=dict(table.streams)))
                latest.append(table)
                continue
            known, moved = programmes[index].streams, latest[index].successors(table)
            later_pids |= set(moved.values()) - known.keys()
            for pid in table.streams.keys() - later_pids - known.keys():
                known[pid] = table.streams[pid]
            latest[index] = latest[index].updated(table)
    return programmes, later_pids


def _blocks_of(data: bytes) -> Iterator[bytes]:
    return (data[at : at + _BLOCK_BYTES] for at in range(0, len(data), _BLOCK_BYTES))
