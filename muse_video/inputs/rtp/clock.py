"""Put the timestamps of a session's streams on one clock, however often their sender restarts."""

from fractions import Fraction

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.rtcp import MAX_SKEW, SenderReports

_JITTER = 0.2  # seconds; a restart takes longer


class SessionClock:
    """Counts seconds from the arrival of the video's first packet, at `origin`."""

    def __init__(self, origin: float, reports: SenderReports) -> None:
        self._origin, self._reports = origin, reports
        self._offset: float | None = None  # from the sender's wall clock

    def arrival(self, packet: RtpPacket) -> float:
        return packet.time - self._origin

    def reported(self, packet: RtpPacket, clock_rate: int) -> float | None:
        """Return a packet's time by the sender reports, which keep the streams in sync."""
        if (wall := self._reports.wall_clock(packet, clock_rate)) is None:
            return None
        if self._offset is None or abs(wall + self._offset - self.arrival(packet)) > MAX_SKEW:
            self._offset = self.arrival(packet) - wall
        return wall + self._offset


class StreamClock:
    """Turns one stream's timestamps into seconds on the session's clock."""

    def __init__(self, session: SessionClock, rate: int) -> None:
        self._session, self._rate = session, rate
        self._last: RtpPacket | None = None
        self._ticks = 0

    def seconds(self, packet: RtpPacket, restarts: bool) -> Fraction:
        last, self._last = self._last, packet
        self._ticks += packet.ticks_since(last) if last else 0
        if (start := self._new_start(last, packet, restarts)) is not None:
            self._ticks = round(start * self._rate)
        return Fraction(self._ticks, self._rate)

    def _new_start(self, last: RtpPacket | None, packet: RtpPacket, restarts: bool) -> float | None:
        """Return the packet's time, unless its timestamp follows on from the last."""
        is_set_anew = True
        if last and last.ssrc == packet.ssrc:
            waited = packet.time - last.time
            played = packet.ticks_since(last) / self._rate
            if restarts:
                is_set_anew = abs(played - waited) > _JITTER
            elif not -MAX_SKEW < played < waited + MAX_SKEW:
                # Without a pause or a report, it is more likely that one timestamp is wrong.
                is_set_anew = waited > _JITTER
            else:
                return None
        reported = self._session.reported(packet, self._rate)
        return self._session.arrival(packet) if reported is None and is_set_anew else reported
