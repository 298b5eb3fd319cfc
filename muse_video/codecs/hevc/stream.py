"""Follow an HEVC stream picture by picture, and stand in for each lost reference or first slice."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from fractions import Fraction
from itertools import count, takewhile

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.display_order import DisplayOrder, RandomAccessPoints, Stamped
from muse_video.codecs.hevc.dpb import HevcDpb
from muse_video.codecs.hevc.slice_header import (
    BLA_W_LP,
    CRA,
    SliceHeader,
    ends_sequence,
    recovery_point,
)
from muse_video.codecs.hevc.stand_in import lost_reference, lost_start, retyped, stand_in
from muse_video.packet import Timestamps


class HevcStream:
    def __init__(self, period: Fraction) -> None:
        self.dpb = HevcDpb()
        self._order, self._numbers = DisplayOrder(1, period), count()
        self._starts = RandomAccessPoints()
        self._in_sequence = self._ended = False
        self._first_poc = 0  # RASL pictures before it lead the start of the sequence

    def admit(self, unit: AccessUnit, upcoming: Sequence[AccessUnit]) -> Iterator[AccessUnit]:
        """Yield `unit` with all that the DPB says of it, after stand-ins for any lost before it."""
        self._in_sequence &= not (self._ended or ends_sequence(unit.slices[0].preceding))
        if self._breaks_link(unit):
            unit = replace(unit, slices=tuple(retyped(each, BLA_W_LP) for each in unit.slices))
        header = unit.header
        self._ended = ends_sequence(unit.slices[-1].following)
        later = list(takewhile(lambda other: not _restarts(other.header), upcoming))
        run = [header, *(each.header for each in later)]
        if not self._is_decodable(unit, later):
            yield replace(unit, slices=())
            return
        if _restarts(header) or not self._in_sequence:
            self._restart(run, _stamped(unit) if unit.after_gap else None)
        elif header.is_irap and not self._continues(unit):
            self._order.restart(self._pocs(run))
        else:
            yield from self._bridge(unit, run)
        yield self._decode(_with_first_slice(unit))
        self._in_sequence = True

    def _breaks_link(self, unit: AccessUnit) -> bool:
        """Tell whether a decoder would show a CRA picture before those from before an outage."""
        if not (self._in_sequence and unit.after_gap and unit.header.nal_unit_type == CRA):
            return False
        return self.dpb.poc_of(unit.header) <= max(self._order.seen) and not self._continues(unit)

    def _is_decodable(self, unit: AccessUnit, later: Sequence[AccessUnit]) -> bool:
        header = unit.header
        if header.is_irap:
            return True
        if not self._in_sequence:
            return unit.intra or recovery_point(unit.slices[0].preceding) is not None
        if header.is_rasl and self.dpb.poc_of(header) < self._first_poc:
            return False
        return not (later and self._has_damaged_header(unit, later[0]))

    def _has_damaged_header(self, unit: AccessUnit, following: AccessUnit) -> bool:
        """Tell whether it lists pictures that the DPB lacks, and drops some that the next uses."""
        own, held = self.dpb.rps_of(unit.header), self.dpb.numbers.keys()
        if unit.after_gap or own.keys() <= held:
            return False
        needed = self.dpb.rps_of(following.header).keys()
        is_needed = self.dpb.poc_of(unit.header) in needed - held
        return not is_needed and bool((needed & held) - own.keys())

    def _pocs(self, run: Sequence[SliceHeader]) -> list[int]:
        """Return the POCs that these pictures would have, if they came next."""
        dpb = deepcopy(self.dpb)
        return [dpb.decode(header, 0)[0] for header in run]

    def _restart(self, run: Sequence[SliceHeader], after_loss: Stamped | None) -> None:
        self.dpb.restart(run[0])
        self._first_poc = self.dpb.poc_of(run[0])
        self._order.restart(self._pocs(run), after_loss)

    def _bridge(self, unit: AccessUnit, run: list[SliceHeader]) -> Iterator[AccessUnit]:
        """Stand in for the references that the picture lists and the DPB does not hold."""
        header = run[0]
        if self._lost_idr(unit):
            start = lost_start(header)
            self._restart([start, *run], _stamped(unit))
            yield self._decode(_missing(start, unit))
        listed = self.dpb.rps_of(header).keys()
        absent = listed - self.dpb.numbers.keys() - set(self._order.seen)
        # A stream thinned to its lower temporal layers lists pictures that it never uses.
        for poc in sorted(absent and absent & self._used_by(run)):
            kept = listed & self.dpb.numbers.keys()
            yield self._decode(_missing(lost_reference(header, poc, kept), unit))

    def _lost_idr(self, unit: AccessUnit) -> bool:
        header = unit.header
        poc, rps = self.dpb.poc_of(header), self.dpb.rps_of(header)
        if poc not in self._order.seen and rps.keys() <= self.dpb.numbers.keys():
            return self._order.lags(poc, unit)
        return not self._continues(unit)

    def _continues(self, unit: AccessUnit) -> bool:
        return self._order.continues(self.dpb.poc_of(unit.header), unit.timestamps.pts)

    def _used_by(self, run: Sequence[SliceHeader]) -> set[int]:
        dpb, used = deepcopy(self.dpb), set[int]()
        for header in run:
            used.update(poc for poc, is_used in dpb.rps_of(header).items() if is_used)
            dpb.decode(header, 0)
        return used

    def _decode(self, unit: AccessUnit) -> AccessUnit:
        """Pass a picture through the model."""
        header, number = unit.header, next(self._numbers)
        poc, references = self.dpb.decode(header, number)
        timestamps = Timestamps(self._order.time_of(poc)) if unit.missing else unit.timestamps
        position = self._order.place(poc, unit.timestamps.pts)
        random_access = self._note_random_access(unit, number, position)
        in_top_layer = header.temporal_id >= header.sps.max_temporal_id
        return replace(
            unit,
            timestamps=timestamps._replace(
                discard=timestamps.discard or not header.pic_output_flag
            ),
            number=number,
            poc=poc,
            position=position,
            sequence=self._order.sequence,
            references=frozenset() if unit.intra or unit.missing else references,
            dpb=frozenset(self.dpb.numbers.values()),
            random_access=random_access,
            decodable_from=self._starts.latest_for(position),
            is_reference=not (header.is_sub_layer_non_reference and in_top_layer),
            geometry=header.geometry,
            parameter_sets=header.parameter_sets,
        )

    def _note_random_access(self, unit: AccessUnit, number: int, position: float) -> RandomAccess:
        if _restarts(unit.header):
            self._starts.add(number)
            return RandomAccess.IDR if unit.header.is_idr else RandomAccess.CRA
        if unit.missing:  # a RASL picture's stand-in is a CRA picture only in name
            return RandomAccess.NONE
        if unit.header.is_irap:
            self._starts.add(number, position)
            return RandomAccess.CRA
        if not (point := recovery_point(unit.slices[0].preceding)):
            return RandomAccess.NONE
        if point.exact_match_flag:
            self._starts.add(number, position + point.distance / self._order.step)
        return RandomAccess.RECOVERY_POINT


def _restarts(header: SliceHeader) -> bool:
    """IDR and BLA pictures do."""
    return header.is_irap and header.nal_unit_type != CRA


def _stamped(unit: AccessUnit) -> Stamped | None:
    """Place a picture within a sequence that has just begun."""
    pts = unit.timestamps.pts
    return None if pts is None else Stamped(unit.header.slice_pic_order_cnt_lsb, pts)


def _missing(header: SliceHeader, before: AccessUnit) -> AccessUnit:
    return AccessUnit(slices=(stand_in(header),), missing=True, after_gap=before.after_gap)


def _with_first_slice(unit: AccessUnit) -> AccessUnit:
    """FFmpeg rejects a picture without one."""
    survivor, *others = unit.slices
    if not survivor.address:
        return unit
    first = stand_in(survivor.header)._replace(preceding=survivor.preceding)
    return replace(unit, slices=(first, survivor._replace(preceding=()), *others))
