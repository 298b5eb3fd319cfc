"""FEC packets: ULPFEC (RFC 5109), and the rows and columns of SMPTE 2022-1 (RFC 6015).

Both send the XOR of some packets' bit strings, and differ only in how they name those packets.
"""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.rtp.packet import FIXED_HEADER, RtpPacket, header_size, parse_rtp

# A bit string starts with P, X and CC; M and PT; the timestamp; and the length of the rest.
_FIELDS = struct.Struct("!BBIH")
_P_X_CC, _VERSION_BITS = 0x3F, 0x80

_ULPFEC = struct.Struct("!BBHIH")
_LONG_MASK = 0x40  # L
_MAX_LEVELS = 8
_ROW_OR_COLUMN = struct.Struct("!HHB3sIBBBx")
_E, _D = 0x80, 0x40


class Parity(NamedTuple):
    """The XOR of the bit strings of the packets at `offsets` from `base`, from byte `start` on."""

    base: int
    offsets: Sequence[int]
    data: bytes
    start: int = 0

    def remainder(self, packets: Iterable[RtpPacket]) -> bytes:
        """Return what is left without these packets: if one is left, its part of the bit string."""
        total, end = int.from_bytes(self.data, "little"), self.start + len(self.data)
        for packet in packets:
            total ^= int.from_bytes(_bit_string(packet)[self.start : end], "little")
        return total.to_bytes(len(self.data), "little")

    def matches(self, packets: Sequence[RtpPacket]) -> bool:
        """Header extensions do not count, since WebRTC fills some in after it computes FEC."""
        left = bytes(self.start) + self.remainder(packets)
        extras = max(header_size(packet.raw) for packet in packets) - FIXED_HEADER.size
        return not (left[: _FIELDS.size] + left[_FIELDS.size + extras :]).strip(b"\0")

    def differs_until(self, packets: Sequence[RtpPacket]) -> int:
        """Return the place in these packets from which it agrees with them."""
        left = self.remainder(packets).rstrip(b"\0")
        return self.start + len(left) - _FIELDS.size + FIXED_HEADER.size if left else 0


def from_bit_string(bits: bytes, sequence_number: int, ssrc: int) -> RtpPacket | None:
    """Return None if the bits stop short, or are not padded with zeros as those of a packet are."""
    first, second, timestamp, length = _FIELDS.unpack_from(bits)
    rest = bits[_FIELDS.size :]
    if len(rest) < length or rest[length:].strip(b"\0"):
        return None
    header = FIXED_HEADER.pack(_VERSION_BITS | first, second, sequence_number, timestamp, ssrc)
    return parse_rtp(Datagram(0, data=header + rest[:length]))


def _bit_string(packet: RtpPacket) -> bytes:
    raw, rest = packet.raw, packet.raw[FIXED_HEADER.size :]
    return _FIELDS.pack(raw[0] & _P_X_CC, raw[1], packet.timestamp, len(rest)) + rest


def parse_ulpfec(payload: bytes) -> list[Parity]:
    """Return each level of protection, or nothing unless their lengths add up to the payload's."""
    if len(payload) < _ULPFEC.size:
        return []
    first, second, base, timestamp, length = _ULPFEC.unpack_from(payload)
    fields = _FIELDS.pack(first & _P_X_CC, second, timestamp, length)
    bits = 48 if first & _LONG_MASK else 16
    levels, at, start = list[Parity](), _ULPFEC.size, 0
    while at < len(payload) and len(levels) < _MAX_LEVELS:
        protection_length, body = int.from_bytes(payload[at : at + 2]), at + 2 + bits // 8
        mask, at = int.from_bytes(payload[at + 2 : body]), body + protection_length
        if not mask or at > len(payload):
            return []
        offsets = [n for n in range(bits) if mask >> bits - 1 - n & 1]
        levels.append(Parity(base, offsets, fields + payload[body:at], start))
        fields, start = b"", start + len(levels[-1].data)
    return levels if at == len(payload) else []


def parse_row_or_column(data: bytes) -> Parity | None:
    """Read a whole datagram, since P, X, CC and M in its RTP header are parity too."""
    body = FIXED_HEADER.size + _ROW_OR_COLUMN.size
    if len(data) <= body or data[0] & ~_P_X_CC != _VERSION_BITS:
        return None
    header = _ROW_OR_COLUMN.unpack_from(data, FIXED_HEADER.size)
    base, length, payload_type, mask, timestamp, flags, offset, count = header
    is_xor = not flags & ~_D  # the type and the index are 0
    if not (payload_type & _E and is_xor and offset and count) or any(mask):
        return None
    second = data[1] & 0x80 | payload_type & 0x7F
    fields = _FIELDS.pack(data[0] & _P_X_CC, second, timestamp, length)
    return Parity(base, range(0, count * offset, offset), fields + data[body:])
