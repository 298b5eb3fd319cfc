"""The header of RTP (RFC 3550, section 5.1)."""

import struct
from typing import Any, NamedTuple

from muse_video.inputs.datagram import Datagram
from muse_video.support.serials import unwrap

VERSION = 2
FIXED_HEADER = struct.Struct("!BBHII")
RTCP_TYPES = range(192, 224)  # where RTP has its marker and payload type (RFC 5761, section 4)
_P, _X, _CC = 0x20, 0x10, 0x0F


class RtpPacket(NamedTuple):
    payload_type: int
    sequence_number: int
    timestamp: int
    ssrc: int
    payload: bytes
    marker: bool = False
    time: float = 0.0  # of its arrival
    truncated: bool = False
    raw: bytes = b""  # as it arrived, with its CSRCs, header extension and padding

    def __bytes__(self) -> bytes:
        return self.raw or self._fixed_header(VERSION << 6) + self.payload

    @property
    def size(self) -> int:
        return len(self.raw) or FIXED_HEADER.size + len(self.payload)

    @property
    def has_extension_or_padding(self) -> bool:
        return bool(self.raw and self.raw[0] & (_X | _P))

    def ticks_since(self, other: "RtpPacket") -> int:
        return unwrap(self.timestamp - other.timestamp, 0, 1 << 32)

    def numbers_since(self, other: "RtpPacket") -> int:
        return unwrap(self.sequence_number - other.sequence_number, 0, 1 << 16)

    def repeats(self, other: "RtpPacket") -> bool:
        is_comparable = not (self.truncated or other.truncated)
        is_alike = self.payload == other.payload or not is_comparable
        return is_alike and self.timestamp == other.timestamp

    def rewritten(self, **fields: Any) -> "RtpPacket":
        """Like `_replace`, but for `raw` too. That keeps its CSRCs, extension and padding."""
        new = self._replace(**fields)
        if not self.raw:
            return new
        start = header_size(self.raw)
        header = new._fixed_header(self.raw[0]) + self.raw[FIXED_HEADER.size : start]
        return new._replace(raw=header + new.payload + self.raw[start + len(self.payload) :])

    def _fixed_header(self, first: int) -> bytes:
        counts = self.sequence_number % (1 << 16), self.timestamp % (1 << 32)
        return FIXED_HEADER.pack(first, self.marker << 7 | self.payload_type, *counts, self.ssrc)


def header_size(data: bytes) -> int:
    """Return it with the CSRCs and the extension."""
    size = FIXED_HEADER.size + 4 * (data[0] & _CC)
    return size + 4 + 4 * int.from_bytes(data[size + 2 : size + 4]) if data[0] & _X else size


def parse_rtp(datagram: Datagram) -> RtpPacket | None:
    data = datagram.data
    if len(data) < FIXED_HEADER.size or data[0] >> 6 != VERSION or data[1] in RTCP_TYPES:
        return None
    first, second, sequence_number, timestamp, ssrc = FIXED_HEADER.unpack_from(data)
    start = header_size(data)
    end = len(data) - (data[-1] if first & _P and not datagram.truncated else 0)
    if start > end and not datagram.truncated:
        return None
    return RtpPacket(
        second & 0x7F,
        sequence_number,
        timestamp,
        ssrc,
        data[start:end],
        second >= 0x80,
        datagram.time,
        datagram.truncated,
        data,
    )
