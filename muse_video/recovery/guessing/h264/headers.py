"""Find the fields that shape a slice header, from the headers alone.

Under the right ones, headers are long and much alike. Under others they break a rule, stop early,
or run on into bits that look random. So candidates are ranked by how well they compress them.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise, product, zip_longest
from math import log2

from muse_video.codecs.bits import se
from muse_video.codecs.h264.settings import Settings
from muse_video.codecs.h264.slice_header import INTRA, B, P
from muse_video.recovery.guessing.h264.slices import (
    Parsed,
    Picture,
    RawSlice,
    SliceReader,
    picture_order,
    possible_init_qps,
)

_LENGTHS = range(4, 17)  # of frame_num and of pic_order_cnt_lsb
_BOTH = True, False
_DAMAGED = 16  # one picture in so many may break the rules
_SCREENED = 12  # slices of each type that a candidate must read before it is ranked
_FEW_PICTURES, _MANY_PICTURES = 10, 100  # that rank all candidates, and then the best
_BEST = 16
_UNUSUAL = 6  # bits that an unusual value must save


def header_candidates(base: Settings, pictures: Sequence[Picture]) -> list[Settings]:
    """Return the likeliest first."""
    by_type = {kind: _some(pictures, kind) for kind in (INTRA, P, B)}
    candidates = [
        with_b
        for layout in _layouts(base, pictures)
        if _reads(layout, by_type[INTRA])
        for with_p in _p_weights(layout, by_type[P])
        for with_b in _b_weights(with_p, by_type[B])
    ]
    # Most bits read as something in CAVLC or in a table of weights, which flatters those. So each
    # kind is ranked by itself, and the kinds take turns.
    kinds = defaultdict(list)
    for each in candidates:
        kinds[not each.entropy_coding_mode_flag, each.weighted_pred_flag].append(each)
    rankings = (_best(kinds[kind], pictures) for kind in sorted(kinds))
    return [each for turn in zip_longest(*rankings) for each in turn if each]


def _best(candidates: Sequence[Settings], pictures: Sequence[Picture]) -> list[Settings]:
    if len(candidates) > _BEST:
        candidates = _ranked(candidates, pictures[:_FEW_PICTURES])[:_BEST]
    return _ranked(candidates, pictures[:_MANY_PICTURES])


def _ranked(candidates: Sequence[Settings], pictures: Sequence[Picture]) -> list[Settings]:
    savings = {each: bits for each in candidates if (bits := _saving(each, pictures)) is not None}
    return sorted(savings, key=lambda each: -savings[each])


def _some(pictures: Sequence[Picture], slice_type: int) -> list[RawSlice]:
    slices = [each for picture in pictures for each in picture[:2] if each.slice_type == slice_type]
    return slices[:: len(slices) // _SCREENED + 1]


def _reads(settings: Settings, slices: Sequence[RawSlice]) -> bool:
    if not slices:
        return True
    reader, spare = SliceReader(settings), len(slices) > _SCREENED // 2
    faults = 0
    for each in slices:
        faults += not reader.read(each)
        if faults > spare:
            return False
    return True


def _layouts(base: Settings, pictures: Sequence[Picture]) -> Iterator[Settings]:
    orders = [(2, 4, False), *product([0], _LENGTHS, _BOTH[::-1]), *product([1], [4], _BOTH[::-1])]
    choices = product(_frame_num_lengths(pictures), _BOTH, orders, _BOTH, _BOTH)
    for length, frames_only, (order, lsb, bottom), cabac, deblocking in choices:
        yield base._replace(
            log2_max_frame_num=length,
            frame_mbs_only_flag=frames_only,
            pic_order_cnt_type=order,
            log2_max_pic_order_cnt_lsb=lsb,
            bottom_field_pic_order_in_frame_present_flag=bottom,
            entropy_coding_mode_flag=cabac,
            deblocking_filter_control_present_flag=deblocking,
        )


def without_breaks(pictures: Sequence[Picture]) -> Sequence[Picture]:
    """Leave out each GOP from where frame_num jumps, as it does if a sample was not found.

    After an IDR picture that is missed, the POCs would repeat under every candidate.
    """
    breaks = min((_miscounts(pictures, length) for length in _LENGTHS), key=len)
    kept, is_broken = [], False
    for index, picture in enumerate(pictures):
        is_broken = index in breaks or (is_broken and not picture[0].is_idr)
        if not is_broken:
            kept.append(picture)
    return kept if len(kept) >= _FEW_PICTURES else pictures


def _frame_num_lengths(pictures: Sequence[Picture]) -> list[int]:
    """Return those under which frame_num counts the reference frames."""
    faults = {length: len(_miscounts(pictures, length)) for length in _LENGTHS}
    fewest = min(faults.values())
    return [n for n in _LENGTHS if faults[n] == fewest <= len(pictures) // 4]


def _miscounts(pictures: Sequence[Picture], length: int) -> list[int]:
    """Return the indices of the pictures whose frame_num does not follow on."""
    faults, previous, repeats = [], 0, 0
    for index, (first, *_) in enumerate(pictures):
        frame_num = first.next_bits >> 16 - length
        # A second field has the number of the first.
        repeats = repeats + 1 if frame_num == previous and not first.is_idr else 0
        follows = frame_num == (0 if first.is_idr else (previous + 1) % (1 << length))
        if not follows and repeats != 1:
            faults.append(index)
        if first.is_reference:
            previous = frame_num
    return faults


def _p_weights(settings: Settings, slices: Sequence[RawSlice]) -> Iterator[Settings]:
    if _reads(settings, slices):
        yield settings
    # The length of a table of weights depends on that of the list.
    for count in range(1, 17) if slices else ():
        weighted = settings._replace(weighted_pred_flag=True, num_ref_idx_default_active=(count, 1))
        if _reads(weighted, slices):
            yield weighted


def _b_weights(settings: Settings, slices: Sequence[RawSlice]) -> Iterator[Settings]:
    if _reads(settings, slices):
        yield settings
    for count in (1, 2) if slices and settings.weighted_pred_flag else ():
        counts = settings.num_ref_idx_default_active[0], count
        weighted = settings._replace(weighted_bipred_idc=1, num_ref_idx_default_active=counts)
        if _reads(weighted, slices):
            yield weighted


def _saving(settings: Settings, pictures: Sequence[Picture]) -> float | None:
    """Return the bits that a model of these headers saves, or None if they make no sense."""
    reader, parsed, spare = SliceReader(settings), [], round(len(pictures) / _DAMAGED)
    for picture in pictures:
        first = reader.read(picture[0])
        last = reader.read(picture[-1]) if len(picture) > 1 else first
        if first and last and first.header.picture == last.header.picture:
            parsed.append(first)
        elif (spare := spare - 1) < 0:
            return None
    pocs = picture_order(each.header for each in parsed)
    if not possible_init_qps(parsed) or _shown_twice(parsed, pocs) > spare:
        return None
    columns: defaultdict[Hashable, Counter[str]] = defaultdict(Counter)
    for each, (before, poc) in zip(parsed, pairwise([0, *pocs]), strict=True):
        step = poc if each.header.is_idr else poc - before
        for index, part in enumerate([se(step), *_parts(each)]):
            columns[each.header.slice_type, each.header.is_idr, index][part] += 1
    length = sum(len(each.bits) - each.header.offsets.frame_num for each in parsed)
    return length - sum(map(_cost, columns.values())) - _UNUSUAL * _oddities(settings, parsed)


def _shown_twice(parsed: Sequence[Parsed], pocs: Sequence[int]) -> int:
    seen: set[tuple[int, int | None]] = set()
    count = 0
    for each, poc in zip(parsed, pocs, strict=True):
        if each.header.is_idr or each.header.resets:
            seen.clear()
        count += (poc, each.header.field) in seen
        seen.add((poc, each.header.field))
    return count


def _parts(parsed: Parsed) -> list[str]:
    """Return a header's groups of fields, but for frame_num and pic_order_cnt_lsb."""
    sps, offsets = parsed.header.sps, parsed.header.offsets
    after_lsb = offsets.pic_order_cnt_lsb + sps.log2_max_pic_order_cnt_lsb
    cuts = after_lsb, *offsets[3:], *parsed.tail, len(parsed.bits)
    spans = (offsets.frame_num + sps.log2_max_frame_num, offsets.pic_order_cnt_lsb), *pairwise(cuts)
    *parts, deblocking = (parsed.bits[start:end] for start, end in spans)
    return [*parts, deblocking.rstrip("1")]  # without the alignment, which the rest determines


def _cost(values: Counter[str]) -> float:
    """Return the bits that spell out each value once, and say where it occurs."""
    total = values.total()
    return sum(len(value) + count * log2(total / count) for value, count in values.items())


def _oddities(settings: Settings, parsed: Sequence[Parsed]) -> int:
    headers = [each.header for each in parsed]
    return sum(
        (
            not settings.frame_mbs_only_flag,
            settings.pic_order_cnt_type == 1,
            settings.bottom_field_pic_order_in_frame_present_flag and settings.frame_mbs_only_flag,
            not settings.deblocking_filter_control_present_flag,
            settings.weighted_pred_flag,
            settings.weighted_bipred_idc == 1,
            any(header.is_idr and header.pic_order_cnt_lsb for header in headers),
            any(header.long_term_reference_flag for header in headers),
        )
    )
