"""What a track of sound is made of. Times are floats, since Fractions would cost too much here."""

from dataclasses import dataclass

from muse_video.packet import Packet

LOST, CORRUPT, MISSING = "lost packets", "corrupt frames", "missing frames"
LONGEST_FILL = 600  # seconds; a timestamp can ask for any number


@dataclass(slots=True)
class CodedFrame:
    """A frame of sound, or the place of one that has a `fault`. All times are in seconds."""

    packet: Packet
    duration: float
    pts: float | None = None  # on the file's clock
    fault: str | None = None
    lost: float | None = None  # an estimate of the sound in a gap just before it, if there is one
    time: float = 0.0  # in the output, once it is paced


@dataclass(slots=True)
class Hole:
    """A stretch of the output for which there is no frame that can be decoded."""

    time: float
    duration: float
    cause: str
    orphans: tuple[Packet, ...] = ()  # its last frames, which arrived but rely on lost ones
    is_filled: bool = False
