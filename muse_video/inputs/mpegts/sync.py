"""Find the 188-byte packets of a transport stream, and read their headers."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

PACKET = 188
SYNC = 0x47
PAT_PID = 0
NO_PACKETS = np.empty((0, PACKET), np.uint8)
STRIDES = (188, 192, 204)  # plain, with a timestamp (Blu-ray, AVCHD), with error correction
_LOCK = 4  # sync bytes in a row that prove the alignment
_RECOGNISED = 10  # and that tell a transport stream from a capture of its datagrams
_STAMPED = 192
_LONGEST_PREFIX = 4096
_SEGMENT_START = re.compile(b"\x47\x40[\x00\x11][\x10-\x1f\x30-\x3f]")  # the PAT, or the SDT


def is_transport_stream(head: bytes) -> bool:
    """Some servers disguise each HLS segment with a small image in front of it."""
    behind_prefix = [found.start() for found in _SEGMENT_START.finditer(head, 0, _LONGEST_PREFIX)]
    return any(
        head[start::stride].startswith(bytes([SYNC]) * _RECOGNISED)
        for stride in STRIDES
        for start in (*range(stride), *behind_prefix)
    )


def ends_within_packet(tail: bytes) -> bool:
    """Tell whether a stream's last bytes are packets in step, and then only a part of one."""
    lengths = [
        length
        for stride in STRIDES
        for length in range(1, stride + 1)
        if tail[-length::-stride].startswith(bytes([SYNC]) * _LOCK)
    ]
    # A PID or a flat payload can look like sync too, so one whole packet settles it.
    return 0 < max(lengths, default=0) < PACKET


def read_packets(
    blocks: Iterable[bytes], skip: Callable[[bytes], None] = lambda _: None
) -> Iterator[np.ndarray]:
    """Yield arrays of whole 188-byte packets, finding sync again wherever it is lost.

    `skip` is given the bytes that are passed over in that search.
    """
    data, stride = b"", 0
    for more in chain(blocks, [b""]):
        data, at = data + more, 0
        # Bytes this near the end of the buffer are judged when more have been read.
        end = len(data) - (_LOCK + 1) * max(STRIDES) if more else len(data) - PACKET + 1
        while at < end:
            if not stride or data[at] != SYNC:
                found, stride = _find_sync(data, at, end, stride)
                skip(data[at:found])
                at = found
                continue
            marks = np.frombuffer(data, np.uint8)[at::stride] == SYNC
            in_step = len(marks) if marks.all() else int(marks.argmin())
            count = min(in_step, -(-(end - at) // stride))
            packets = np.ndarray((count, PACKET), np.uint8, data, at, (stride, 1))
            at += count * stride
            if count == in_step < len(marks) and not marks[in_step + 1 : in_step + _LOCK].all():
                # If the grid has moved, the last packet may have lost or gained bytes.
                limit = max(end, at + stride) if more else end
                found, _ = _find_sync(data, at - stride + 1, limit, stride)
                is_prefix = found > at and _SEGMENT_START.match(data, found)
                if found < limit and (found - at) % stride and not is_prefix:
                    packets, at = packets[:-1], found
            if len(packets):
                yield packets
        data = data[at:]
    skip(data)


def _find_sync(data: bytes, start: int, end: int, stride: int) -> tuple[int, int]:
    at = data.find(SYNC, start, end)
    while at >= 0:
        for candidate in (stride,) if stride else STRIDES:
            if _is_locked(data, at, candidate):
                # The slow bytes of the timestamp before each packet can look like sync for a while.
                later = (at + 4, at + 3) if candidate == _STAMPED else ()
                return next((n for n in later if _is_locked(data, n, candidate)), at), candidate
        at = data.find(SYNC, at + 1, end)
    return max(start, end), stride


def _is_locked(data: bytes, at: int, stride: int) -> bool:
    return set(data[at : at + _LOCK * stride : stride]) == {SYNC}


def pids(packets: np.ndarray) -> np.ndarray:
    return (packets[:, 1].astype(np.intp) & 0x1F) << 8 | packets[:, 2]


def payload_of(packet: bytes) -> bytes:
    has_adaptation_field = packet[3] & 0x20
    return packet[5 + packet[4] :] if has_adaptation_field else packet[4:]


def has_clear_payload(packets: np.ndarray) -> np.ndarray:
    """Tell which packets have a payload that is neither scrambled nor flagged as an error."""
    return np.asarray((packets[:, 1] < 0x80) & (packets[:, 3] & 0xD0 == 0x10))


def is_unusable(packets: np.ndarray) -> np.ndarray:
    return np.asarray((packets[:, 1] >= 0x80) | is_scrambled(packets))


def is_scrambled(packets: np.ndarray) -> np.ndarray:
    """Tell which set transport_scrambling_control for a payload, and are not flagged as errors."""
    control = packets[:, 3]
    return np.asarray((packets[:, 1] < 0x80) & (control >= 0x40) & (control & 0x10 > 0))


def announces_discontinuity(packets: np.ndarray) -> np.ndarray:
    return np.asarray((packets[:, 3] & 0x20 > 0) & (packets[:, 4] > 0) & (packets[:, 5] >= 0x80))


def starts_payload_unit(packets: np.ndarray) -> np.ndarray:
    return np.asarray(packets[:, 1] & 0x40 > 0)
