"""The headers of RTP and RTCP (RFC 3550, sections 5.1 and 6.4.1)."""

import struct
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram

_VERSION = 2
_HEADER = struct.Struct("!BBHII")
_RTCP_TYPES = range(192, 224)  # where RTP has its marker and payload type (RFC 5761, section 4)
_SENDER_REPORT = struct.Struct("!BBHIQI")
_SR = 200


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
        if self.raw:
            return self.raw
        counts = self.sequence_number % (1 << 16), self.timestamp % (1 << 32)
        second = self.marker << 7 | self.payload_type
        return _HEADER.pack(_VERSION << 6, second, *counts, self.ssrc) + self.payload


class SenderReport(NamedTuple):
    """One instant, on the sender's wall clock and on a stream's own."""

    ssrc: int
    seconds: float
    timestamp: int


def parse_rtp(datagram: Datagram) -> RtpPacket | None:
    data = datagram.data
    if len(data) < _HEADER.size or data[0] >> 6 != _VERSION or data[1] in _RTCP_TYPES:
        return None
    first, second, sequence_number, timestamp, ssrc = _HEADER.unpack_from(data)
    has_padding, has_extension, csrc_count = first & 0x20, first & 0x10, first & 0x0F
    start = _HEADER.size + 4 * csrc_count
    if has_extension:
        start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
    end = len(data) - (data[-1] if has_padding and not datagram.truncated else 0)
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


def parse_sender_report(data: bytes) -> SenderReport | None:
    """Read the one that starts a compound RTCP packet."""
    if len(data) < _SENDER_REPORT.size or data[0] >> 6 != _VERSION or data[1] != _SR:
        return None
    *_, ssrc, ntp_timestamp, timestamp = _SENDER_REPORT.unpack_from(data)
    return SenderReport(ssrc, ntp_timestamp / (1 << 32), timestamp) if ntp_timestamp else None
