"""Learn from the pictures around a stretch what its new ones must match."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.codecs.splicing import Scan, Splicing
from muse_video.decoding.picture import DecodedPicture
from muse_video.inputs.video_track import VideoTrack
from muse_video.support.iterators import Peekable

_LONGEST_CYCLE = 4  # pictures, in 3:2 pulldown
_WITNESSES = 2 * _LONGEST_CYCLE  # on either side of a lost picture


class Neighbours:
    """Takes the pictures in display order.

    Attributes:
        like: The last unit that arrived.
        key: The last intra one whose headers tell of its whole sequence.
    """

    def __init__(self, codec: Codec, video: VideoTrack, splicing: Splicing) -> None:
        self._codec, self._video, self._splicing = codec, video, splicing
        self.like = self.key = AccessUnit()
        # Most units are copied, and their flags never read.
        self._recent: deque[AccessUnit | Scan | None] = deque(maxlen=_WITNESSES)

    def note(self, unit: AccessUnit) -> None:
        if unit.missing or not unit.slices:
            return
        self.like = unit
        if not self.key.slices or (unit.intra and self._describes_sequence(unit)):
            self.key = unit

    def changes_sequence(self, earlier: AccessUnit, unit: AccessUnit) -> bool:
        if not unit.intra or unit.missing or not earlier.slices:
            return False
        return self._codec.sequence_header(unit) != self._codec.sequence_header(earlier)

    def add(self, shown: AccessUnit | Scan | None) -> None:
        """Take a unit that was copied, or the scan of a new picture."""
        self._recent.append(shown)

    def scan_of_next(self, upcoming: Peekable[DecodedPicture]) -> Scan | None:
        """If the picture's own flags are lost, go on with the cadence of those around it."""
        if (scan := self._splicing.scan(upcoming[0].unit)) or not self._codec.counts_pictures:
            return scan
        later = filter(None, map(upcoming.peek, range(1, _WITNESSES + 1)))
        scan = _continued(self._earlier(), [self._splicing.scan(each.unit) for each in later])
        return scan and replace(scan, time_codes="")

    def first_field(self, scan: Scan | None) -> int | None:
        """Return the field order in which to encode from this picture on, or None for frames."""
        if not scan:
            return int(self._video.first_field == "bff") if self.like.interlaced else None
        scans = [each for each in (scan, *reversed(self._earlier())) if each]
        if any(each.repeats for each in scans):  # film, whose field order keeps changing
            return None
        return next((each.first_field for each in scans if each.first_field is not None), None)

    def _describes_sequence(self, key: AccessUnit) -> bool:
        is_whole = not key.after_gap and self._codec.restates_sequence(key)
        return is_whole or not self.key.intra or self.changes_sequence(self.key, key)

    def _earlier(self) -> list[Scan | None]:
        read = self._splicing.scan
        return [read(each) if isinstance(each, AccessUnit) else each for each in self._recent]


def _continued(earlier: Sequence[Scan | None], later: Sequence[Scan | None]) -> Scan | None:
    """Return what the shortest cycle that fits these has between them, or else the nearest."""
    places = enumerate((*earlier, None, *later), -len(earlier))
    known = {place: scan for place, scan in places if scan}
    for length in range(1, _LONGEST_CYCLE + 1):
        cycle = {place % length: scan for place, scan in known.items()}
        if 0 in cycle and all(cycle[place % length] == scan for place, scan in known.items()):
            return cycle[0]
    return known[min(known, key=abs)] if known else None
