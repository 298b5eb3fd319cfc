"""Work out which reference pictures were lost, from frame_num, the POC and the timestamps."""

from collections.abc import Sequence
from itertools import count, pairwise
from typing import NamedTuple

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.display_order import MAX_OUTAGE, MAX_STAND_INS, DisplayOrder
from muse_video.codecs.h264.slice_header import SliceHeader
from muse_video.support.serials import unwrap


class Loss(NamedTuple):
    idr: bool  # an IDR picture was among them
    references: int  # after that, if it was
    poc: int  # of the picture that ends the loss, on the scale of DisplayOrder


def lost_before(
    unit: AccessUnit, gap: int, poc: int, order: DisplayOrder, reference_share: float
) -> Loss:
    """`gap` and `poc` are what its header gives, and know nothing of a wrap or a lost IDR picture.

    `reference_share` is the share of the stream's pictures that are references.
    """
    header: SliceHeader = unit.header
    by_time, period = order.poc_at(unit.timestamps.pts), order.period
    in_order = header.sps.pic_order_cnt_type == 2
    slots = 0 if by_time is None else round((by_time - max(order.seen)) / order.step) - 1
    if by_time is None or not period or not -MAX_STAND_INS < slots <= MAX_OUTAGE / period:
        return _without_timestamps(header, gap, poc, order)
    modulus = header.sps.max_frame_num
    references = max(unwrap(gap, round(slots * reference_share), modulus), gap)
    if in_order:
        poc = round(by_time)
        fits = references == slots if reference_share == 1 else references <= slots
        continues = fits or not 0 < header.frame_num <= slots
    elif header.sps.pic_order_cnt_type == 0:
        poc = unwrap(poc, round(by_time), header.sps.max_pic_order_cnt_lsb)
        fits = references <= slots + MAX_STAND_INS / 2 and (
            reference_share < 1 or references == slots
        )
        continues = order.continues(poc, unit.timestamps.pts) and (fits or header.frame_num > slots)
        # A new sequence's POC, if it is unwrapped as the old one's, can be ahead of its time.
        idr_poc = by_time - _frame_lsb(header)
        if poc - by_time >= order.step and idr_poc > max(order.seen) + order.step / 2:
            continues &= header.frame_num > slots + MAX_STAND_INS / 2
    else:
        continues = gap <= slots or not 0 < header.frame_num <= gap
    if continues or not header.frame_num:
        return Loss(False, min(references, max(slots, MAX_STAND_INS)), poc)
    return _since_idr(header, order.step / reference_share, max(slots, MAX_STAND_INS))


def _without_timestamps(header: SliceHeader, gap: int, poc: int, order: DisplayOrder) -> Loss:
    is_idr = 0 < header.frame_num <= gap  # else frame_num 0 is not among those lost
    if header.sps.pic_order_cnt_type == 0 and not order.continues(poc, None):
        is_idr = header.frame_num > 0 and (is_idr or poc in order.seen)
    else:
        is_idr &= gap > header.frame_num + 1
    if is_idr:
        return _since_idr(header, order.step, MAX_STAND_INS)
    if header.sps.pic_order_cnt_type == 2:
        poc = order.seen[-1] + order.step * (gap + 1)
    return Loss(False, min(gap, MAX_STAND_INS), poc)


def _since_idr(header: SliceHeader, poc_per_reference: float, most: int) -> Loss:
    poc = expected = round(header.frame_num * poc_per_reference)
    if header.sps.pic_order_cnt_type == 0:
        modulus = header.sps.max_pic_order_cnt_lsb
        poc = unwrap(_frame_lsb(header), expected, modulus)
    return Loss(True, min(header.frame_num - 1, most), poc)


def _frame_lsb(header: SliceHeader) -> int:
    """A frame's POC is that of its first field, which may be the bottom one."""
    return header.pic_order_cnt_lsb + min(header.delta_pic_order_cnt[1], 0)


def before_lost_idr(
    run: Sequence[AccessUnit], pocs: Sequence[int], order: DisplayOrder
) -> Sequence[int]:
    """Return the POCs of a run up to a further loss that began a new sequence."""
    for index, (last, unit) in enumerate(pairwise(run), 1):
        jump = (unit.header.frame_num - last.header.frame_num) % unit.header.sps.max_frame_num
        earlier, later = last.timestamps.pts, unit.timestamps.pts
        if earlier is not None and later is not None and (period := order.period):
            is_new = (later - earlier) / period - (pocs[index] - pocs[index - 1]) / order.step > 1
        else:
            is_new = jump > unit.header.frame_num + 1
        if is_new and (jump > 1 or unit.after_gap):
            return pocs[:index]
    return pocs


def lost_pocs(
    order: DisplayOrder, upcoming: Sequence[int], wanted: int, by_pattern: Sequence[int], is_b: bool
) -> list[int]:
    """Return the POCs of `wanted` lost references, in decoding order.

    `upcoming` are those of the pictures after the loss, the first of which `is_b` or not.
    """
    step, first = order.step, upcoming[0]
    known = {poc - poc % step for poc in (*order.seen, *upcoming)}
    top = max(order.seen) - max(order.seen) % step
    # The next picture is either an anchor, or a B picture that lies below a lost anchor.
    ceiling = first
    if first > top and is_b:
        ceiling = next(poc for poc in count(first - first % step, step) if poc not in known)
        if wanted == 1 and ceiling < max(known):  # any others lost there were B pictures
            ceiling = min(poc for poc in known if poc > ceiling) - step
    predicted = {poc - poc % step for poc in by_pattern}
    is_possible = len(predicted) == wanted and predicted.isdisjoint(known)
    has_anchor = ceiling == first or max(predicted, default=first) > first
    if is_possible and has_anchor and max(by_pattern, default=0) <= max(*upcoming, ceiling):
        return list(by_pattern)
    above = [poc for poc in range(top + step, ceiling + 1, step) if poc not in known]
    anchors = min(wanted, len(above))
    chosen = [above[len(above) * (n + 1) // anchors - 1] for n in range(anchors)]
    floor = max(min(order.seen), top - 8 * step)
    below = [poc for poc in range(top, floor, -step) if poc not in known]
    while len(chosen) < wanted and below:
        chosen.insert(0, below.pop(len(below) // 2))
    return [top] * (wanted - len(chosen)) + chosen
