"""What reading and writing RTP ask of a codec."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

from muse_video.inputs.mpegts.sync import PACKET, SYNC, is_transport_stream
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.sdp import Description
from muse_video.packet import Packet, Timestamps

VIDEO_CLOCK = 90000
_TS_DATAGRAMS = 12  # that hold enough packets to recognise a transport stream
_NULL_PID = 0x1FFF


class PayloadSyntax:
    """What tells a wrong packet from a right one without decoding. All packets have payloads."""

    @classmethod
    def is_valid(cls, packet: RtpPacket) -> bool:
        return True

    @classmethod
    def adjoin(cls, first: RtpPacket, second: RtpPacket) -> bool:
        """Tell whether one can come straight after the other."""
        return True


class TransportSyntax(PayloadSyntax):
    """Whole packets of a transport stream (RFC 2250, section 2)."""

    @classmethod
    def is_valid(cls, packet: RtpPacket) -> bool:
        is_whole = packet.truncated or len(packet.payload) % PACKET == 0
        return is_whole and set(packet.payload[::PACKET]) == {SYNC}

    @classmethod
    def adjoin(cls, first: RtpPacket, second: RtpPacket) -> bool:
        last, following = dict(_counters(first)), dict(reversed(_counters(second)))
        shared = (last.keys() & following.keys()) - {_NULL_PID}
        return first.truncated or all((following[pid] - last[pid]) % 16 <= 1 for pid in shared)


def _counters(packet: RtpPacket) -> list[tuple[int, int]]:
    """Return each transport packet's PID and continuity_counter."""
    data = packet.payload
    starts = range(0, len(data) - 3, PACKET)
    return [(int.from_bytes(data[at + 1 : at + 3]) & _NULL_PID, data[at + 3] & 15) for at in starts]


def holds_transport_stream(datagrams: Sequence[bytes]) -> bool:
    """Judge by the last few, which need not start with a packet."""
    return is_transport_stream(b"".join(datagrams[-_TS_DATAGRAMS:]))


class Depacketizer(PayloadSyntax, ABC):
    """Turns the packets of one stream, in order, into those of a track.

    Attributes:
        suppresses_silence: A sender may send nothing for a while (RFC 3551, section 4.1).
    """

    suppresses_silence: ClassVar[bool] = False

    def __init__(self, track: int, description: Description | None) -> None:
        self.track, self.description = track, description

    @property
    def is_within_unit(self) -> bool:
        """Whether the rest of a fragmented unit is still to come."""
        return False

    @abstractmethod
    def read(self, packet: RtpPacket, timestamps: Timestamps, after_gap: bool) -> Iterator[Packet]:
        """`timestamps` are the packet's own, in seconds."""

    def flush(self) -> Iterator[Packet]:
        return iter(())


class VideoPayload(Depacketizer):
    """A payload format of video.

    Attributes:
        codec: FFmpeg's name.
        encoding: SDP's name.
        framed: Each Packet is one picture.
    """

    codec: ClassVar[str]
    encoding: ClassVar[str]
    framed: ClassVar[bool]

    @classmethod
    @abstractmethod
    def recognises(cls, packets: Sequence[RtpPacket]) -> bool:
        """Tell whether packets, which have payloads and are in order, are of this format."""

    @classmethod
    @abstractmethod
    def payloads(cls, picture: Sequence[bytes], size: int) -> Iterator[bytes]:
        """Yield a picture, given as its NAL units or as one frame, in payloads of up to `size`."""

    @classmethod
    def unsupported(cls, description: Description) -> str | None:
        """Return the feature that keeps a stream from being read, if it has one."""
        return None


PayloadFormats = Sequence[type[VideoPayload]]


def mostly(checks: Sequence[bool]) -> bool:
    """Tell whether so many hold that the others can be put down to damage."""
    return bool(checks) and sum(checks) >= 0.9 * len(checks)
