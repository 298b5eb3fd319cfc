"""What reading an input shows, beyond the damage in its pictures.

Demuxers, segments and sound tracks each give theirs as values. Only a report gathers them.
"""

from fractions import Fraction
from typing import NamedTuple

from muse_video.report import Contribution, Recovery, RtpStream, SoundGap

ENDS_EARLY, UNREADABLE = "the file ends early", "unreadable samples"
HIDDEN = "damage to a picture that is not shown"  # such as one before the start of an edit list
SCRAMBLED, NEVER_CLOSED = "scrambled", "the recording was never closed"
LATE_START, ENDS_IN_FILLER = "the start is lost", "the file ends in zeros or junk"


class Loss(NamedTuple):
    """Video that the container promises, and of which no picture comes."""

    cause: str
    pts: Fraction | None  # None is after the last picture
    frames: int


class Repeated(NamedTuple):
    """A stretch that came again after the picture at `pts`, and was dropped."""

    pts: Fraction | None
    frames: int
    size: int  # in bytes


class Unchecked(NamedTuple):
    """Why damage could not be looked for."""

    reason: str


Finding = Loss | Repeated | Unchecked | SoundGap | Recovery | RtpStream | Contribution
