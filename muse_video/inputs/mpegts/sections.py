"""Gather the sections of the PAT, the PMTs and other tables from their packets."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from muse_video.inputs.mpegts.payload_units import crc_of
from muse_video.inputs.mpegts.sync import (
    PACKET,
    PAT_PID,
    has_clear_payload,
    payload_of,
    pids,
    starts_payload_unit,
)

PAT, PMT = 0x00, 0x02  # table_id


class SectionReader:
    def __init__(self, *other_pids: int) -> None:
        self._pids = {PAT_PID, *other_pids}
        self._partial: dict[int, bytes] = {}

    def read(self, packets: np.ndarray) -> Iterator[tuple[int, int, bytes]]:
        """Yield each section that is intact and current, after its last row and its PID."""
        ids, starts, clear = pids(packets), starts_payload_unit(packets), has_clear_payload(packets)
        # An excerpt may lack the PAT, so a PMT is also known by its look.
        self._pids.update(ids[clear & starts & _starts_like_pmt(packets)].tolist())
        rows = self._rows(ids, clear, 0)
        while rows:
            row, known = rows.popleft(), len(self._pids)
            pid, payload = int(ids[row]), payload_of(packets[row].tobytes())
            for section in filter(_is_valid, self._sections(pid, payload, starts[row])):
                if section[0] == PAT:
                    self._pids.update(listed_in(section).values())
                yield row, pid, section
            if len(self._pids) > known:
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
            while len(data) >= 3 and len(data) >= (size := 3 + low_bits(data[1:], 12)):
                yield data[:size]
                data = data[size:]
            self._partial[pid] = b"" if data.startswith(b"\xff") else data


def listed_in(pat: bytes) -> dict[int, int]:
    """Return the PID of each programme's PMT. Programme 0 stands for the NIT."""
    entries = (pat[at : at + 4] for at in range(8, len(pat) - 4, 4))
    return {low_bits(entry, 16): low_bits(entry[2:], 13) for entry in entries}


def low_bits(data: bytes, count: int) -> int:
    """Return so many bits of the first two bytes."""
    return int.from_bytes(data[:2]) % (1 << count)


def _starts_like_pmt(packets: np.ndarray) -> np.ndarray:
    adaptation_field = np.where(packets[:, 3] & 0x20, 1 + packets[:, 4].astype(int), 0)
    rows, at = np.arange(len(packets)), np.minimum(4 + adaptation_field, PACKET - 2)
    return np.asarray((packets[rows, at] == 0) & (packets[rows, at + 1] == PMT))


def _is_valid(section: bytes) -> bool:
    is_current = len(section) >= 12 and section[5] & 1  # current_next_indicator
    return bool(is_current) and not any(crc_of(section))
