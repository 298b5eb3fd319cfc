"""Follow an H.264 stream picture by picture, and stand in for each lost reference or field."""

from collections import deque
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile

from muse_video.codecs.access_unit import AccessUnit, Geometry, RandomAccess, Slice
from muse_video.codecs.display_order import WINDOW, DisplayOrder, RandomAccessPoints, Stamped
from muse_video.codecs.h264.dpb import NON_EXISTING, H264Dpb, PocCounter
from muse_video.codecs.h264.losses import Loss, before_lost_idr, lost_before, lost_pocs
from muse_video.codecs.h264.marking import Coded, MarkingPattern, marked
from muse_video.codecs.h264.slice_header import B, SliceHeader, recovery_point
from muse_video.codecs.h264.stand_in import stand_in
from muse_video.codecs.pairing import with_other_field
from muse_video.packet import Timestamps

_WITNESSES = 16  # pictures after a loss, whose commands show how it left the DPB


class H264Stream:
    def __init__(self, period: Fraction) -> None:
        self.dpb = H264Dpb()
        self._order, self._pattern = DisplayOrder(2, period), MarkingPattern()
        self._poc, self._number = PocCounter(), 0
        self._starts = RandomAccessPoints()
        self._recoveries: dict[int, int] = {}  # by unit number: the references still to come
        self._prev_ref_frame_num: int | None = None
        self._were_references: deque[bool] = deque(maxlen=2 * WINDOW)
        self._first_field = 0

    def admit(self, unit: AccessUnit, upcoming: Sequence[AccessUnit]) -> Iterator[AccessUnit]:
        """Yield `unit` with all that the DPB says of it, after stand-ins for any lost before it."""
        header = unit.header
        later = list(takewhile(lambda u: not (u.header.is_idr or u.header.resets), upcoming))
        run = [header, *(each.header for each in later)]
        if header.is_idr or self._prev_ref_frame_num is None:
            pts = unit.timestamps.pts if unit.after_gap else None
            self._restart(run, None if pts is None else Stamped(0, pts))
        elif self._lacks_idr_field(unit):
            unit = self._with_idr_field(unit, run)
        elif later and self._has_damaged_header(unit, later[0]):
            yield replace(unit, slices=())
            return
        elif self._follows_loss(unit):
            yield from self._bridge([unit, *later])
        self._fill_gap(unit.header)
        yield self._decode(self._with_both_fields(unit, later), run)

    def _gap(self, header: SliceHeader) -> int:
        """Return how many references frame_num says were skipped."""
        if self._prev_ref_frame_num is None or header.is_idr:
            return 0
        return max((header.frame_num - self._prev_ref_frame_num) % header.sps.max_frame_num - 1, 0)

    def _lacks_idr_field(self, unit: AccessUnit) -> bool:
        """Tell whether a unit is the second field of an IDR picture, which no flag marks."""
        header = unit.header
        is_second = header.field not in (None, self._first_field) and len(unit.fields) == 1
        is_at_zero = header.frame_num == 0 and header.pic_order_cnt_lsb < self._order.step
        if not (is_second and is_at_zero and header.is_reference):
            return False
        if self._gap(header) or header.sps.pic_order_cnt_type != 0:
            return bool(self._gap(header))
        frame_poc = self._pocs([header])[0] - header.pic_order_cnt_lsb
        return not self._order.continues(frame_poc, unit.timestamps.pts)

    def _with_idr_field(self, unit: AccessUnit, run: Sequence[SliceHeader]) -> AccessUnit:
        idr = unit.header._replace(
            field=self._first_field, idr_pic_id=0, pic_order_cnt_lsb=0, mmcos=None
        )
        pts, period = unit.timestamps.pts, self._order.period
        start = Stamped(0, pts - period / 2) if pts is not None and period else None
        self._restart([idr, *run[1:]], start)
        return with_other_field(unit, stand_in(idr), is_first=False)

    def _has_damaged_header(self, unit: AccessUnit, following: AccessUnit) -> bool:
        """Tell whether the next picture contradicts this one's numbers, where no loss can."""
        this, after = unit.header, following.header
        if unit.after_gap or following.after_gap:
            return False
        if self._gap(this):
            skips_it = self._gap(after) <= this.is_reference
            follows_it = (after.frame_num - this.frame_num) % this.sps.max_frame_num <= 1
            is_stray = not follows_it or (
                self._is_on_time(following) and not self._is_on_time(unit)
            )
            return skips_it and is_stray and not this.sps.gaps_in_frame_num_value_allowed_flag
        if not (this.sps.pic_order_cnt_type == 0 and not this.resets):
            return False
        (own,), (next_poc,) = self._pocs([this]), self._pocs([after])
        partial = bool(this.address or after.address)
        return self._order.contradicts(own, unit.timestamps.pts, next_poc, partial)

    def _is_on_time(self, unit: AccessUnit) -> bool:
        """Tell whether a unit's POC and its timestamp agree, or one of them says nothing."""
        by_time = self._order.poc_at(unit.timestamps.pts)
        if by_time is None or unit.header.sps.pic_order_cnt_type != 0:
            return True
        return abs(self._pocs([unit.header])[0] - by_time) < self._order.step

    def _pocs(self, run: Sequence[SliceHeader]) -> list[int]:
        """Return the POCs that these pictures would have, if they came next."""
        counter = copy(self._poc)
        return [min(counter.count(header)) for header in run]

    def _restart(self, run: Sequence[SliceHeader], after_loss: Stamped | None = None) -> None:
        in_decoding_order = run[0].sps.pic_order_cnt_type == 2
        self._order.restart([0, 2, 4, 6] if in_decoding_order else self._pocs(run), after_loss)

    def _follows_loss(self, unit: AccessUnit) -> bool:
        header = unit.header
        if header.sps.gaps_in_frame_num_value_allowed_flag and not unit.after_gap:
            return False
        if self._gap(header):
            return True
        # frame_num is blind to a loss of its whole range, and may be to that of an IDR picture.
        by_time = self._order.poc_at(unit.timestamps.pts)
        if by_time is None or by_time < max(self._order.seen) + 1.5 * self._order.step:
            return False
        repeats_poc = (
            header.sps.pic_order_cnt_type == 0 and self._pocs([header])[0] in self._order.seen
        )
        return unit.after_gap or repeats_poc or header.frame_num == self._prev_ref_frame_num

    def _bridge(self, run: Sequence[AccessUnit]) -> Iterator[AccessUnit]:
        """Stand in for the references that were lost just before the first of `run`."""
        unit, headers = run[0], [each.header for each in run]
        header, pts = unit.header, unit.timestamps.pts
        # Early in a stream, only the later pictures show that some are no references.
        are_references = [*self._were_references, *(each.is_reference for each in headers)]
        share = sum(are_references) / len(are_references) or 1
        loss = lost_before(unit, self._gap(header), self._pocs([header])[0], self._order, share)
        like = SliceHeader(header.sps, header.parameter_sets, is_reference=True, frame_num=0)
        if loss.idr:
            idr = like._replace(idr_pic_id=0)
            self._restart([idr, *headers], None if pts is None else Stamped(loss.poc, pts))
            yield self._decode(_missing(idr, unit), headers)
        pocs = self._lost_pocs(loss, run)
        lost = [
            like._replace(
                frame_num=(header.frame_num - len(pocs) + index) % header.sps.max_frame_num,
                pic_order_cnt_lsb=poc % header.sps.max_pic_order_cnt_lsb,
            )
            for index, poc in enumerate(pocs)
        ]
        if lost:
            self._fill_gap(lost[0])
            lost = self._marked(
                [[each] for each in lost] + [_headers(each) for each in run], len(lost)
            )
        for each in lost:
            yield self._decode(_missing(each, unit), headers)

    def _lost_pocs(self, loss: Loss, run: Sequence[AccessUnit]) -> list[int]:
        later = [unit.header for unit in run]
        if later[0].sps.pic_order_cnt_type != 0:
            return [0] * loss.references  # their POCs follow from frame_num
        counter = replace(self._poc, previous=loss.poc)
        pocs = [min(counter.count(header)) for header in later]
        upcoming = before_lost_idr(run, pocs, self._order)
        by_pattern = self._pattern.next_pocs(self.dpb.stores, loss.references)
        return lost_pocs(
            self._order, upcoming, loss.references, by_pattern, later[0].slice_type == B
        )

    def _marked(self, frames: Sequence[Sequence[SliceHeader]], lost: int) -> list[SliceHeader]:
        """Return the first `lost` headers of the next frames, with their marking worked out."""
        counter, coded = copy(self._poc), list[Coded]()
        for number, headers in enumerate(frames[: lost + _WITNESSES], self._number):
            step = (headers[0].frame_num - coded[-1].header.frame_num) if coded else 0
            if number - self._number > lost and step % headers[0].sps.max_frame_num > 1:
                break  # another loss
            coded += [Coded(header, number, min(counter.count(header))) for header in headers]
        return marked(coded[:lost], self.dpb, self._pattern, coded[lost:])

    def _fill_gap(self, header: SliceHeader) -> None:
        """Store the "non-existing" frames of clause 8.2.5.2."""
        for behind in range(min(self._gap(header), header.sps.max_num_ref_frames), 0, -1):
            frame_num = (header.frame_num - behind) % header.sps.max_frame_num
            self.dpb.mark(SliceHeader(header.sps, (), True, frame_num), NON_EXISTING, 0)

    def _with_both_fields(self, unit: AccessUnit, later: Sequence[AccessUnit]) -> AccessUnit:
        header = unit.header
        if header.field is None:
            return unit
        if len(unit.fields) == 2:
            self._first_field = header.field
            return unit
        is_first = header.field == self._first_field or header.is_idr
        lsb = header.pic_order_cnt_lsb + (1 if is_first else -1)
        other = header._replace(
            field=1 - header.field,
            idr_pic_id=None,
            pic_order_cnt_lsb=lsb % header.sps.max_pic_order_cnt_lsb,
            mmcos=None,
        )
        if header.is_reference and not is_first:
            (other,) = self._marked([[other, header], *map(_headers, later)], lost=1)
        return with_other_field(unit, stand_in(other), is_first)

    def _decode(self, unit: AccessUnit, run: Sequence[SliceHeader]) -> AccessUnit:
        """Pass a frame through the model."""
        header, number, held = unit.header, self._number, list(self.dpb.stores)
        self._number += 1
        dpb_before = (held, copy(self._poc)) if unit.intra else None
        pocs, references = [], set()
        for slices in unit.fields:
            poc, numbers = self._decode_field(slices, number)
            pocs.append(poc)
            references |= numbers
        if not unit.missing:
            self._were_references.append(header.is_reference)
            if header.is_reference and not (header.is_idr or header.resets):
                self._pattern.learn(held, self.dpb.stores)
        if header.resets:
            self._restart([header._replace(pic_order_cnt_lsb=0, frame_num=0), *run[1:]])
        order_count = min(pocs)
        if header.sps.pic_order_cnt_type == 2:  # that POC is uneven around non-reference pictures
            order_count = self._count_in_decoding_order(unit)
        timestamps = (
            Timestamps(self._order.time_of(order_count)) if unit.missing else unit.timestamps
        )
        position = self._order.place(order_count, unit.timestamps.pts)
        random_access = self._note_random_access(unit, number, position)
        interlaced = header.field is not None or header.sps.mb_adaptive_frame_field_flag
        return replace(
            unit,
            timestamps=timestamps,
            number=number,
            poc=min(pocs),
            position=position,
            sequence=self._order.sequence,
            references=frozenset(references - {number, NON_EXISTING}),
            dpb=frozenset(store.number for store in self.dpb.stores),
            random_access=random_access,
            decodable_from=self._starts.latest_for(position),
            is_reference=header.is_reference,
            interlaced=interlaced,
            leaks_residual=bool(header.pps and not header.pps.entropy_coding_mode_flag),  # CAVLC
            geometry=Geometry((32 if interlaced else 16, 16), header.sps.crop),
            parameter_sets=header.parameter_sets,
            dpb_before=dpb_before,
        )

    def _count_in_decoding_order(self, unit: AccessUnit) -> int:
        if not self._order.seen:
            return 0
        by_time = self._order.poc_at(unit.timestamps.pts) if unit.after_gap else None
        return max(self._order.seen[-1] + 2, 2 * round((by_time or 0) / 2))

    def _decode_field(self, slices: Sequence[Slice], number: int) -> tuple[int, set[int]]:
        """Return the POC of a frame or field, and the numbers of the units in its lists."""
        header: SliceHeader = slices[0].header
        pocs = self._poc.count(header)
        headers = [each.header for each in slices]
        distinct = {(h.slice_type, h.num_ref_idx_active, h.modifications): h for h in headers}
        lists = [each for h in distinct.values() for each in self.dpb.reference_lists(h, min(pocs))]
        if header.is_reference:
            self.dpb.mark(header, number, min(pocs))
        self._prev_ref_frame_num = header.frame_num - (not header.is_reference)
        if header.resets:
            pocs, self._prev_ref_frame_num = self._poc.reset(pocs), 0
        return min(pocs), {entry[0].number for entries in lists for entry in entries if entry}

    def _note_random_access(self, unit: AccessUnit, number: int, position: float) -> RandomAccess:
        if unit.header.is_idr:
            self._starts.add(number)
            self._recoveries.clear()
            return RandomAccess.IDR
        if unit.header.is_reference:
            self._recoveries = {start: left - 1 for start, left in self._recoveries.items()}
        point = recovery_point(unit.slices[0].preceding)
        if point and (point.exact_match_flag or (unit.intra and not point.distance)):
            self._recoveries[number] = point.distance
        for start in [start for start, left in self._recoveries.items() if not left]:
            self._starts.add(start, position)
            del self._recoveries[start]
        return RandomAccess.RECOVERY_POINT if point else RandomAccess.NONE


def _headers(unit: AccessUnit) -> list[SliceHeader]:
    return [slices[0].header for slices in unit.fields]


def _missing(header: SliceHeader, before: AccessUnit) -> AccessUnit:
    return AccessUnit(slices=(stand_in(header),), missing=True, after_gap=before.after_gap)
