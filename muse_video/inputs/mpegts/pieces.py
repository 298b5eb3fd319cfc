"""Cut a multiplex where its pictures start, and drop the pieces that come a second time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from muse_video.inputs.mpegts.pes import Clock, decoding_time_field
from muse_video.inputs.mpegts.sync import (
    PAT_PID,
    announces_discontinuity,
    has_clear_payload,
    payload_of,
    pids,
    starts_payload_unit,
)
from muse_video.inputs.repeats import Entry, Mark, RepeatFinder, digest_of

_TABLE_PIDS = 0x20  # those below are for the PAT, the SDT and their like
_MOST_HELD = 1 << 17  # packets that wait for the next picture, which may never come


@dataclass(slots=True)
class Piece:
    """Packets of all PIDs. Without a `mark`, they continue the piece before.

    Attributes:
        mark: Of the PES packet of video that starts in it.
        start: The row at which that does. Before it are the tables that lead up to it.
        is_announced: A discontinuity_indicator says that its time base may be new.
        has_new_source: The PAT's PID has one in a packet of its own, so nothing is a repeat.
        pat_jumps: The PAT's continuity_counter has jumped since the last picture.
        counts_anew: It has jumped to 0, and the video's is 0 too.
        jump: By how many seconds its time base differs from the last, if it is a new one.
        follows_outage: Both the PAT's counter and the clock have skipped ahead.
        dropped: The pictures and the bytes of a repeat that came just before it.
    """

    packets: np.ndarray
    mark: Mark | None = None
    start: int = 0
    is_announced: bool = False
    has_new_source: bool = False
    pat_jumps: bool = False
    counts_anew: bool = False
    jump: float | None = None
    follows_outage: bool = False
    dropped: tuple[int, int] | None = None


class Cutter:
    def __init__(self) -> None:
        self._clock = Clock()
        self._pat_counter: int | None = None
        self._pat_jumped_to: int | None = None
        self._is_announced = self._has_new_source = False

    def cut(
        self, packets: np.ndarray, video_pid: int | None, pcr_pid: int | None
    ) -> Iterator[Piece]:
        ids, clear = pids(packets), has_clear_payload(packets)
        is_video, is_pat = clear & (ids == video_pid), clear & (ids == PAT_PID)
        announces = announces_discontinuity(packets) & (ids == pcr_pid) & (packets[:, 1] < 0x80)
        new_sources = announces_discontinuity(packets) & (ids == PAT_PID) & ~clear
        starts = is_video & starts_payload_unit(packets)
        is_table = ids < _TABLE_PIDS
        leads = announces | (is_table & ~np.append(False, is_table[:-1]))
        rows = np.arange(len(packets))
        last_lead = np.maximum.accumulate(np.where(leads, rows, -1))
        last_video = np.maximum.accumulate(np.where(is_video, rows, -1))
        piece, begin = Piece(packets), 0
        for row in np.flatnonzero(starts | is_pat | announces | new_sources).tolist():
            packet = packets[row].tobytes()
            self._is_announced |= bool(announces[row])
            self._has_new_source |= bool(new_sources[row])
            if is_pat[row]:
                self._count_pat(packet[3] & 0x0F)
            if not (starts[row] and (mark := self._mark(int(ids[row]), payload_of(packet)))):
                continue
            previous, lead = last_video[row - 1] if row else -1, int(last_lead[row])
            edge = lead if lead > previous else row
            yield replace(piece, packets=packets[begin:edge])
            piece, begin = self._new_piece(packets, mark, row - edge, packet[3] & 0x0F), edge
        yield replace(piece, packets=packets[begin:])

    def _new_piece(self, packets: np.ndarray, mark: Mark, start: int, counter: int) -> Piece:
        piece = Piece(packets, mark, start, self._is_announced, self._has_new_source)
        piece.pat_jumps = self._pat_jumped_to is not None
        piece.counts_anew = self._pat_jumped_to == counter == 0
        self._is_announced, self._has_new_source, self._pat_jumped_to = False, False, None
        return piece

    def _count_pat(self, counter: int) -> None:
        if self._pat_counter is not None and (counter - self._pat_counter) % 16 > 1:
            self._pat_jumped_to = counter
        self._pat_counter = counter

    def _mark(self, pid: int, payload: bytes) -> Mark | None:
        if not (field := decoding_time_field(payload)):
            return None
        time = float(self._clock.seconds(field))
        return Mark(time, digest_of(pid, time, payload))


class RepeatRemover:
    """A repeat starts and ends at any packet, so its start clings to the last picture before it.

    If it runs up to that picture, the second copy is whole, and is the one that is kept.
    """

    def __init__(self) -> None:
        self._finder = RepeatFinder[Piece](video=0)
        self._last: list[Piece] = []  # the last picture that is no repeat
        self._held = 0  # packets in those
        self._is_dropping = False
        self._frames = self._size = 0  # that were dropped after it

    def feed(self, piece: Piece) -> Iterator[Piece]:
        if piece.has_new_source:
            yield from self.flush()
            self._finder = RepeatFinder[Piece](video=0)
        for entry in self._finder.feed(Entry(piece, 0, piece.mark)):
            yield from self._take(entry.item, entry.is_repeat)

    def flush(self) -> Iterator[Piece]:
        for entry in self._finder.flush():
            yield from self._take(entry.item, entry.is_repeat)
        yield from self._release()

    def _take(self, piece: Piece, is_repeat: bool) -> Iterator[Piece]:
        if piece.mark:
            is_last = bool(self._last) and piece.mark == self._last[0].mark
            self._is_dropping = is_repeat and not is_last
            if not is_repeat:
                yield from self._release()
            elif is_last and not self._frames:
                # No other picture lies between the two, and the continuity counter finds the edges.
                piece = Piece(piece.packets)
            elif is_last:
                piece = self._in_place_of_last(piece)
        if self._is_dropping:
            self._frames += piece.mark is not None
            self._size += piece.packets.size
            return
        self._last.append(piece)
        self._held += len(piece.packets)
        if self._held > _MOST_HELD:
            yield from self._release()

    def _in_place_of_last(self, copy: Piece) -> Piece:
        first = self._last[0]
        self._last = [replace(first, packets=first.packets[: first.start])]
        self._frames += 1
        self._size += (self._held - first.start + copy.start) * first.packets.shape[1]
        self._held = first.start
        return Piece(copy.packets[copy.start :])

    def _release(self) -> Iterator[Piece]:
        last, self._last, self._held = self._last, [], 0
        yield from last
        if last and self._size:
            yield Piece(last[0].packets[:0], dropped=(self._frames, self._size))
            self._frames = self._size = 0
