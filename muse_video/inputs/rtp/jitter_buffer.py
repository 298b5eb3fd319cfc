"""Put one source's RTP packets in order, drop duplicates, and find the gaps."""

from collections.abc import Iterator
from typing import NamedTuple

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.support.serials import unwrap

# As in RFC 3550, appendix A.1: a longer step forwards, or backwards, is a new count.
_MAX_DROPOUT, _MAX_MISORDER = 3000, 100
_MAX_HELD_BYTES = 1 << 23


class Ordered(NamedTuple):
    packet: RtpPacket
    lost: int  # packets just before it; 1 where the count starts anew


class JitterBuffer:
    """A packet waits for those before it for up to `patience` seconds."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._held: dict[int, RtpPacket] = {}  # by extended sequence number, in order of arrival
        self._held_bytes = 0
        self._next: int | None = None
        self._highest: int | None = None
        self._timestamps: dict[int, int] = {}  # of recent packets, by sequence number
        self._stray: RtpPacket | None = None
        self._has_restarted = False

    def add(self, packet: RtpPacket) -> Iterator[Ordered]:
        if self._highest is None:
            self._highest = packet.sequence_number
        number = unwrap(packet.sequence_number, self._highest, 1 << 16)
        if abs(number - self._highest) > _MAX_DROPOUT or self._is_out_of_count(number, packet):
            yield from self._add_stray(packet)
            return
        self._stray = None
        if number not in self._held and (self._next is None or number >= self._next):
            self._held[number], self._highest = packet, max(self._highest, number)
            self._held_bytes += len(packet.payload)
            self._timestamps[number] = packet.timestamp
            if len(self._timestamps) > _MAX_DROPOUT:
                del self._timestamps[next(iter(self._timestamps))]
        yield from self.due(packet.time)

    def due(self, now: float) -> Iterator[Ordered]:
        while self._held and (self._next in self._held or self._gives_up(now)):
            yield self._release()

    def flush(self) -> Iterator[Ordered]:
        while self._held:
            yield self._release()

    def _is_out_of_count(self, number: int, packet: RtpPacket) -> bool:
        if number in self._timestamps:  # so it is a duplicate, unless the number is used again
            return self._timestamps[number] != packet.timestamp
        return self._next is not None and number < self._next - _MAX_MISORDER

    def _gives_up(self, now: float) -> bool:
        oldest = next(iter(self._held.values()))
        is_full = len(self._held) > _MAX_DROPOUT or self._held_bytes > _MAX_HELD_BYTES
        return is_full or now - oldest.time >= self._patience

    def _release(self) -> Ordered:
        number = self._next if self._next in self._held else min(self._held)
        lost = int(self._has_restarted) if self._next is None else number - self._next
        packet, self._next = self._held.pop(number), number + 1
        self._held_bytes -= len(packet.payload)
        return Ordered(packet, lost)

    def _add_stray(self, packet: RtpPacket) -> Iterator[Ordered]:
        """Two in a row show that the sender counts anew. One alone is damaged or very late."""
        stray, self._stray = self._stray, packet
        if not stray or (packet.sequence_number - stray.sequence_number) % (1 << 16) != 1:
            return
        yield from self.flush()
        self._next = self._highest = self._stray = None
        self._timestamps, self._has_restarted = {}, True
        yield from self.add(stray)
        yield from self.add(packet)
