"""HEVC units to pictures, with a stand-in for every lost reference or first slice."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile

from muse_video.decoding.coded import CodedPicture, Slice, Unit, join_slices, join_units
from muse_video.decoding.counting import WINDOW, Counter, unwrap
from muse_video.decoding.grouping import Group, group_slices
from muse_video.decoding.hevc.headers import (
    BLA,
    CRA,
    IDR,
    RADL_N,
    RASL_N,
    RASL_R,
    Header,
    Parser,
)
from muse_video.decoding.hevc.stand_in import lost_reference, stand_in
from muse_video.streams import with_upcoming


def pictures(units: Iterable[Unit], period: Fraction) -> Iterator[CodedPicture]:
    numbering = _Numbering(period)
    for group, upcoming in with_upcoming(group_slices(units, Parser()), WINDOW):
        yield from numbering.admit(group, [later.header for later in upcoming])


def _restarts(header: Header) -> bool:
    return BLA <= header.kind < CRA or header.after_end


def _may_be_referenced(header: Header) -> bool:
    return header.kind % 2 == 1 or header.kind >= BLA


class _Numbering:
    """Follows the picture order count, and which pictures the decoder holds."""

    def __init__(self, period: Fraction) -> None:
        self._counter = Counter(1, period)
        self._count = 0  # of the picture that the next one's count is read against
        self._stored: set[int] = set()
        self._undecodable_before: int | None = None  # pictures that lead the first keyframe

    def admit(self, group: Group[Header], upcoming: Sequence[Header]) -> Iterator[CodedPicture]:
        header = group.header
        run = [header, *takewhile(lambda later: not _restarts(later), upcoming)]
        if _restarts(header) or self._undecodable_before is None:
            if not (group.intra or header.recovery_point or _restarts(header)):
                return
            self._restart(run)
        else:
            counts = self._counts(run)
            if header.kind in (RASL_N, RASL_R) and counts[0] < self._undecodable_before:
                return
            if len(run) > 1 and not group.near_gap and self._is_stray(run):
                return
            if header.kind == CRA and not self._counter.continues(counts[0], group.stamp.pts):
                self._counter.restart(counts)
            elif header.kind < BLA:
                yield from self._bridge(group, run)
        yield self._number(header, _assemble(group), self._counts([header])[0])

    def _counts(self, run: list[Header]) -> list[int]:
        counts = [self._count]
        for header in run:
            counts.append(unwrap(header.count_low, counts[-1], 1 << header.sequence.count_bits))
        return counts[1:]

    def _is_stray(self, run: list[Header]) -> bool:
        own, following = (self._counts([header])[0] for header in run[:2])
        needs = {following + delta for delta in run[1].references}
        return self._counter.is_stray(own, following) and own not in needs

    def _restart(self, run: list[Header]) -> None:
        self._count = self._undecodable_before = run[0].count_low
        self._stored = {self._count + delta for delta in run[0].references}
        self._counter.restart(self._counts(run))

    def _bridge(self, group: Group[Header], run: list[Header]) -> Iterator[CodedPicture]:
        """Stand in for the references that the picture lists and the decoder does not hold."""
        header = run[0]
        refers_to_idr = -header.count_low in header.references
        if refers_to_idr and not self._counter.continues(self._counts(run)[0], group.stamp.pts):
            idr = replace(header, kind=IDR, layer=0, count_low=0, references={})
            self._restart([idr, *run])
            yield self._number(idr, _missing(idr, group), 0)
        counts = self._counts(run)
        listed = {counts[0] + delta for delta in header.references}
        # A stream thinned to its lower temporal layers lists pictures that it never uses.
        used = {
            c + d
            for c, h in zip(counts, run, strict=True)
            for d, use in h.references.items()
            if use
        }
        for count in sorted((listed & used) - self._stored - set(self._counter.seen)):
            lost = lost_reference(header, count, listed & self._stored)
            picture = _missing(lost, group)
            picture.entry_point |= not listed & self._stored  # nothing outlives a keyframe
            yield self._number(replace(lost, references={}), picture, count)
        self._stored = listed

    def _number(self, header: Header, picture: CodedPicture, count: int) -> CodedPicture:
        self._stored.add(count)
        if header.layer == 0 and _may_be_referenced(header) and not RADL_N <= header.kind <= RASL_R:
            self._count = count
        return self._counter.place(picture, count)


def _stand_ins(header: Header) -> list[Slice]:
    return [stand_in(header)._replace(headers=header.parameter_sets)]


def _describe(header: Header, slices: list[Slice]) -> CodedPicture:
    return CodedPicture(
        slices,
        reference=_may_be_referenced(header) or header.layer > 0,
        unit=(header.sequence.unit_size,) * 2,
        vector_size=header.vector_size,
        crop=header.sequence.crop,
        parameter_sets=join_units(header.parameter_sets),
        primer=lambda: [join_slices(_stand_ins(replace(header, kind=IDR, layer=0)))],
        stand_in=lambda: _stand_ins(header),
    )


def _missing(header: Header, before: Group[Header]) -> CodedPicture:
    picture = _describe(header, _stand_ins(header))
    picture.missing, picture.near_gap = True, before.near_gap
    picture.entry_point = header.kind >= BLA
    return picture


def _assemble(group: Group[Header]) -> CodedPicture:
    picture = _describe(group.header, group.slices)
    picture.stamp, picture.near_gap, picture.intra = group.stamp, group.near_gap, group.intra
    picture.entry_point = group.intra or group.header.recovery_point
    if (survivor := group.slices[0]).address:
        first = stand_in(group.header)._replace(headers=survivor.headers)
        picture.slices[:1] = [first, survivor._replace(headers=())]
        picture.absent.append(first)
    return picture
