"""Recognise what may repair a stream, by the SDP or else by the packets' own structure."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram, Flow
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.repair.copies import Copy, parse_red, parse_retransmission
from muse_video.inputs.rtp.repair.parity import Parity, parse_row_or_column, parse_ulpfec
from muse_video.inputs.rtp.sdp import FIRST_DYNAMIC_TYPE, RED, RTX, Description
from muse_video.inputs.rtp.stream import NetworkStream, StreamId

Repair = Copy | Parity
FEC, PATH = "FEC", "path"

_OLDEST_RETRANSMISSION = 20  # seconds
_LONGEST_DISTANCE = 16  # packets, from a redundant block back to its original


class Origin(NamedTuple):
    """A stream of repair packets, and what it is taken for: FEC, PATH, RED or RTX."""

    sender: StreamId
    kind: str


Found = Iterator[tuple[Origin, Repair]]


class RepairReader:
    """What it finds may yet belong to another stream, which `Recovery` finds out."""

    def __init__(self, stream: NetworkStream) -> None:
        self._stream, self._red = stream, stream.red
        self._own_type = stream.id.payload_type or 0
        self._recent: deque[RtpPacket] = deque(maxlen=_LONGEST_DISTANCE)
        self._distances: dict[int, int] = {}  # by the place of a block, counted from the primary
        self._has_extension_or_padding = False

    def read_own(
        self, packet: RtpPacket, flow: Flow
    ) -> tuple[RtpPacket, list[tuple[Origin, Repair]]]:
        """Return a packet of the stream without RED, and the repairs that it carries."""
        if packet.payload_type not in (self._own_type, self._red) and self._is_red(packet, flow):
            self._red = packet.payload_type  # a sender may turn to it only once packets are lost
        *redundant, primary = blocks = self._blocks(packet)
        sender = StreamId(flow, packet.ssrc, packet.payload_type)
        others = [block for block in blocks if block.payload_type != self._own_type]
        found = [*self._in_ulpfec(others, sender), *self._redundant(redundant, sender)]
        if primary.payload_type == self._own_type:
            self._recent.append(primary)
            self._has_extension_or_padding |= primary.has_extension_or_padding
        return primary, found

    def read_other(self, datagram: Datagram, packet: RtpPacket | None, own: StreamId) -> Found:
        """Read a datagram that is not of the stream's `own` sender. It may hold a `packet`."""
        flow, data = datagram.flow, datagram.data
        if datagram.truncated or datagram.is_suspect or len(data) < 2:
            return
        sender = StreamId(flow, int.from_bytes(data[8:12]), data[1] & 0x7F)
        described = self._described(flow, data[1] & 0x7F)
        is_related = flow.source.host == own.flow.source.host or sender.ssrc == own.ssrc
        may_repair = described.is_repair if described else is_related
        if may_repair and (parity := parse_row_or_column(data)):
            yield Origin(sender, FEC), parity
            return
        if not packet:
            return
        if packet.ssrc == own.ssrc:
            packet = self.primary(packet)
            yield Origin(sender._replace(payload_type=packet.payload_type), PATH), Copy(packet)
        if not may_repair or packet.payload_type < FIRST_DYNAMIC_TYPE:
            return
        if parities := list(self._in_ulpfec([packet], sender)):
            yield from parities
        elif original := self._retransmitted(packet, described, own):
            if self._has_extension_or_padding:  # FEC covers them, but they need not be sent again
                original = original._replace(raw=b"")
            yield Origin(sender, RTX), Copy(original)

    def primary(self, packet: RtpPacket) -> RtpPacket:
        return self._blocks(packet)[-1]

    def _blocks(self, packet: RtpPacket) -> list[RtpPacket]:
        return (packet.payload_type == self._red and parse_red(packet)) or [packet]

    def _is_red(self, packet: RtpPacket, flow: Flow) -> bool:
        if described := self._described(flow, packet.payload_type):
            return described.encoding == RED
        if self._red or not self._stream.has_video or parse_ulpfec(packet.payload):
            return False
        return any(
            block.payload_type == self._own_type and self._stream.syntax.is_valid(block)
            for block in parse_red(packet)[-1:]
        )

    def _described(self, flow: Flow, payload_type: int) -> Description | None:
        """Each port has its own payload types, but SDP often lacks the true ports."""
        alike = [each for each in self._stream.session if each.payload_type == payload_type]
        if exact := [each for each in alike if each.port == flow.destination.port]:
            return exact[0]
        is_alongside = flow == self._stream.id.flow
        return next((each for each in alike if is_alongside or each.is_repair), None)

    def _in_ulpfec(self, blocks: Sequence[RtpPacket], sender: StreamId) -> Found:
        for block in blocks:
            yield from ((Origin(sender, FEC), level) for level in parse_ulpfec(block.payload))

    def _redundant(self, blocks: Sequence[RtpPacket], sender: StreamId) -> Found:
        """Most senders repeat the packets just before. Those that arrived show if this one does."""
        own = [block for block in blocks if block.payload_type == self._own_type]
        for place, block in enumerate(reversed(own) if self._recent else (), 1):
            if original := next((each for each in self._recent if each.repeats(block)), None):
                self._distances[place] = block.sequence_number - original.sequence_number
            number = (block.sequence_number - self._distances.get(place, place)) % (1 << 16)
            yield Origin(sender, RED), Copy(block._replace(sequence_number=number))

    def _retransmitted(
        self, packet: RtpPacket, described: Description | None, own: StreamId
    ) -> RtpPacket | None:
        """Without an SDP, it is known by its timestamp, which is the original's."""
        if not self._recent or (packet.payload_type == self._own_type and not described):
            return None
        age = packet.ticks_since(self._recent[-1]) / self._stream.clock_rate
        if abs(age) > _OLDEST_RETRANSMISSION or (described and described.encoding != RTX):
            return None
        if not (original := parse_retransmission(packet, self._own_type, own.ssrc or 0)):
            return None
        apt = described.number("apt") if described and "apt" in described.parameters else None
        if apt == self._own_type:
            return original
        if self._red and apt in (None, self._red):
            for block in parse_red(original)[-1:]:
                if block.payload_type == self._own_type or parse_ulpfec(block.payload):
                    return block
        if parse_ulpfec(original.payload):  # so it only closes a hole in the count
            return original.rewritten(payload_type=packet.payload_type)
        return original if apt is None else None
