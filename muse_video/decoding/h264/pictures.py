"""H.264 units to whole frames, with a stand-in for every lost reference frame or field."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile

from muse_video.decoding.coded import CodedPicture, Slice, Stamp, Unit, join_slices, join_units
from muse_video.decoding.counting import MAX_STAND_INS, WINDOW, Counter, unwrap
from muse_video.decoding.grouping import Group, group_slices
from muse_video.decoding.h264.headers import Header, Parser
from muse_video.decoding.h264.stand_in import stand_in
from muse_video.streams import with_upcoming

Fields = list[Group[Header]]  # a frame, or one or two fields


def pictures(units: Iterable[Unit], period: Fraction) -> Iterator[CodedPicture]:
    numbering = _Numbering(period)
    for fields, upcoming in with_upcoming(_pair(group_slices(units, Parser())), WINDOW):
        yield from numbering.admit(fields, [later[0] for later in upcoming])


def _pair(groups: Iterable[Group[Header]]) -> Iterator[Fields]:
    first: Group[Header] | None = None
    for group in groups:
        if first and _complement(first.header, group.header):
            yield [first, group]
            first = None
            continue
        if first:
            yield [first]
        first = group
    if first:
        yield [first]


def _complement(first: Header, second: Header) -> bool:
    return (
        {first.field, second.field} == {0, 1}
        and (first.frame_num, first.reference) == (second.frame_num, second.reference)
        and second.idr_id is None
        and abs(unwrap(second.count_low, first.count_low, _modulus(first)) - first.count_low) <= 1
    )


def _modulus(header: Header) -> int:
    return 1 << header.sequence.count_bits


class _Numbering:
    """Follows frame_num, which counts references, and the picture order count."""

    def __init__(self, period: Fraction) -> None:
        self._period, self._counter = period, Counter(2, period)
        self._frame_num: int | None = None  # of the last reference
        self._count = 0  # of the last reference
        self._dts: Fraction | None = None
        self._first_field = 0

    def admit(self, fields: Fields, upcoming: Sequence[Group[Header]]) -> Iterator[CodedPicture]:
        group = fields[0]
        header = group.header
        same_sequence = takewhile(
            lambda g: g.header.idr_id is None and not g.header.resets, upcoming
        )
        run = [header, *(later.header for later in same_sequence)]
        if header.idr_id is not None or self._frame_num is None:
            self._restart(run)
        elif self._is_stray(group, run):
            return
        elif self._gap(header) and (group.near_gap or not header.sequence.gaps_allowed):
            yield from self._bridge(group, run)
        picture = self._number(header, self._assemble(fields))
        self._dts = group.stamp.dts or (self._dts and self._dts + self._period)
        if header.resets:
            self._restart([replace(header, count_low=0), *run[1:]])
            self._number(replace(header, frame_num=0, count_low=0), picture)
        yield picture

    def _gap(self, header: Header) -> int:
        """Return how many references frame_num says were skipped."""
        assert self._frame_num is not None
        return max(
            (header.frame_num - self._frame_num) % (1 << header.sequence.frame_num_bits) - 1, 0
        )

    def _is_stray(self, group: Group[Header], run: list[Header]) -> bool:
        """Tell whether the numbering is damaged, because the next picture goes on without it."""
        if len(run) < 2:
            return False
        if self._gap(run[1]) < self._gap(run[0]):
            return True
        if not run[0].sequence.count_bits or self._gap(run[0]) or group.near_gap:
            return False
        own, following = (unwrap(h.count_low, self._count, _modulus(h)) for h in run[:2])
        return self._counter.is_stray(own, following)

    def _restart(self, run: list[Header]) -> None:
        self._count = run[0].count_low
        self._counter.restart(self._counts(run) if run[0].sequence.count_bits else [0, 2, 4, 6])

    def _counts(self, run: list[Header]) -> list[int]:
        counts = [self._count]
        for header in run:
            counts.append(unwrap(header.count_low, counts[-1], _modulus(header)))
        return counts[1:]

    def _bridge(self, group: Group[Header], run: list[Header]) -> Iterator[CodedPicture]:
        """Stand in for the references that were lost just before `group`."""
        like = replace(run[0], reference=True, field=None, resets=False)
        if self._lost_idr(group, run):
            idr = replace(like, idr_id=0, frame_num=0, count_low=0)
            self._restart([idr, *run])
            yield self._number(idr, self._missing(idr, group))
        gap = self._gap(run[0])
        skipped = max(gap - MAX_STAND_INS, 0)
        for behind, count in zip(
            range(gap - skipped, 0, -1), self._holes(run, gap - skipped), strict=True
        ):
            frame_num = (like.frame_num - behind) % (1 << like.sequence.frame_num_bits)
            lost = replace(like, frame_num=frame_num, count_low=count % _modulus(like))
            yield self._number(lost, self._missing(lost, group))

    def _lost_idr(self, group: Group[Header], run: list[Header]) -> bool:
        header, gap = run[0], self._gap(run[0])
        if not 0 < header.frame_num <= gap:  # frame_num 0 is not among those lost
            return False
        if header.sequence.count_bits and not self._counter.continues(
            self._counts(run)[0], group.stamp.pts
        ):
            return True
        if group.stamp.dts is not None and self._dts is not None:
            return gap > round((group.stamp.dts - self._dts) / self._period) - 1
        return gap > header.frame_num + 1

    def _holes(self, run: list[Header], wanted: int) -> list[int]:
        """Guess the order counts of `wanted` lost references, from those that nothing uses."""
        if not run[0].sequence.count_bits:
            return [0] * wanted
        step, counts = self._counter.step, self._counts(run)
        known = {count - count % step for count in (*self._counter.seen, *counts)}
        top = max(self._counter.seen)
        top -= top % step
        # The next picture is either an anchor, or a B picture that lies below a lost anchor.
        ceiling = counts[0]
        if counts[0] > top and run[0].bipredictive:
            ceiling = next(
                c for c in range(counts[0] - counts[0] % step, 2**31, step) if c not in known
            )
        above = [c for c in range(top + step, ceiling + 1, step) if c not in known]
        anchors = min(wanted, len(above))
        chosen = [above[len(above) * (n + 1) // anchors - 1] for n in range(anchors)]
        floor = max(min(self._counter.seen), top - 8 * step)
        below = [c for c in range(top, floor, -step) if c not in known]
        while len(chosen) < wanted and below:
            chosen.insert(0, below.pop(len(below) // 2))
        return [self._count] * (wanted - len(chosen)) + chosen

    def _number(self, header: Header, picture: CodedPicture) -> CodedPicture:
        if header.sequence.count_bits:
            count = unwrap(header.count_low, self._count, _modulus(header))
        elif not self._counter.seen:
            count = 0
        else:  # these streams show pictures in decoding order, and count references only
            skipped = 0 if header.sequence.gaps_allowed else self._gap(header)
            count = self._counter.seen[-1] + 2 * (1 + skipped)
        if header.reference:
            self._count, self._frame_num = count, header.frame_num
        else:
            self._frame_num = (header.frame_num - 1) % (1 << header.sequence.frame_num_bits)
        self._counter.place(picture, count)
        if header.sequence.count_type == 1:  # may reorder, by a rule that is not followed here
            picture.position = None
        return picture

    def _missing(self, header: Header, before: Group[Header]) -> CodedPicture:
        picture = _describe(header, _stand_ins(header), Stamp())
        picture.missing, picture.near_gap = True, before.near_gap
        return picture

    def _assemble(self, fields: Fields) -> CodedPicture:
        header = fields[0].header
        picture = _describe(header, [s for group in fields for s in group.slices], fields[0].stamp)
        picture.intra = fields[0].intra
        picture.entry_point = picture.intra or header.recovery_point
        picture.near_gap = any(group.near_gap for group in fields)
        if len(fields) == 2:
            self._first_field = header.field or 0
        elif header.field is not None:
            is_first = header.field == self._first_field or header.idr_id is not None
            count_low = header.count_low + (1 if is_first else -1)
            other = stand_in(
                replace(header, field=1 - header.field, idr_id=None, count_low=count_low)
            )
            picture.slices.insert(len(picture.slices) if is_first else 0, other)
            picture.absent.append(other)
            if not is_first:
                picture.stamp = Stamp()  # it would be the second field's time
        return picture


def _stand_ins(header: Header) -> list[Slice]:
    piece = stand_in(replace(header, field=None))
    return [piece._replace(headers=(*header.parameter_sets, *piece.headers))]


def _describe(header: Header, slices: list[Slice], stamp: Stamp) -> CodedPicture:
    interlaced = header.field is not None or header.sequence.mbaff

    def primer() -> list[bytes]:
        idr = replace(header, idr_id=1, reference=True, frame_num=0, count_low=0)
        return [join_slices(_stand_ins(idr))]

    return CodedPicture(
        slices,
        stamp=stamp,
        reference=header.reference,
        interlaced=interlaced,
        unit=(32 if interlaced else 16, 16),
        crop=header.sequence.crop,
        parameter_sets=join_units(header.parameter_sets),
        primer=primer,
        stand_in=lambda: _stand_ins(header),
    )
