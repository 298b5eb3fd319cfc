"""What reading an input shows, beyond the damage in its pictures.

Demuxers, segments and sound tracks each give theirs as values. Only a report gathers them.
"""

from fractions import Fraction
from typing import NamedTuple

from muse_video.report import Recovery, RtpStream, SoundGap

ENDS_EARLY, UNREADABLE = "the file ends early", "unreadable samples"
HIDDEN = "damage to a picture that is not shown"  # such as one before the start of an edit list


class Loss(NamedTuple):
    """Video that the container promises, and of which no picture comes."""

    cause: str
    pts: Fraction | None  # None is after the last picture
    frames: int


class Unchecked(NamedTuple):
    """Why damage could not be looked for."""

    reason: str


Finding = Loss | Unchecked | SoundGap | Recovery | RtpStream
