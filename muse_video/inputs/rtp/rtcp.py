"""What RTCP says of a sender: its wall clock, and that it leaves (RFC 3550, 6.4.1 and 6.6)."""

import struct
from collections import deque
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.rtp.packet import RTCP_TYPES, VERSION, RtpPacket
from muse_video.support.serials import unwrap

MAX_SKEW = 5.0  # seconds, by which a sender's clocks may differ from the times of arrival

_HEADER = struct.Struct("!BBH")
_SENDER_REPORT = struct.Struct("!BBHIQI")
_SR, _BYE = 200, 203
_MAX_REPORTS = 256
_CLOCK_RATES = 7_000, 200_000  # the least and the most that is credible


class SenderReport(NamedTuple):
    """One instant, on the sender's wall clock and on a stream's own."""

    ssrc: int
    seconds: float
    timestamp: int
    time: float  # of its arrival


def parse_sender_report(datagram: Datagram) -> SenderReport | None:
    """Read the one that starts a compound RTCP packet."""
    data = datagram.data
    if len(data) < _SENDER_REPORT.size or data[0] >> 6 != VERSION or data[1] != _SR:
        return None
    *_, ssrc, ntp_timestamp, timestamp = _SENDER_REPORT.unpack_from(data)
    seconds = ntp_timestamp / (1 << 32)
    return SenderReport(ssrc, seconds, timestamp, datagram.time) if seconds else None


def parse_goodbye(data: bytes) -> list[int]:
    """Return the SSRCs that a BYE in a compound RTCP packet names."""
    at = 0
    while at + _HEADER.size <= len(data):
        first, packet_type, words = _HEADER.unpack_from(data, at)
        at += _HEADER.size
        if first >> 6 != VERSION or packet_type not in RTCP_TYPES:
            break
        if packet_type == _BYE:
            return [int.from_bytes(data[at + 4 * n :][:4]) for n in range(first & 0x1F)]
        at += 4 * words
    return []


class SenderReports:
    """Keeps the first report of each sender, and the first after each jump of its clock."""

    def __init__(self) -> None:
        self._kept: deque[SenderReport] = deque(maxlen=_MAX_REPORTS)
        self._latest: dict[int, SenderReport] = {}

    def add(self, datagram: Datagram) -> None:
        if not (report := parse_sender_report(datagram)):
            return
        before = self._latest.pop(report.ssrc, None)
        self._latest[report.ssrc] = report
        if len(self._latest) > _MAX_REPORTS:
            del self._latest[next(iter(self._latest))]
        if not (before and _runs_on(before, report)) and report not in self._kept:
            self._kept.append(report)

    def wall_clock(self, packet: RtpPacket, clock_rate: int) -> float | None:
        """Return a packet's time by its sender, if a report is on the same run of its clock."""
        times = []
        for report in (each for each in self._kept if each.ssrc == packet.ssrc):
            since = unwrap(packet.timestamp - report.timestamp, 0, 1 << 32) / clock_rate
            skew = abs(since - (packet.time - report.time))
            if skew < MAX_SKEW:
                times.append((skew, report.seconds + since))
        return min(times)[1] if times else None


def _runs_on(earlier: SenderReport, later: SenderReport) -> bool:
    ticks = (later.timestamp - earlier.timestamp) % (1 << 32)
    slowest, fastest = (rate * (later.seconds - earlier.seconds) for rate in _CLOCK_RATES)
    return slowest <= ticks <= fastest
