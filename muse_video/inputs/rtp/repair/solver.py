"""Solve for lost packets. A wrong packet is worse than a lost one, so any doubt leaves the hole."""

from bisect import bisect
from collections import ChainMap, defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.repair.copies import Copy
from muse_video.inputs.rtp.repair.parity import Parity, from_bit_string, parse_ulpfec
from muse_video.inputs.rtp.repair.reader import Repair
from muse_video.inputs.rtp.stream import NetworkStream
from muse_video.inputs.rtp.window import Window

Packets = Mapping[int, RtpPacket]  # by extended sequence number

_LEEWAY = 2  # seconds, by which a timestamp may lie outside those around it


class Equation(NamedTuple):
    """What a repair packet says of the packets with these extended sequence numbers."""

    numbers: Sequence[int]
    repair: Repair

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
    """Takes each equation with one unknown, which may leave others with only one."""

    def __init__(self, stream: NetworkStream, window: Window, equations: list[Equation]) -> None:
        self._stream, self._window, self._equations = stream, window, equations
        self._found: dict[int, RtpPacket] = {}
        self._known = ChainMap(self._found, window.packets)
        own_type = stream.id.payload_type
        self._media = sorted(n for n, p in window.packets.items() if p.payload_type == own_type)
        self._by_unknown: dict[int, list[int]] = defaultdict(list)  # indices of equations
        for index, equation in enumerate(equations):
            for number in (each for each in equation.numbers if each not in window.packets):
                self._by_unknown[number].append(index)

    def solve(self, hole: range) -> dict[int, RtpPacket]:
        tried: set[int] = set()
        for number in sorted(each for each in self._by_unknown if each in hole):
            if number not in tried and self._media:
                unknowns, indices = self._linked_to(number)
                self._solve_together(unknowns, indices)
                tried |= unknowns
        return {number: packet for number, packet in self._found.items() if number in hole}

    def _linked_to(self, first: int) -> tuple[set[int], set[int]]:
        """Return the unknowns and the equations that bear on one unknown, however indirectly."""
        unknowns, indices, pending = {first}, set[int](), [first]
        while pending:
            for index in set(self._by_unknown[pending.pop()]) - indices:
                more = (self._by_unknown.keys() & self._equations[index].numbers) - unknowns
                indices.add(index)
                unknowns |= more
                pending += more
        return unknowns, indices

    def _solve_together(self, unknowns: set[int], indices: set[int]) -> None:
        pending, refuted = deque(sorted(indices)), set[int]()
        while pending:
            equation = self._equations[index := pending.popleft()]
            missing = [number for number in equation.numbers if number not in self._known]
            if len(missing) != 1 or not (packet := self._rebuilt(missing[0], equation)):
                continue
            if self._is_plausible(missing[0], packet):
                self._found[missing[0]] = packet
                pending += self._by_unknown[missing[0]]
            else:
                refuted.add(index)
        if any(self._contradicts(self._equations[index]) for index in indices - refuted):
            for number in unknowns:
                self._found.pop(number, None)

    def _contradicts(self, equation: Equation) -> bool:
        """Tell whether it would have given another packet, and one that is as plausible."""
        if equation.holds(self._known) is not False:
            return False
        rivals = ((n, self._rebuilt(n, equation)) for n in equation.numbers if n in self._found)
        return any(packet and self._is_plausible(number, packet) for number, packet in rivals)

    def _rebuilt(self, number: int, equation: Equation) -> RtpPacket | None:
        if isinstance(equation.repair, Copy):
            return equation.repair.packet
        bits = self._part(number, equation, 0)
        if not bits:
            return None
        levels = [self._equations[index] for index in self._by_unknown[number]]
        while more := next(filter(None, (self._part(number, e, len(bits)) for e in levels)), None):
            bits += more
        ssrc = self._window.packets[self._media[0]].ssrc
        return from_bit_string(bits, number % (1 << 16), ssrc)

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
        at, packets = bisect(self._media, number), self._window.packets
        nearest = self._media[max(at - 1, 0) : at + 1]
        steps = [packets[each].ticks_since(packet) for each in nearest]
        leeway = _LEEWAY * self._stream.clock_rate
        if not min(steps) - leeway <= 0 <= max(steps) + leeway:
            return False
        is_in_order = all(s * (n - number) >= 0 for n, s in zip(nearest, steps, strict=True))
        return is_in_order or self._window.timestamps_step_back
