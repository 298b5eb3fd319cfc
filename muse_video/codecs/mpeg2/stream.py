"""Follow temporal_reference: stand in for lost anchors, and give orphaned slices a header."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count, takewhile

from muse_video.codecs.access_unit import AccessUnit, Geometry
from muse_video.codecs.anchors import INTRA, Anchors, B, P
from muse_video.codecs.codec import Trial
from muse_video.codecs.display_order import MAX_OUTAGE, MAX_STAND_INS, DisplayOrder
from muse_video.codecs.mpeg2.orphans import adopt
from muse_video.codecs.mpeg2.syntax import PictureHeader, stand_in
from muse_video.codecs.pairing import with_other_field
from muse_video.support.serials import unwrap

_MODULUS = 1024  # of temporal_reference


class Mpeg2Stream:
    """Here a POC is a temporal_reference that has been unwrapped."""

    def __init__(self, period: Fraction, trial: Trial) -> None:
        self._period, self._trial = period, trial
        self._order, self._numbers, self._anchors = DisplayOrder(1, period), count(), Anchors()
        self._anchor_pocs = [-1, -1]  # of the last two
        self._spacings: deque[int] = deque([1], maxlen=8)
        self._orphans: AccessUnit | None = None
        self._first_field = 0

    def admit(self, unit: AccessUnit, upcoming: Sequence[AccessUnit]) -> Iterator[AccessUnit]:
        """Yield `unit` with its references, after whatever was lost or orphaned before it."""
        if unit.header.orphaned:
            yield replace(unit, slices=())
            self._orphans = replace(unit, data=b"")
            return
        header: PictureHeader = unit.header.picture_header
        later = [each.header.picture_header for each in upcoming if not each.header.orphaned]
        poc = unwrap(header.temporal_reference, self._anchor_pocs[1], _MODULUS)
        goes_back = poc <= self._anchor_pocs[header.picture_coding_type != B]
        starts_gop = header.closed_gop is not None or goes_back or not self._order.seen
        if header.picture_coding_type == INTRA and starts_gop:
            yield from self._end_of_gop(unit)
            yield from self._adopt_b_picture()
            self._restart()
            poc = header.temporal_reference
        elif self._may_be_new_gop(unit, poc, goes_back):
            if not (unit.after_gap or self._orphans) and self._goes_on(later):
                # Only its temporal_reference is wrong, and decoding does not depend on that.
                yield self._decode(self._with_both_fields(unit), None)
                return
            self._restart()
            poc = header.temporal_reference
            yield from self._bridge(header, poc, later)
        elif self._order.seen:
            yield from self._bridge(header, poc, later)
        yield self._decode(self._with_both_fields(unit), poc)

    def _may_be_new_gop(self, unit: AccessUnit, poc: int, goes_back: bool) -> bool:
        if not (goes_back or poc in self._order.seen):
            return self._order.lags(poc, unit)
        # If its timestamp agrees with its POC, it was a stand-in's POC that was wrong.
        by_time = self._order.poc_at(unit.timestamps.pts)
        return bool(self._order.seen) and (by_time is None or round(by_time) != poc)

    def _end_of_gop(self, intra: AccessUnit) -> Iterator[AccessUnit]:
        """Stand in for a lost anchor that the leading B pictures of an open GOP need."""
        header: PictureHeader = intra.header.picture_header
        by_time = self._order.poc_at(intra.timestamps.pts)
        if by_time is None or header.closed_gop or not header.temporal_reference:
            return
        last = round(by_time) - header.temporal_reference - 1
        if intra.after_gap and 1 < last - self._anchor_pocs[1] <= MAX_OUTAGE / self._period:
            yield self._decode(self._rebuilt(header, last), last)

    def _goes_on(self, later: Sequence[PictureHeader]) -> bool:
        """Tell whether the next picture fits the current GOP, or starts another."""
        if not later or later[0].closed_gop is not None:
            return True
        return later[0].temporal_reference > self._anchor_pocs[0]

    def _restart(self) -> None:
        self._order.restart([0])
        self._anchor_pocs = [-1, -1]

    def _bridge(
        self, header: PictureHeader, poc: int, later: Sequence[PictureHeader]
    ) -> Iterator[AccessUnit]:
        b_pictures = takewhile(lambda other: other.picture_coding_type == B, later)
        following = [b.temporal_reference - header.temporal_reference + poc for b in b_pictures]
        for anchor in self._lost_anchors(header, poc, following)[-MAX_STAND_INS:]:
            yield self._decode(self._rebuilt(header, anchor), anchor)
        if poc not in self._order.seen:
            yield from self._adopt_b_picture(poc)

    def _lost_anchors(self, header: PictureHeader, poc: int, following: list[int]) -> list[int]:
        """Return their POCs. `following` are those of the B pictures that come next."""
        last, spacing = self._anchor_pocs[1], max(self._spacings)
        if header.picture_coding_type == B:
            if poc < last:
                return []
            above = max([poc, *(b for b in following if b < poc + spacing)]) + 1
            return [*range(last + spacing, poc, spacing), above]
        if last < 0:  # the GOP's I picture is gone
            return list(range(0 if poc <= spacing else poc % spacing, poc, spacing))
        first_own = min([poc, *(b for b in following if last < b < poc)])
        return list(range(last + spacing, first_own, spacing))

    def _rebuilt(self, like: PictureHeader, poc: int) -> AccessUnit:
        orphans, self._orphans = self._orphans, None
        if orphans and (adopted := adopt(orphans, poc % _MODULUS, True, self._trial)):
            return adopted
        header = like._replace(temporal_reference=poc % _MODULUS, closed_gop=None)
        return AccessUnit(slices=(stand_in(header),), missing=True, after_gap=True)

    def _adopt_b_picture(self, before: int = -1) -> Iterator[AccessUnit]:
        """Give orphans that no lost anchor claimed to the first B picture that is missing."""
        orphans, self._orphans = self._orphans, None
        between = range(self._anchor_pocs[0] + 1, self._anchor_pocs[1]) if orphans else ()
        holes = [poc for poc in between if poc not in self._order.seen and poc != before]
        if orphans and holes and (adopted := adopt(orphans, holes[0], False, self._trial)):
            yield self._decode(adopted, holes[0])

    def _with_both_fields(self, unit: AccessUnit) -> AccessUnit:
        if (field := unit.header.field) is None:
            return unit
        if len(unit.fields) == 2:
            self._first_field = field
            return unit
        other = stand_in(unit.header.picture_header, picture_structure=2 - field)
        return with_other_field(unit, other, is_first=field == self._first_field)

    def _decode(self, unit: AccessUnit, poc: int | None) -> AccessUnit:
        arrived = next((each for each in unit.slices if not each.stand_in), unit.slices[0])
        header: PictureHeader = arrived.header.picture_header
        coding_type = P if unit.missing else header.picture_coding_type
        if coding_type != B and poc is not None:
            if self._anchor_pocs[1] >= 0 and not unit.missing:
                self._spacings.append(max(poc - self._anchor_pocs[1], 1))
            self._anchor_pocs = [self._anchor_pocs[1], poc]
        unit = replace(
            unit,
            timestamps=unit.timestamps._replace(duration=self._period * header.fields_shown / 2),
            number=next(self._numbers),
            poc=poc,
            position=None if poc is None else self._order.place(poc, unit.timestamps.pts),
            sequence=self._order.sequence,
            interlaced=header.interlaced,
            geometry=Geometry((16 if header.field is None else 32, 16)),
            parameter_sets=header.sequence.units,
        )
        return self._anchors.link(unit, coding_type, bool(header.closed_gop))
