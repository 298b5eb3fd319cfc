"""Time reordered pictures across a gap. AVI states only when each is decoded."""

from fractions import Fraction

import av


class GapClock:
    """Gives a few pictures a time, so that the others can be counted from them.

    Attributes:
        resumes: The last packet is the first anchor or the first keyframe after a gap. A decoder
            may drop the pictures before these, and with them the sign of the loss.
    """

    def __init__(self, period: Fraction) -> None:
        self._period, self.resumes = period, False
        self._anchored = self._keyed = -1  # the gaps before the last of each

    def shown_at(self, packet: av.Packet, dts: Fraction, gaps: int) -> Fraction | None:
        """`gaps` is how many come before this packet."""
        self.resumes = False
        if not packet.is_keyframe and packet.pts == packet.dts:  # how FFmpeg marks a B picture
            return dts - self._period
        is_first_key = packet.is_keyframe and gaps > self._keyed
        self.resumes = gaps > 0 and (is_first_key or gaps > self._anchored)
        self._anchored, self._keyed = gaps, gaps if packet.is_keyframe else self._keyed
        return dts if is_first_key else None
