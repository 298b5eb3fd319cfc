"""Packets sent twice: in RED (RFC 2198), as retransmissions (RFC 4588), or on two paths."""

from collections.abc import Sequence
from typing import NamedTuple

from muse_video.inputs.rtp.packet import RtpPacket

_F = 0x80  # another header of a block follows
_BLOCK_HEADER, _OSN = 4, 2  # bytes


class Copy(NamedTuple):
    """A packet as it was first sent. It has `raw` only if its header is known in full."""

    packet: RtpPacket

    @property
    def base(self) -> int:
        return self.packet.sequence_number

    @property
    def offsets(self) -> Sequence[int]:
        return (0,)

    def matches(self, packets: Sequence[RtpPacket]) -> bool:
        return self.packet.repeats(packets[0])


def parse_red(packet: RtpPacket) -> list[RtpPacket]:
    """Return the blocks, of which the primary is last, or nothing if their lengths do not fit.

    RED does not tell the sequence numbers of the others, so they have the primary's.
    """
    payload, at = packet.payload, 0
    while at < len(payload) and payload[at] & _F:
        at += _BLOCK_HEADER
    blocks, start = list[RtpPacket](), at + 1
    for place in range(0, at, _BLOCK_HEADER):
        header = int.from_bytes(payload[place : place + _BLOCK_HEADER])
        payload_type, offset, length = header >> 24 & 0x7F, header >> 10 & 0x3FFF, header & 0x3FF
        timestamp, data = (packet.timestamp - offset) % (1 << 32), payload[start : start + length]
        blocks.append(RtpPacket(payload_type, packet.sequence_number, timestamp, packet.ssrc, data))
        start += length
    if start > len(payload):
        return []
    return [*blocks, packet.rewritten(payload_type=payload[at], payload=payload[start:])]


def parse_retransmission(packet: RtpPacket, payload_type: int, ssrc: int) -> RtpPacket | None:
    """Return the original, of this payload type and SSRC. Senders also send bare padding."""
    if len(packet.payload) <= _OSN:
        return None
    if packet.has_extension_or_padding:  # which may be its own
        packet = packet._replace(raw=b"")
    return packet.rewritten(
        payload_type=payload_type,
        sequence_number=int.from_bytes(packet.payload[:_OSN]),
        ssrc=ssrc,
        payload=packet.payload[_OSN:],
    )
