"""A transport stream in RTP (RFC 2250, section 2) or in bare datagrams."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.mpegts.sync import PACKET, PAT_PID, SYNC, pids
from muse_video.inputs.rtp.jitter_buffer import Ordered
from muse_video.inputs.rtp.sequencing import Sequencer

_BLOCK_BYTES = 1 << 18
_COUNTS = 16  # of the continuity_counter
_SEEN_PACKETS = 4096  # over which a PID's share is judged
_DISCONTINUITY = b"\x20\xb7\x80".ljust(PACKET - 3, b"\xff")  # what follows the PID


def transport_blocks(
    datagrams: Iterable[Datagram], sequencer: Sequencer, seconds: float
) -> Iterator[bytes]:
    """Yield the stream in blocks that span up to `seconds`, and empty ones as time passes."""
    marker, block, started = _GapMarker(), bytearray(), 0.0
    for datagram in datagrams:
        for ordered in sequencer.read(datagram):
            started = started if block else ordered.packet.time
            block += marker.payload(ordered)
            if len(block) >= _BLOCK_BYTES or ordered.packet.time - started >= seconds:
                yield bytes(block)
                block.clear()
        if not block or datagram.time - started >= seconds:
            yield bytes(block)
            block.clear()
    yield bytes(block) + b"".join(map(marker.payload, sequencer.flush()))


class _GapMarker:
    """Makes the transport stream show what only RTP knows.

    That is a loss of 16 or 32 packets, which the continuity_counter hides, and a sender's restart.
    """

    def __init__(self) -> None:
        self._recent = bytearray()
        self._shifts: Counter[int] = Counter()  # by PID
        self._expected: dict[int, int] = {}  # the counters that would hide a gap, by PID

    def payload(self, ordered: Ordered) -> bytes:
        data = ordered.packet.payload
        if ordered.packet.truncated:
            data = data[: len(data) // PACKET * PACKET]
        if ordered.has_new_port and set(data[::PACKET]) == {SYNC}:
            # It may be a restart, but an announcement in the other PIDs could hide a loss.
            data = _discontinuity(PAT_PID) + data
        if len(data) % PACKET:  # so it is a bare datagram
            return data
        announcement = self._note_restart() if ordered.restarts else b""
        if ordered.lost:
            self._note_gap(ordered.lost * len(data) // PACKET)
        self._recent += data
        del self._recent[: -_SEEN_PACKETS * PACKET]
        return announcement + (self._shifted(data) if self._expected or self._shifts else data)

    def _note_restart(self) -> bytes:
        """Return its announcement in each PID."""
        ids = sorted({PAT_PID, *pids(_rows(self._recent)).tolist()})
        self._recent, self._shifts, self._expected = bytearray(), Counter(), {}
        return b"".join(map(_discontinuity, ids))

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


def _discontinuity(pid: int) -> bytes:
    """Return a packet that has nothing but a discontinuity_indicator."""
    return bytes([SYNC]) + pid.to_bytes(2) + _DISCONTINUITY


def _rows(data: bytes | bytearray) -> np.ndarray:
    return np.frombuffer(data, np.uint8).reshape(-1, PACKET).copy()


def _with_payload(packets: np.ndarray) -> np.ndarray:
    return np.asarray(packets[packets[:, 3] & 0x10 > 0])
