"""Put one sender's packets in order, and fill the holes among them from repair packets."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from muse_video.inputs.latency import Patience
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.repair.reader import PATH, Origin
from muse_video.inputs.rtp.repair.recovery import Recovery
from muse_video.inputs.rtp.stream import NetworkStream
from muse_video.inputs.rtp.window import MAX_DROPOUT, SILENCE, Window

_MAX_MISORDER = 100  # as in RFC 3550, appendix A.1
_MAX_HELD_BYTES = 1 << 23
_MAX_STRAYS = 16
_LATEST = 10  # seconds, after which a packet is no longer taken to be late


class Ordered(NamedTuple):
    packet: RtpPacket
    lost: int = 0  # packets just before it
    restarts: bool = False  # it is the first of a new count
    is_recovered: bool = False
    has_new_port: bool = False  # which without RTP is the only sign of a restart


class JitterBuffer:
    """Drops duplicates and finds the gaps. A packet that is only late prevails over any repair.

    Attributes:
        repeated, reordered: How many packets came again, and how many after a later one.
    """

    def __init__(self, stream: NetworkStream, patience: Patience) -> None:
        self._stream, self._patience, self._window = stream, patience, Window()
        self.recovery = Recovery(stream, self._window)
        self._held: dict[int, Ordered] = {}  # by extended sequence number, in order of arrival
        self._held_bytes = 0
        self._strays: list[RtpPacket] = []
        self._recovered: deque[int] = deque(maxlen=MAX_DROPOUT)  # whose originals may yet come
        self._has_restarted = self._has_waited_in_vain = False
        self._tried: tuple[int | None, int] | None = None  # a hole, and the repairs there were
        self.repeated = self.reordered = 0

    def add(self, packet: RtpPacket) -> Iterator[Ordered]:
        window = self._window
        number = window.extended(packet.sequence_number)
        if self._is_out_of_count(number, packet):
            if packet.payload_type == self._stream.id.payload_type:
                yield from self._add_stray(packet)
            return
        self._strays.clear()
        if number not in window.packets:
            self.reordered += window.highest is not None and number < window.highest
            window.add(number, packet)
            if window.next is None or number >= window.next:
                self._hold(number, Ordered(packet))
        elif number in self._recovered:
            self._recovered.remove(number)
            self.reordered += 1
        else:
            self.repeated += 1
        yield from self.due(packet.time)

    def due(self, now: float) -> Iterator[Ordered]:
        while self._held and (self._window.next in self._held or self._stops_waiting(now)):
            yield self._release()

    def flush(self) -> Iterator[Ordered]:
        if (highest := self._window.highest) is not None:
            self._fill_outwards(range(highest + 1, highest + MAX_DROPOUT))
        yield from self.due(float("inf"))

    def restart(self) -> Iterator[Ordered]:
        """End this count. Any packet may start the next."""
        yield from self.flush()
        self._window.clear()
        self.recovery.clear()
        self._recovered.clear()
        self._strays, self._has_restarted = [], True

    def lead_of(self, origin: Origin, packet: RtpPacket) -> int:
        """Return by how many packets a second path is ahead, or 0 if this is none."""
        if origin.kind != PATH or self._window.highest is None:
            return 0
        lead = self._window.extended(packet.sequence_number) - self._window.highest
        return lead if lead > 0 and self.recovery.believes(origin) else 0

    def _is_out_of_count(self, number: int, packet: RtpPacket) -> bool:
        window = self._window
        if window.highest is None:
            return False
        if self._starts_again(number, packet, window.highest):
            return True
        if known := window.packets.get(number):  # a duplicate, unless the number is used again
            return not known.repeats(packet)
        if abs(number - window.highest) > MAX_DROPOUT:
            return True
        is_far_behind = window.next is not None and number < window.next - _MAX_MISORDER
        return is_far_behind and not self._is_late(number, packet)

    def _starts_again(self, number: int, packet: RtpPacket, highest: int) -> bool:
        """A sender may restart with the very same packets, but then after a pause, from the top."""
        packets = self._window.packets
        last = packets.get(highest)
        if not last or number > highest or packet.time - last.time < SILENCE:
            return False
        start = next(iter(packets))
        fills_hole = number > start and number not in packets and not self._strays
        if fills_hole or number > start + _MAX_STRAYS:
            return False
        played = last.ticks_since(packet) / self._stream.clock_rate
        return max(played, last.time - packets[start].time) > SILENCE

    def _is_late(self, number: int, packet: RtpPacket) -> bool:
        """Tell whether it belongs in a hole, which is not just the work of one wrong number."""
        packets, highest = self._window.packets, self._window.highest or 0
        if not (last := packets.get(highest - 1)) or number < next(iter(packets)):
            return False
        return abs(last.ticks_since(packet)) < _LATEST * self._stream.clock_rate

    def _add_stray(self, packet: RtpPacket) -> Iterator[Ordered]:
        """Two that count together show a new count. One alone is damaged or very late."""
        strays = self._strays = [*self._strays[-_MAX_STRAYS:], packet]
        alike = [each for each in strays if abs(each.numbers_since(packet)) <= _MAX_STRAYS]
        if any(each.sequence_number != packet.sequence_number for each in alike):
            yield from self.restart()
            for each in alike:
                yield from self.add(each)

    def _stops_waiting(self, now: float) -> bool:
        """Tell whether the hole before the held packets has been filled, or must be left."""
        start, waited = self._window.next, now - next(iter(self._held.values())).packet.time
        is_full = len(self._held) > MAX_DROPOUT or self._held_bytes > _MAX_HELD_BYTES
        if waited < self._patience.reordering and not is_full:
            return False
        if start is None:
            self._fill_outwards(range(min(self._held) - 1, min(self._held) - MAX_DROPOUT, -1))
            return True
        # Retransmissions come only after a loss, so the first hole must wait to see if any do.
        has_hope = self.recovery.is_expected or not self._has_waited_in_vain
        is_over = is_full or waited >= self._patience.repair or not has_hope
        self._has_waited_in_vain |= is_over
        if is_over or self._tried != (start, self.recovery.offered):
            self._tried, end = (start, self.recovery.offered), min(self._held)
            for number, packet in self.recovery.recover(range(start, end)).items():
                self._hold_recovered(number, packet, self._held[end].packet.time)
        return is_over or start in self._held

    def _fill_outwards(self, numbers: range) -> None:
        """Nothing shows a loss before the first packet or after the last, so add no gap there."""
        found = self.recovery.recover(numbers)
        for number in numbers:
            if number not in found:
                return
            edge = self._window.packets.get(number - numbers.step, found[number])
            self._hold_recovered(number, found[number], edge.time)

    def _hold_recovered(self, number: int, packet: RtpPacket, time: float) -> None:
        packet = packet._replace(time=time)
        self._window.add(number, packet)
        self._recovered.append(number)
        self._hold(number, Ordered(packet, is_recovered=True))

    def _hold(self, number: int, ordered: Ordered) -> None:
        if number not in self._held:
            self._held[number] = ordered
            self._held_bytes += ordered.packet.size

    def _release(self) -> Ordered:
        expected = self._window.next
        number = expected if expected in self._held else min(self._held)
        ordered, self._window.next = self._held.pop(number), number + 1
        self._held_bytes -= ordered.packet.size
        if expected is None:
            return ordered._replace(restarts=self._has_restarted)
        return ordered if number == expected else ordered._replace(lost=number - expected)
