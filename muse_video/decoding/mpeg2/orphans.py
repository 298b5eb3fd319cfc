"""Guess the header of a picture whose slices arrived without one.

Slices decode independently, and a wrong picture type or vector range makes most of them fail.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from muse_video.decoding.coded import Slice, join_slices, join_units
from muse_video.decoding.grouping import Group
from muse_video.decoding.mpeg2.headers import INTRA, UNUSED_RANGE, B, Coding, Header, P
from muse_video.decoding.probe import decode_alone

_RANGES = range(1, 7)
_ENOUGH = 0.8  # of the blocks that the slices should cover


def primer(coding: Coding) -> list[bytes]:
    """Return packets that give a new decoder the sequence and two references."""
    return [join_units(coding.sequence) + join_slices([coding.as_frame().stand_in()])] * 2


def adopt(orphans: Group[Header], count: int, anchor: bool) -> tuple[Coding, list[Slice]] | None:
    """Return the header under which most of `orphans` decodes, and the slices with that header."""
    if orphans.header.field is not None:
        return None
    like, first, rest = orphans.header.coding, orphans.slices[0], orphans.slices[1:]
    best, most = None, _ENOUGH
    for coding in _candidates(replace(like, count=count), anchor):
        slices = [first._replace(headers=coding.units()), *rest]
        if (trial := decode_alone("mpeg2video", primer(like), join_slices(slices))) is None:
            continue
        decoded = ~trial.undecoded[first.address // like.columns + 1 :]
        if decoded.size and decoded.mean() > most:
            best, most = (coding, slices), decoded.mean()
        if most == 1:
            break
    return best


def _candidates(like: Coding, anchor: bool) -> Iterator[Coding]:
    unused = (UNUSED_RANGE,) * 2
    if anchor:
        yield replace(like, kind=INTRA, ranges=unused * 2)
    ranges = sorted(_RANGES, key=lambda candidate: abs(candidate - like.ranges[0]))
    if anchor:
        for x, y in sorted(product(ranges, ranges), key=lambda pair: pair[0] != pair[1]):
            yield replace(like, kind=P, ranges=(x, y, *unused))
    else:
        for forward, backward in product(ranges, ranges):
            yield replace(like, kind=B, ranges=(forward, forward, backward, backward))
