"""The recent packets of one stream."""

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.support.serials import unwrap

MAX_DROPOUT = 3000  # packets; as in RFC 3550, appendix A.1, a longer step is a new count
SILENCE = 0.3  # seconds, after which a sender may have restarted
_MAX_PACKETS, _MAX_BYTES = 4096, 12 << 20


class Window:
    """Numbers are extended sequence numbers, which do not wrap.

    Attributes:
        packets: Both those that wait and those that have been passed on.
        next: The number to be passed on next, once one has been.
        timestamps_step_back: As those of B pictures do.
        altered_header: Up to which byte the sender has changed headers after computing FEC.
    """

    def __init__(self) -> None:
        self.packets: dict[int, RtpPacket] = {}
        self.highest: int | None = None
        self.next: int | None = None
        self.timestamps_step_back = False
        self.altered_header = 0
        self._latest: dict[int, RtpPacket] = {}  # by payload type
        self._bytes = 0

    def extended(self, sequence_number: int) -> int:
        near = sequence_number if self.highest is None else self.highest
        return unwrap(sequence_number, near, 1 << 16)

    def add(self, number: int, packet: RtpPacket) -> None:
        self.packets[number] = packet
        self._bytes += packet.size
        self.highest = number if self.highest is None else max(self.highest, number)
        before = self._latest.setdefault(packet.payload_type, packet)
        if number == self.highest:
            self._latest[packet.payload_type] = packet
            self.timestamps_step_back |= packet.ticks_since(before) < 0
        while len(self.packets) > _MAX_PACKETS or self._bytes > _MAX_BYTES:
            self._bytes -= self.packets.pop(next(iter(self.packets))).size

    def clear(self) -> None:
        self.packets, self._latest, self._bytes = {}, {}, 0
        self.highest = self.next = None
