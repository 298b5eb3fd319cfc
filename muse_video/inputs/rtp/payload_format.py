"""What reading and writing RTP ask of a codec."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.sdp import Description
from muse_video.packet import Packet, Timestamps

VIDEO_CLOCK = 90000


class Depacketizer(ABC):
    """Turns the packets of one stream, in order, into those of a track."""

    def __init__(self, track: int, description: Description | None) -> None:
        self.track, self.description = track, description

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
