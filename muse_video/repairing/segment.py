"""The unit of work: the pictures from one clean random access point to the next.

    ... K l l | T T T T T T T T ... K l l | T T T T T T T T ...      in decoding order
        lead-in         own units           lead-out

A keyframe (K) and its leading pictures (l) end one segment, so that both decoding order and display
order break in the same place, and are the lead-in of the next. The lead-out is the next one's head.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import AccessUnit
from muse_video.decoding.picture import DecodedPicture
from muse_video.inputs.video_track import VideoTrack

Units = tuple[AccessUnit, ...]
_UNIT_OVERHEAD = 4096  # bytes, for its parsed headers


@dataclass(frozen=True)
class Segment:
    """It can be pickled, unless it `is_open_ended`.

    Attributes:
        units: Its own. Where they are too many to hold, an iterator that ends with the lead-out.
        lead_in: What a decoder needs first. Empty at the start of the stream.
        lead_out: What revision, timing and a join look ahead to.
        start: The picture before its first, in the slot that the headers give it.
        intact: Its pictures by their headers, if they are known to need no repair.
        earlier_sizes: Of the last units before it, in bytes, which show the bit rate.
        follows_stretch: In a splice, the segment before it was encoded to its end, with no join.
        probed_decoder: For a stream that is not decoded with the tap.
    """

    video: VideoTrack
    units: Units | Iterator[AccessUnit]
    lead_in: Units = ()
    lead_out: Units = ()
    start: DecodedPicture | None = None
    intact: tuple[DecodedPicture, ...] | None = None
    earlier_sizes: tuple[int, ...] = ()
    follows_stretch: bool = False
    probed_decoder: VideoCodecContext | None = None

    @property
    def is_open_ended(self) -> bool:
        return not isinstance(self.units, tuple)

    @property
    def held(self) -> Units:
        """Those of its own units that are in memory."""
        return self.units if isinstance(self.units, tuple) else ()

    @property
    def size(self) -> int:
        return sum(len(unit.data) + _UNIT_OVERHEAD for unit in self.held)

    def joined(self, later: "Segment") -> "Segment":
        intact = self.intact and later.intact and self.intact + later.intact
        return replace(self, units=self.held + later.held, lead_out=later.lead_out, intact=intact)
