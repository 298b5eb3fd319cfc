"""Turn the packets of one PID into the bytes or the frames of a track."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
from av.stream import Stream

from muse_video.inputs.framing import Framer, Joiner, SoundJoiner, has_parser
from muse_video.inputs.mpegts.continuity import Continuity
from muse_video.inputs.mpegts.pes import Clock, PesReader
from muse_video.inputs.mpegts.sync import (
    NO_PACKETS,
    is_scrambled,
    is_unusable,
    pids,
    starts_payload_unit,
)
from muse_video.inputs.sync_framing import SyncFramer
from muse_video.inputs.syncframes import SYNTAXES
from muse_video.packet import Packet

_SEGMENT_SYNC = b"\x0f"  # the sync_byte of a subtitling_segment
_DVB_SUBTITLE = b"\x20\x00"  # data_identifier and subtitle_stream_id (ETSI EN 300 743)
_ROUND = 16  # lost packets, which the continuity counter does not show
_LONG_JUMP = 1.0  # seconds


class Unusable:
    """Counts a track's packets that arrive scrambled, or flagged as errors.

    Attributes:
        leading: The PES packets that start in them before the first usable packet, if there is one.
        run, run_starts: How many have come since the last usable one, and started a PES packet.
    """

    def __init__(self) -> None:
        self.packets = self.scrambled = 0  # of all that arrived
        self.leading: int | None = None
        self.run = self.run_starts = 0

    @property
    def scrambled_share(self) -> float:
        """0 for so few that bit errors could have set the flag."""
        share = self.scrambled / max(self.packets, 1)
        return share if share >= 0.01 and self.scrambled >= _ROUND else 0.0

    def note(self, packets: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """Yield each packet that follows some, and how many."""
        packets = packets[(packets[:, 3] & 0x10 > 0) | is_unusable(packets)]
        unusable = is_unusable(packets)
        self.packets += len(packets)
        self.scrambled += int(np.count_nonzero(is_scrambled(packets)))
        edges = np.flatnonzero(np.diff(unusable)) + 1
        for run in filter(len, np.split(packets, edges)):
            if is_unusable(run[:1])[0]:
                self.run += len(run)
                self.run_starts += int(np.count_nonzero(starts_payload_unit(run)))
                continue
            if self.leading is None:
                self.leading = self.run_starts
            elif self.run:
                yield run[0], self.run
            self.run = self.run_starts = 0


class Track:
    def __init__(self, stream: Stream, clock: Clock) -> None:
        self.stream, self.unusable = stream, Unusable()
        self.pid: int | None = stream.id  # as the latest PMT lists it
        self._sending_pid: int | None = stream.id  # until the first packet with that one
        self.continuity, self.pes = Continuity(), PesReader(stream.index, clock)
        self.repeats: list[tuple[Fraction | None, int]] = []  # the PTS before each, and its packets
        self._after_loss: deque[bytes] = deque(maxlen=_ROUND)  # whatever their counters say

    def move(self, pid: int | None, old_is_taken: bool) -> None:
        self.pid = pid
        if old_is_taken:
            self._sending_pid = None

    def note_loss(self, following: np.ndarray) -> bool:
        """Have the first of its own packets among these follow a gap. Tell whether there is one."""
        own = following[(pids(following) == self.pid) & (following[:, 3] & 0x10 > 0)][:1]
        self._after_loss += [packet.tobytes() for packet in own]
        return bool(len(own))

    def start_time_base(self, clock: Clock, jump: float) -> Iterator[Packet]:
        yield from self._read(NO_PACKETS, flush=True)
        self.continuity.restart(is_whole=self.pes.is_whole(self.continuity.last))
        # Sound is sent late, so some of it may still be on the old clock.
        self.pes.change_clock(clock, may_lag=self.stream.type == "audio" and abs(jump) > _LONG_JUMP)

    def read(self, packets: np.ndarray) -> Iterator[Packet]:
        ids = pids(packets)
        if self._sending_pid != self.pid and (ids == self.pid).any():
            first = int(np.argmax(ids == self.pid))
            yield from self._read(packets[:first][ids[:first] == self._sending_pid], flush=True)
            self._sending_pid, self.continuity = self.pid, Continuity()
        yield from self._read(packets[ids == self._sending_pid])

    def flush(self) -> Iterator[Packet]:
        return self._read(NO_PACKETS, flush=True)

    def _read(self, own: np.ndarray, flush: bool = False) -> Iterator[Packet]:
        runs = self.unusable.note(own)
        self._after_loss += [packet.tobytes() for packet, count in runs if count % _ROUND == 0]
        due, lost = self.continuity.check(own, flush)
        for packet in list(self._after_loss):
            if len(rows := np.flatnonzero((due == np.frombuffer(packet, np.uint8)).all(axis=1))):
                lost[rows[0]] = lost[rows[0]] or _ROUND
                self._after_loss.remove(packet)
        start = 0
        for row, count in self.continuity.repeats.items():
            yield from self.pes.read(due[start:row], lost[start:row])
            self.repeats.append((self.pes.pts, count))
            start = row
        yield from self.pes.read(due[start:], lost[start:])


class FramedTrack(Track):
    """Sound, subtitles or data, which a muxer takes a frame at a time."""

    def __init__(self, stream: Stream, clock: Clock) -> None:
        super().__init__(stream, clock)
        self._is_subtitle = stream.type == "subtitle"
        self._framer = _framer_for(stream)

    def flush(self) -> Iterator[Packet]:
        yield from super().flush()
        if self.unusable.run and self.stream.type == "audio":
            yield from self._framer.feed(self.pes.lost_end(self.unusable.run))
        yield from self._unwrapped(self._framer.flush())

    def _read(self, own: np.ndarray, flush: bool = False) -> Iterator[Packet]:
        for packet in super()._read(own, flush):
            if self._is_subtitle:  # a decoder shows nothing of one whose last segment is cut off
                packet = replace(packet, after_gap=False)
            yield from self._unwrapped(self._framer.feed(packet))
            if isinstance(self._framer, Joiner) and self.pes.remaining == 0:
                yield from self._unwrapped(self._framer.flush())  # the next may be minutes away

    def _unwrapped(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        for packet in packets:
            if self._is_subtitle and packet.data.startswith(_DVB_SUBTITLE):
                segments = packet.data.removeprefix(_DVB_SUBTITLE).removesuffix(b"\xff")
                packet = replace(packet, data=_whole_segments(segments))
            if packet.data or not self._is_subtitle:
                yield packet


def _whole_segments(data: bytes) -> bytes:
    """Return a subtitle up to the first segment whose length does not lead to another."""
    start = 0
    while data[start : start + 1] == _SEGMENT_SYNC:
        end = start + 6 + int.from_bytes(data[start + 4 : start + 6])
        if end > len(data) or data[end : end + 1] not in (b"", b"\xff", _SEGMENT_SYNC):
            break
        start = end
    return data[:start]


def _framer_for(stream: Stream) -> SyncFramer | Framer | Joiner:
    probed = stream.codec_context
    if not isinstance(probed, av.AudioCodecContext):
        return Joiner()
    if probed.codec.canonical_name in SYNTAXES:
        return SyncFramer(stream.index, probed)
    return Framer(stream.index, probed) if has_parser(probed) else SoundJoiner()
