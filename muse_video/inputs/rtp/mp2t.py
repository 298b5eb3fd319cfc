"""A transport stream in RTP (RFC 2250, section 2) or in bare datagrams."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.mpegts.sync import PACKET, pids
from muse_video.inputs.rtp.sequencing import Ordered, Sequencer

_BLOCK_BYTES = 1 << 18
_COUNTS = 16  # of the continuity_counter
_SEEN_PACKETS = 4096  # over which a PID's share is judged


def transport_blocks(
    datagrams: Iterable[Datagram], sequencer: Sequencer, seconds: float
) -> Iterator[bytes]:
    """Yield the stream in blocks that span up to `seconds`, and empty ones as time passes."""
    marker, block, started = _GapMarker(), bytearray(), 0.0
    for datagram in datagrams:
        if not block:
            started = datagram.time
        for ordered in sequencer.read(datagram):
            block += marker.payload(ordered)
        if not block or len(block) >= _BLOCK_BYTES or datagram.time - started >= seconds:
            yield bytes(block)
            block.clear()
    yield bytes(block) + b"".join(map(marker.payload, sequencer.flush()))


class _GapMarker:
    """Makes the continuity_counter show a loss of 16 or 32 packets, which only RTP has counted."""

    def __init__(self) -> None:
        self._recent = bytearray()
        self._shifts: Counter[int] = Counter()  # by PID
        self._expected: dict[int, int] = {}  # the counters that would hide a gap, by PID

    def payload(self, ordered: Ordered) -> bytes:
        data = ordered.packet.payload
        if ordered.packet.truncated:
            data = data[: len(data) // PACKET * PACKET]
        if len(data) % PACKET:  # so it is a bare datagram
            return data
        if ordered.lost:
            self._note_gap(ordered.lost * len(data) // PACKET)
        self._recent += data
        del self._recent[: -_SEEN_PACKETS * PACKET]
        return self._shifted(data) if self._expected or self._shifts else data

    def _note_gap(self, lost: int) -> None:
        packets = _with_payload(_rows(self._recent))
        ids = pids(packets)
        for pid, count in Counter(ids.tolist()).items():
            if lost * count / len(ids) > _COUNTS * 3 / 4:  # so it can hardly have lost none
                self._expected[pid] = (int(packets[ids == pid][-1, 3]) + 1) % _COUNTS

    def _shifted(self, data: bytes) -> bytes:
        packets = _rows(data)
        for packet in _with_payload(packets) if self._expected else ():
            pid = int(pids(packet[None])[0])
            if self._expected.pop(pid, None) == packet[3] % _COUNTS:
                self._shifts[pid] += _COUNTS // 2  # a smaller step could pass for a repeat
        for pid, shift in self._shifts.items():
            own = pids(packets) == pid
            packets[own, 3] = packets[own, 3] & 0xF0 | (packets[own, 3] + shift % _COUNTS) & 0x0F
        return packets.tobytes()


def _rows(data: bytes | bytearray) -> np.ndarray:
    return np.frombuffer(data, np.uint8).reshape(-1, PACKET).copy()


def _with_payload(packets: np.ndarray) -> np.ndarray:
    return np.asarray(packets[packets[:, 3] & 0x10 > 0])
