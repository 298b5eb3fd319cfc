"""Count a stream's losses, and tell an outage from a sender's restart, which loses nothing."""

import math

from muse_video.inputs.rtp.jitter_buffer import Ordered
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.window import MAX_DROPOUT

_SKEW = 5.0  # seconds, by which timestamps may part from the times of arrival
_LONGEST_OUTAGE = 3600.0  # seconds, where a capture's times are not real ones
_SURGE = 10  # times the usual packet rate, which an outage may have swallowed
_LONGEST_TAIL = 100  # packets that may be lost around a BYE


class LossCount:
    """Attributes are as in `RtpStream`."""

    def __init__(self, clock_rate: int) -> None:
        self._clock_rate = clock_rate
        self._last: RtpPacket | None = None
        self._goodbye = -math.inf
        self._played = self._waited = 0.0  # seconds so far, by the timestamps and by arrival
        self._burst = self.received = self.lost = self.recovered = self.longest_burst = 0

    def note_goodbye(self, time: float) -> None:
        self._goodbye = time

    def add(self, ordered: Ordered) -> Ordered:
        """Return it with either `lost` or `restarts`, whichever explains a break in the count."""
        packet, last = ordered.packet, self._last
        self._last = packet
        if last and (ordered.lost or ordered.restarts):
            lost = (packet.sequence_number - last.sequence_number - 1) % (1 << 16)
            restarts = not self._is_outage(last, packet, lost)
            ordered = ordered._replace(lost=0 if restarts else lost, restarts=restarts)
        elif last and abs(step := packet.ticks_since(last) / self._clock_rate) < _SKEW:
            self._played += step
            self._waited += packet.time - last.time
        self._burst += ordered.lost + ordered.is_recovered
        self.longest_burst = max(self.longest_burst, self._burst)
        self.lost += ordered.lost + ordered.is_recovered
        if ordered.is_recovered:
            self.recovered += 1
        else:
            self.received, self._burst = self.received + 1, 0
        return ordered

    def _is_outage(self, last: RtpPacket, packet: RtpPacket, lost: int) -> bool:
        """In one, the clock runs on, and so does the count at about its usual pace."""
        played, waited = packet.ticks_since(last) / self._clock_rate, packet.time - last.time
        lead = _SKEW if self._waited > self._played / 2 > 0 else _LONGEST_OUTAGE
        if packet.ssrc != last.ssrc or not -_SKEW < played < waited + lead:
            return False
        if last.time - _SKEW < self._goodbye <= packet.time:
            return lost <= _LONGEST_TAIL
        sent = self.received + self.lost
        return lost <= MAX_DROPOUT or lost * self._played < _SURGE * sent * played
