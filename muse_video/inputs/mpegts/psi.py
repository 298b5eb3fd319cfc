"""Program-specific information: the PAT, and the PMT of each programme."""

import zlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from muse_video.inputs.mpegts.sync import (
    PAT_PID,
    has_clear_payload,
    payload_of,
    pids,
    starts_payload_unit,
)

_PAT, _PMT = 0, 2  # table_id
_PRIVATE_DATA = 6  # a stream_type, which one of these descriptors then explains
_IDENTIFYING_TAGS = {0x56, 0x59, 0x6A, 0x7A, 0x7B, 0x7F}
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Programme(NamedTuple):
    number: int
    streams: dict[int, tuple[int, ...]]  # for each PID, its stream_type and identifying tags
    pcr_pid: int | None = None

    def successors(self, later: "Programme") -> dict[int, int]:
        """Return the PID in which each of this programme's streams goes on, if it does."""
        kept = {pid: pid for pid, kind in self.streams.items() if later.streams.get(pid) == kind}
        free = {pid: kind for pid, kind in later.streams.items() if pid not in kept}
        for pid, kind in self.streams.items():
            alike = [other for other in free if free[other] == kind]
            if pid not in kept and alike:
                kept[pid] = alike[0]
                del free[alike[0]]
        return kept

    def updated(self, later: "Programme") -> "Programme":
        """Return a later PMT with the streams that it drops, since they may come back."""
        moved = self.successors(later)
        dropped = {pid: kind for pid, kind in self.streams.items() if pid not in moved}
        return later._replace(streams=dropped | later.streams)


class Tables:
    """Follows the tables of a transport stream."""

    def __init__(self) -> None:
        self._listed: dict[int, set[int]] = {}  # the programmes in each section of the latest PAT
        self._pat_sections = 1
        self._pids = {PAT_PID}
        self._partial: dict[int, bytes] = {}
        self._latest: dict[tuple[int, bytes, int], bytes] = {}  # by table and section_number

    def replaces(self, table: Programme, programme: Programme) -> bool:
        """Tell whether a PMT is a programme's own, or that of the only one left."""
        numbers = set().union(*self._listed.values()) - {0}  # which is the network's table
        is_only = numbers == {table.number} and len(self._listed) == self._pat_sections
        return table.number == programme.number or is_only

    def read(self, packets: np.ndarray) -> Iterator[tuple[int, Programme]]:
        """Yield each PMT that is new or has changed, with the row of the packet that ends it."""
        ids, starts, clear = pids(packets), starts_payload_unit(packets), has_clear_payload(packets)
        # An excerpt may lack the PAT, so a PMT is also known by its look.
        plain = packets[:, 3] & 0x20 == 0
        like_pmt = clear & starts & plain & (packets[:, 4] == 0) & (packets[:, 5] == _PMT)
        self._pids.update(ids[like_pmt].tolist())
        rows = self._rows(ids, clear, 0)
        while rows:
            row, known = rows.popleft(), len(self._pids)
            payload = payload_of(packets[row].tobytes())
            for section in self._sections(int(ids[row]), payload, starts[row]):
                if programme := self._read_section(section):
                    yield row, programme
            if len(self._pids) > known:  # a PAT has named more
                rows = self._rows(ids, clear, row + 1)

    def _rows(self, ids: np.ndarray, clear: np.ndarray, first: int) -> deque[int]:
        rows = np.flatnonzero(clear & np.isin(ids, list(self._pids)))
        return deque(rows[rows >= first].tolist())

    def _sections(self, pid: int, payload: bytes, starts: bool) -> Iterator[bytes]:
        earlier = self._partial.pop(pid, b"")
        if starts and payload:
            pointer_field, payload = payload[0], payload[1:]
            runs = [earlier and earlier + payload[:pointer_field], payload[pointer_field:]]
        else:
            runs = [earlier and earlier + payload]
        for data in runs:
            while len(data) >= 3 and len(data) >= (size := 3 + _field(data, 1, 12)):
                yield data[:size]
                data = data[size:]
            self._partial[pid] = b"" if data.startswith(b"\xff") else data

    def _read_section(self, section: bytes) -> Programme | None:
        if len(section) < 12:
            return None
        table_id, extension, section_number = section[0], section[3:5], section[6]
        if self._latest.get(key := (table_id, extension, section_number)) == section:
            return None
        current_next_indicator = section[5] & 1
        if not current_next_indicator or not _crc_holds(section):
            return None
        if table_id == _PAT:
            self._read_pat(section)
        self._latest[key] = section
        return _read_pmt(section) if table_id == _PMT else None

    def _read_pat(self, section: bytes) -> None:
        section_number, last_section_number = section[6:8]
        if section_number in self._listed or last_section_number + 1 != self._pat_sections:
            self._listed.clear()  # it is a new table
            self._latest.clear()
        entries = range(8, len(section) - 4, 4)
        self._listed[section_number] = {_field(section, at, 16) for at in entries}
        self._pat_sections = last_section_number + 1
        self._pids.update(_field(section, at + 2, 13) for at in entries)


def _read_pmt(section: bytes) -> Programme:
    streams = {}
    at = 12 + _field(section, 10, 12)  # past program_info_length
    while at + 5 <= len(section) - 4:
        stream_type, pid = section[at], _field(section, at + 1, 13)
        descriptors = section[at + 5 : at + 5 + _field(section, at + 3, 12)]
        tags = _IDENTIFYING_TAGS.intersection(_tags(descriptors))
        streams[pid] = (stream_type, *sorted(tags if stream_type == _PRIVATE_DATA else ()))
        at += 5 + len(descriptors)
    return Programme(_field(section, 3, 16), streams, _field(section, 8, 13))


def _tags(descriptors: bytes) -> Iterator[int]:
    at = 0
    while at + 1 < len(descriptors):
        yield descriptors[at]
        at += 2 + descriptors[at + 1]


def _field(section: bytes, at: int, bits: int) -> int:
    """Return the low `bits` of two bytes."""
    return int.from_bytes(section[at : at + 2]) % (1 << bits)


def _crc_holds(section: bytes) -> bool:
    """MPEG's CRC-32 is zlib's with the bits of each byte reversed."""
    return zlib.crc32(section.translate(_REVERSED_BITS)) == 0xFFFFFFFF
