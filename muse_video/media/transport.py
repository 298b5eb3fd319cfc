"""The packets and programmes of an MPEG transport stream (ITU-T H.222.0)."""

from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

import numpy as np

PACKET = 188
SYNC = 0x47
STRIDES = (188, 192, 204)  # plain, with a timestamp (Blu-ray, AVCHD), with error correction
_LOCK = 4  # sync bytes in a row that prove the alignment
_READ_SIZE = 1 << 20
_SEARCHED_READS = 64
_PROGRAMME_MAP = 2


def read_packets(file: BinaryIO) -> Iterator[np.ndarray]:
    """Yield arrays of whole 188-byte packets, finding sync again wherever it is lost."""
    data, stride = b"", 0
    while True:
        more = file.read(_READ_SIZE)
        data, at = data + more, 0
        # Bytes this near the end of the buffer are judged when more have been read.
        end = len(data) - (_LOCK + 1) * max(STRIDES) if more else len(data) - PACKET + 1
        while at < end:
            if not stride or data[at] != SYNC:
                at, stride = _find_sync(data, at, end, stride)
                continue
            marks = np.frombuffer(data, np.uint8)[at::stride] == SYNC
            in_step = len(marks) if marks.all() else int(marks.argmin())
            count = min(in_step, -(-(end - at) // stride))
            packets = np.ndarray((count, PACKET), np.uint8, data, at, (stride, 1))
            at += count * stride
            if count == in_step < len(marks) and not marks[in_step + 1 : in_step + _LOCK].all():
                # The grid moved, so the last packet may have lost bytes: search on from inside it.
                packets = packets[:-1]
                at, stride = _find_sync(data, at - stride + 1, end, stride)
            if len(packets):
                yield packets
        if not more:
            return
        data = data[at:]


def _find_sync(data: bytes, start: int, end: int, stride: int) -> tuple[int, int]:
    at = data.find(SYNC, start, end)
    while at >= 0:
        for candidate in (stride,) if stride else STRIDES:
            if set(data[at : at + _LOCK * candidate : candidate]) == {SYNC}:
                return at, candidate
        at = data.find(SYNC, at + 1, end)
    return max(start, end), stride


def pids(packets: np.ndarray) -> np.ndarray:
    return (packets[:, 1].astype(np.intp) & 0x1F) << 8 | packets[:, 2]


def programme_of(file: BinaryIO, pid: int) -> set[int] | None:
    """Return the PIDs of the programme that holds `pid`, or None if no table lists it."""
    for packets in islice(read_packets(file), _SEARCHED_READS):
        ids, plain = pids(packets), packets[:, 3] & 0x30 == 0x10
        starts = plain & (packets[:, 1] & 0xC0 == 0x40) & (packets[:, 4] == 0)
        for at in np.flatnonzero(starts & (packets[:, 5] == _PROGRAMME_MAP)):
            parts = packets[at:][(ids[at:] == ids[at]) & plain[at:]][:6]  # a table fits in six
            if pid in (listed := _listed_pids(parts[:, 4:].tobytes()[1:])):
                return listed
    return None


def _listed_pids(table: bytes) -> set[int]:
    def field(at: int, bits: int) -> int:
        return int.from_bytes(table[at : at + 2]) % (1 << bits)

    listed, at, end = set(), 12 + field(10, 12), min(field(1, 12) - 1, len(table))
    while at < end:
        listed.add(field(at + 1, 13))
        at += 5 + field(at + 3, 12)
    return listed
