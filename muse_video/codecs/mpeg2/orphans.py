"""Guess the header of a picture whose slices arrived without one.

Slices decode independently, and a wrong picture_coding_type or f_code makes most of them fail.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from muse_video.codecs.access_unit import NO_TIMESTAMPS, AccessUnit
from muse_video.codecs.anchors import INTRA, B, P
from muse_video.codecs.codec import Trial
from muse_video.codecs.mpeg2.syntax import UNUSED_F_CODE, PictureHeader, SliceHeader, stand_in
from muse_video.codecs.nal_units import join_nal_units

_F_CODES = range(1, 7)
_ENOUGH = 0.8  # of the blocks that the slices should cover


def primer(header: PictureHeader) -> list[bytes]:
    """Return packets that give a new decoder the sequence header and two anchors."""
    anchor = stand_in(header)
    return [join_nal_units((*header.sequence.units, *anchor.preceding, anchor.data))] * 2


def adopt(
    orphans: AccessUnit, temporal_reference: int, anchor: bool, trial: Trial
) -> AccessUnit | None:
    """Return the slices with the header under which most of them decode."""
    if orphans.header.field is not None:
        return None
    like = orphans.header.picture_header._replace(
        temporal_reference=temporal_reference, closed_gop=None, is_guessed=True
    )
    first, *rest = orphans.slices
    first_whole_row = first.address // like.sequence.mb_width + 1
    best, most = None, _ENOUGH
    for header in _candidates(like, anchor):
        packet = join_nal_units((*header.units(), *(each.data for each in orphans.slices)))
        if (undecoded := trial([*primer(like), packet])) is None:
            continue
        decoded = ~undecoded[first_whole_row:]
        if decoded.size and decoded.mean() > most:
            best, most = header, decoded.mean()
        if most == 1:
            break
    if not best:
        return None
    first = first._replace(header=SliceHeader(best, first.address), preceding=best.units())
    return replace(orphans, slices=(first, *rest), timestamps=NO_TIMESTAMPS, after_gap=True)


def _candidates(like: PictureHeader, anchor: bool) -> Iterator[PictureHeader]:
    unused = (UNUSED_F_CODE,) * 2
    f_codes = sorted(_F_CODES, key=lambda candidate: abs(candidate - like.f_code[0]))
    pairs = list(product(f_codes, f_codes))
    if anchor:
        yield like._replace(picture_coding_type=INTRA, f_code=unused * 2)
        for x, y in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
            yield like._replace(picture_coding_type=P, f_code=(x, y, *unused))
    else:
        for forward, backward in pairs:
            f_code = forward, forward, backward, backward
            yield like._replace(picture_coding_type=B, f_code=f_code)
