"""Pass on what a programme holds besides pictures, sound and subtitles, in its own packets."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import islice
from statistics import median_high

import numpy as np

from muse_video.inputs.demuxer import Tracks, is_opaque
from muse_video.inputs.mpegts.payload_units import PayloadUnit, UnitAssembler
from muse_video.inputs.mpegts.services import SDT_PID
from muse_video.inputs.mpegts.sync import has_clear_payload, pids, starts_payload_unit
from muse_video.packet import Packet, Timestamps

OPAQUE = -1  # the index of the one track that they all make
_SERVICE_INFORMATION = {0x12, 0x14, 0x1F, 0x1FFB}  # EIT, TDT and TOT, SIT, ATSC's PSIP
_WRAP = Fraction(1 << 33, 90000)  # seconds
_LONGEST_DELAY = 10  # seconds from a picture's arrival to its DTS


def decodable_pids(tracks: Tracks) -> set[int]:
    return {stream.id for stream in tracks.container.streams if not is_opaque(stream)}


class OpaqueReader:
    """Each Packet is a payload unit. Its DTS is when it arrived, on the video's clock.

    A unit's own timestamps cannot place it: it may have none, or be sent long before them.
    """

    def __init__(self, tracks: Tracks) -> None:
        service = tracks.service
        assert service
        tables = {service.network_pid, None if service.sdt else SDT_PID, *_SERVICE_INFORMATION}
        own = {service.pmt_pid, *decodable_pids(tracks)}
        wanted = (service.components.keys() | tables) - own
        self._pids = {pid: pid for pid in wanted if pid}  # from the present ones to the first
        self._assembler = UnitAssembler()
        self._waiting: list[PayloadUnit] = []  # for the video's first timestamp
        self._recent: deque[Fraction] = deque(maxlen=2)  # of the video's DTS
        self._pcr_pid: int | None = service.pcr_pid
        self._pcr: Fraction | None = None

    def follow(self, moved: Mapping[int, int], pcr_pid: int | None) -> None:
        """Take the streams from the PIDs that a new PMT has `moved` them to."""
        taken = set(moved.values())
        staying = {pid: first for pid, first in self._pids.items() if pid not in {*moved, *taken}}
        self._pids = staying | {moved[pid]: self._pids[pid] for pid in moved if pid in self._pids}
        self._pcr_pid = pcr_pid

    def read(
        self, packets: np.ndarray, video_pid: int | None, video: Sequence[Packet]
    ) -> Iterator[Packet]:
        """`video` is what the same `packets` gave of the video."""
        stamps = (packet.timestamps.dts for packet in video if packet.timestamps)
        times = deque(dts for dts in stamps if dts is not None)
        ids = pids(packets)
        is_start = starts_payload_unit(packets) & (ids == video_pid)
        is_pcr = _has_pcr(packets) & (ids == self._pcr_pid)
        is_wanted = has_clear_payload(packets) & np.isin(ids, list(self._pids))
        for row in np.flatnonzero(is_start | is_pcr | is_wanted):
            packet = packets[row].tobytes()
            if is_pcr[row]:
                self._pcr = Fraction(int.from_bytes(packet[6:11]) >> 7, 90000)
            if is_start[row] and times:
                self._recent.append(times.popleft())
            if is_wanted[row]:
                pid = self._pids[int(ids[row])]
                header = bytes([packet[0], packet[1] & 0xE0 | pid >> 8, pid & 0xFF])
                self._waiting += self._assembler.feed(pid, header + packet[3:])
            yield from self._released(islice(times, 1))
        self._recent += times

    def flush(self) -> Iterator[Packet]:
        self._waiting += self._assembler.flush()
        return self._released(())

    def _released(self, following: Iterable[Fraction]) -> Iterator[Packet]:
        if not (self._recent and self._waiting):
            return
        # The median, since one damaged timestamp must not hold up all that follows.
        time = median_high([*self._recent, *following])
        if self._pcr is not None and (delay := (time - self._pcr) % _WRAP) < _LONGEST_DELAY:
            time -= delay
        units, self._waiting = self._waiting, []
        yield from (Packet(OPAQUE, b"".join(unit.packets), Timestamps(dts=time)) for unit in units)


def _has_pcr(packets: np.ndarray) -> np.ndarray:
    has_field = (packets[:, 3] & 0x20 > 0) & (packets[:, 4] >= 7)
    return np.asarray(has_field & (packets[:, 5] & 0x10 > 0))
