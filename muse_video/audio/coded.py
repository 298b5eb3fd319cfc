"""What a track of sound is made of. Times are floats, since Fractions would cost too much here."""

from dataclasses import dataclass

from muse_video.packet import Packet

LOST, CORRUPT, MISSING = "lost packets", "corrupt frames", "missing frames"
JUMP = "a jump of the clock"  # at which a track may stop earlier than the video, or resume later
LONGEST_FILL = 600  # seconds; a timestamp can ask for any number
TOO_LONG = "it lasts more than ten minutes"


@dataclass(slots=True)
class CodedFrame:
    """A frame of sound, or the place of one that has a `fault`. All times are in seconds."""

    packet: Packet
    duration: float
    pts: float | None = None  # on the file's clock
    fault: str | None = None
    lost: float | None = None  # an estimate of the sound in a gap just before it, if there is one
    time: float = 0.0  # in the output, once it is paced
    offset: float = 0.0  # from the file's clock to that


@dataclass(slots=True)
class Hole:
    """A stretch of the output for which there is no frame that can be decoded."""

    time: float
    duration: float
    cause: str
    orphans: tuple[Packet, ...] = ()  # its last frames, which arrived but rely on lost ones
    is_filled: bool = False
    not_filled: str | None = None  # why an output has left it
    offsets: tuple[float | None, float | None] = None, None  # of the frames before and after it
