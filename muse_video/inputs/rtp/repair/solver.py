"""Solve for lost packets. A wrong packet is worse than a lost one, so any doubt leaves the hole."""

from collections import ChainMap, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from muse_video.inputs.rtp.packet import RtpPacket, header_size
from muse_video.inputs.rtp.repair.copies import Copy
from muse_video.inputs.rtp.repair.parity import Parity, from_bit_string, parse_ulpfec
from muse_video.inputs.rtp.repair.reader import Origin, Repair
from muse_video.inputs.rtp.stream import NetworkStream
from muse_video.inputs.rtp.window import MAX_DROPOUT, Window

Packets = Mapping[int, RtpPacket]  # by extended sequence number

_LEEWAY = 2  # seconds, by which a timestamp may lie outside those around it


@dataclass(eq=False)
class Equation:
    """What a repair packet says of the packets with these extended sequence numbers."""

    numbers: Sequence[int]
    repair: Repair
    origin: Origin

    @property
    def size(self) -> int:
        repair = self.repair
        return len(repair.data) if isinstance(repair, Parity) else repair.packet.size

    def holds(self, known: Packets) -> bool | None:
        """Return None unless all its packets are known."""
        packets = self.known_besides(None, known)
        return None if packets is None else self.repair.matches(packets)

    def known_besides(self, unknown: int | None, known: Packets) -> list[RtpPacket] | None:
        """Return its other packets, if it has all that it needs of them."""
        needs_header, packets = isinstance(self.repair, Parity), []
        for number in (each for each in self.numbers if each != unknown):
            packet = known.get(number)
            if not packet or packet.truncated or (needs_header and not packet.raw):
                return None
            packets.append(packet)
        return packets


class Solver:
    """Takes each equation with one unknown, which may leave others with only one.

    `equations_of` gives those of a packet that is not in the `window`.
    """

    def __init__(
        self, stream: NetworkStream, window: Window, equations_of: Callable[[int], list[Equation]]
    ) -> None:
        self._stream, self._window, self._equations_of = stream, window, equations_of
        self._found: dict[int, RtpPacket] = {}
        self._known = ChainMap(self._found, window.packets)
        self._nearest: dict[tuple[int, int], RtpPacket | None] = {}  # by number and direction

    def solve(self, hole: range) -> dict[int, RtpPacket]:
        tried: set[int] = set()
        for number in hole:
            if number not in tried and self._equations_of(number):
                unknowns, equations = self._linked_to(number)
                self._solve_together(unknowns, equations)
                tried |= unknowns
        return {number: packet for number, packet in self._found.items() if number in hole}

    def _linked_to(self, first: int) -> tuple[set[int], list[Equation]]:
        """Return the unknowns and the equations that bear on one unknown, however indirectly."""
        unknowns, pending, known = {first}, [first], self._window.packets
        equations: dict[Equation, None] = {}
        while pending:
            for equation in self._equations_of(pending.pop()):
                if equation not in equations:
                    equations[equation] = None
                    more = [n for n in equation.numbers if n not in known and n not in unknowns]
                    unknowns.update(more)
                    pending += more
        return unknowns, list(equations)

    def _solve_together(self, unknowns: set[int], equations: list[Equation]) -> None:
        pending, unsolved = deque(equations), set(unknowns)
        while pending:
            missing = unsolved.intersection((equation := pending.popleft()).numbers)
            if len(missing) != 1:
                continue
            packet = self._rebuilt(number := missing.pop(), equation)
            if packet and self._is_plausible(number, packet):
                self._found[number] = packet
                unsolved.remove(number)
                pending += self._equations_of(number)
        if any(self._contradicts(each) for each in equations if unsolved.isdisjoint(each.numbers)):
            for number in unknowns - unsolved:
                del self._found[number]

    def _contradicts(self, equation: Equation) -> bool:
        """Tell whether it would have given another packet, and one that is as plausible."""
        if equation.holds(self._known) is not False:
            return False
        rivals = ((n, self._rebuilt(n, equation)) for n in equation.numbers if n in self._found)
        return any(
            packet and not packet.repeats(self._found[n]) and self._is_plausible(n, packet)
            for n, packet in rivals
        )

    def _rebuilt(self, number: int, equation: Equation) -> RtpPacket | None:
        if isinstance(equation.repair, Copy):
            return equation.repair.packet
        bits = self._part(number, equation, 0)
        if not bits:
            return None
        levels = self._equations_of(number)
        while more := next(filter(None, (self._part(number, e, len(bits)) for e in levels)), None):
            bits += more
        ssrc = next(iter(self._window.packets.values())).ssrc
        packet = from_bit_string(bits, number % (1 << 16), ssrc)
        others = equation.known_besides(number, self._known) or []
        return None if packet and self._is_spoilt(packet, others) else packet

    def _is_spoilt(self, packet: RtpPacket, others: Sequence[RtpPacket]) -> bool:
        """What a sender alters in a longer header, after computing FEC, ends up in this payload."""
        longest = max((header_size(other.raw) for other in others), default=0)
        return header_size(packet.raw) < min(longest, self._window.altered_header)

    def _part(self, number: int, equation: Equation, start: int) -> bytes | None:
        """Return a packet's bit string from `start` on, as far as one level of FEC protects it."""
        parity = equation.repair
        if not isinstance(parity, Parity) or parity.start != start:
            return None
        others = equation.known_besides(number, self._known)
        return None if others is None else parity.remainder(others)

    def _is_plausible(self, number: int, packet: RtpPacket) -> bool:
        syntax, own_type = self._stream.syntax, self._stream.id.payload_type
        if packet.payload_type != own_type:  # FEC may share the stream's count
            return bool(parse_ulpfec(packet.payload)) and self._is_in_time(number, packet)
        if not (packet.payload and syntax.is_valid(packet) and self._is_in_time(number, packet)):
            return False
        pairs = (self._known.get(number - 1), packet), (packet, self._known.get(number + 1))
        return all(
            syntax.adjoin(first, second)
            for first, second in pairs
            if first and second and first.payload and second.payload
            if first.payload_type == second.payload_type
        )

    def _is_in_time(self, number: int, packet: RtpPacket) -> bool:
        """Tell whether its timestamp lies between those of the nearest packets that arrived."""
        steps = {
            direction: nearest.ticks_since(packet)
            for direction in (-1, 1)
            if (nearest := self._nearest_to(number, direction))
        }
        leeway = _LEEWAY * self._stream.clock_rate
        if not (steps and min(steps.values()) - leeway <= 0 <= max(steps.values()) + leeway):
            return False
        is_in_order = all(step * direction >= 0 for direction, step in steps.items())
        return is_in_order or self._window.timestamps_step_back

    def _nearest_to(self, number: int, direction: int) -> RtpPacket | None:
        """All the numbers of a hole have the same answer, which is looked for once."""
        passed, nearest = [(number, direction)], None
        for other in range(number + direction, number + direction * MAX_DROPOUT, direction):
            packet = self._window.packets.get(other)
            if packet and packet.payload_type == self._stream.id.payload_type:
                nearest = packet
                break
            if (other, direction) in self._nearest:
                nearest = self._nearest[other, direction]
                break
            passed.append((other, direction))
        self._nearest.update(dict.fromkeys(passed, nearest))
        return nearest
