"""MPEG-2 units to whole frames, with lost anchors stood in for and lost headers guessed."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile

from muse_video.decoding.coded import CodedPicture, Slice, Stamp, Unit, join_units
from muse_video.decoding.counting import MAX_STAND_INS, WINDOW, Counter, unwrap
from muse_video.decoding.grouping import Group, group_slices
from muse_video.decoding.mpeg2.headers import INTRA, B, Coding, Header, Parser
from muse_video.decoding.mpeg2.orphans import adopt, primer
from muse_video.streams import with_upcoming

_MODULUS = 1024

Fields = list[Group[Header]]


def pictures(units: Iterable[Unit], period: Fraction) -> Iterator[CodedPicture]:
    numbering = _Numbering(period)
    for fields, upcoming in with_upcoming(_pair(group_slices(units, Parser())), WINDOW):
        headed = [later[0].header.coding for later in upcoming if not later[0].header.orphaned]
        yield from numbering.admit(fields, headed)


def _pair(groups: Iterable[Group[Header]]) -> Iterator[Fields]:
    fields: Fields = []
    for group in groups:
        if len(fields) == 1 and _complement(fields[0].header, group.header):
            fields.append(group)
            continue
        if fields:
            yield fields
        fields = [group]
    if fields:
        yield fields


def _complement(first: Header, second: Header) -> bool:
    whole = not (first.orphaned or second.orphaned or second.coding.after_group)
    return (
        whole
        and {first.field, second.field} == {0, 1}
        and first.coding.count == second.coding.count
    )


class _Numbering:
    """Follows temporal_reference. I and P pictures are anchors; B pictures lie between two."""

    def __init__(self, period: Fraction) -> None:
        self._counter = Counter(1, period)
        self._anchors = [-1, -1]  # the counts of the last two
        self._spacings: deque[int] = deque([1], maxlen=8)
        self._orphans: Group[Header] | None = None  # the slices of a picture without a header
        self._first_field = 0

    def admit(self, fields: Fields, upcoming: Sequence[Coding]) -> Iterator[CodedPicture]:
        group, coding = fields[0], fields[0].header.coding
        if group.header.orphaned:
            self._orphans = group
            return
        count = unwrap(coding.count, self._anchors[1], _MODULUS)
        following = [
            c.count + count - coding.count for c in takewhile(lambda c: c.kind == B, upcoming)
        ]
        lowest = self._anchors[coding.kind != B]
        if coding.kind == INTRA and (
            coding.after_group or count <= lowest or not self._counter.seen
        ):
            yield from self._adopt_b_picture(coding)
            self._restart()
            count = coding.count
        elif self._counter.seen:
            if count <= lowest or count in self._counter.seen:
                if not (group.near_gap or self._orphans) and self._fits(upcoming):
                    return  # a damaged header
                self._restart()
                following = [c - count + coding.count for c in following]
                count = coding.count
            for anchor in self._lost_anchors(coding, count, following)[-MAX_STAND_INS:]:
                yield self._number(self._rebuild(replace(coding, count=anchor)), anchor)
            if count not in self._counter.seen:
                yield from self._adopt_b_picture(coding, count)
        yield self._number(self._assemble(fields), count)

    def _fits(self, upcoming: Sequence[Coding]) -> bool:
        return not upcoming or upcoming[0].after_group or upcoming[0].count > self._anchors[0]

    def _restart(self) -> None:
        self._counter.restart([0])
        self._anchors = [-1, -1]

    def _lost_anchors(self, coding: Coding, count: int, following: list[int]) -> list[int]:
        last, spacing = self._anchors[1], max(self._spacings)
        if coding.kind == B:
            if count < last:
                return []
            above = max([count, *(c for c in following if c < count + spacing)]) + 1
            return [*range(last + spacing, count, spacing), above]
        if last < 0:  # the group's keyframe is gone
            return list(range(0 if count <= spacing else count % spacing, count, spacing))
        first_own = min([count, *(c for c in following if last < c < count)])
        return list(range(last + spacing, first_own, spacing))

    def _rebuild(self, coding: Coding) -> CodedPicture:
        orphans, self._orphans = self._orphans, None
        if orphans and (adopted := adopt(orphans, coding.count, anchor=True)):
            return _describe(*adopted, near_gap=True)
        picture = _describe(replace(coding, kind=INTRA), _stand_ins(coding), near_gap=True)
        picture.missing, picture.intra = True, False
        return picture

    def _adopt_b_picture(self, coding: Coding, before: int = -1) -> Iterator[CodedPicture]:
        """Give orphans that no lost anchor claimed to the first B picture that is missing."""
        orphans, self._orphans = self._orphans, None
        between = range(self._anchors[0] + 1, self._anchors[1])
        holes = [count for count in between if count not in self._counter.seen and count != before]
        if orphans and holes and (adopted := adopt(orphans, holes[0], anchor=False)):
            yield self._number(_describe(*adopted, near_gap=True), holes[0])

    def _number(self, picture: CodedPicture, count: int) -> CodedPicture:
        if picture.reference:
            if self._anchors[1] >= 0 and not picture.missing:
                self._spacings.append(max(count - self._anchors[1], 1))
            self._anchors = [self._anchors[1], count]
        return self._counter.place(picture, count)

    def _assemble(self, fields: Fields) -> CodedPicture:
        header = fields[0].header
        slices = [piece for group in fields for piece in group.slices]
        picture = _describe(header.coding, slices, any(group.near_gap for group in fields))
        picture.stamp, picture.entry_point = fields[0].stamp, picture.intra
        if len(fields) == 2:
            self._first_field = header.field or 0
        elif header.field is not None:
            is_first = header.field == self._first_field
            other = replace(header.coding, structure=2 - header.field).stand_in()
            slices.insert(len(slices) if is_first else 0, other)
            picture.absent.append(other)
            if not is_first:
                picture.stamp = Stamp()  # it would be the second field's time
        return picture


def _stand_ins(coding: Coding) -> list[Slice]:
    return [coding.as_frame().stand_in()]


def _describe(coding: Coding, slices: list[Slice], near_gap: bool) -> CodedPicture:
    return CodedPicture(
        slices,
        reference=coding.kind != B,
        intra=coding.kind == INTRA,
        interlaced=coding.interlaced,
        near_gap=near_gap,
        unit=(16 if slices[0].field is None else 32, 16),
        parameter_sets=join_units(coding.sequence),
        primer=lambda: primer(coding),
        stand_in=None if coding.kind == B else lambda: _stand_ins(coding),
    )
