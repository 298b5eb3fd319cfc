"""Reference picture sets (clauses 7.3.6.1, 7.3.7 and 7.4.8)."""

from collections.abc import Sequence
from typing import NamedTuple

from muse_video.codecs.bits import Reader, require

# For each POC, relative to the current picture's: whether the current picture uses it.
ShortTermRps = dict[int, bool]


class LongTermPicture(NamedTuple):
    poc_lsb_lt: int
    used_by_curr_pic_lt: bool
    delta_poc_msb_cycle_lt: int | None = None  # None where the low bits alone identify it


def read_short_term_rps(
    bits: Reader, earlier: Sequence[ShortTermRps], in_slice: bool
) -> ShortTermRps:
    """Return past pictures and then future ones, each nearest first."""
    if earlier and bits.flag():  # inter_ref_pic_set_prediction_flag
        delta_idx_minus1 = bits.ue(len(earlier) - 1) if in_slice else 0
        rps = _read_predicted(bits, earlier[-1 - delta_idx_minus1])
    else:
        rps = _read_explicit(bits)
    require(len(rps) <= 32)
    return dict(sorted(rps.items(), key=lambda item: (item[0] > 0, abs(item[0]))))


def read_long_term_pictures(
    bits: Reader, candidates: Sequence[LongTermPicture], log2_max_poc_lsb: int
) -> tuple[LongTermPicture, ...]:
    num_long_term_sps = bits.ue(len(candidates)) if candidates else 0
    num_long_term_pics = bits.ue(32)
    pictures, cycle = [], 0
    for index in range(num_long_term_sps + num_long_term_pics):
        if index < num_long_term_sps:
            lt_idx_sps = bits.u((len(candidates) - 1).bit_length())
            require(lt_idx_sps < len(candidates))
            picture = candidates[lt_idx_sps]
        else:
            picture = LongTermPicture(bits.u(log2_max_poc_lsb), bits.flag())
        if index == num_long_term_sps:
            cycle = 0
        if bits.flag():  # delta_poc_msb_present_flag
            cycle += bits.ue()
            picture = picture._replace(delta_poc_msb_cycle_lt=cycle)
        pictures.append(picture)
    return tuple(pictures)


def _read_predicted(bits: Reader, base: ShortTermRps) -> ShortTermRps:
    delta_rps_sign = -1 if bits.flag() else 1
    delta_rps = delta_rps_sign * (bits.ue(32767) + 1)
    rps = {}
    for delta_poc in (*base, 0):
        used_by_curr_pic_flag = bits.flag()
        use_delta_flag = used_by_curr_pic_flag or bits.flag()
        if use_delta_flag and delta_poc + delta_rps:
            rps[delta_poc + delta_rps] = used_by_curr_pic_flag
    return rps


def _read_explicit(bits: Reader) -> ShortTermRps:
    num_negative_pics, num_positive_pics = bits.ue(16), bits.ue(16)
    rps = {}
    for sign, pictures in ((-1, num_negative_pics), (1, num_positive_pics)):
        delta_poc = 0
        for _ in range(pictures):
            delta_poc += sign * (bits.ue(32767) + 1)
            rps[delta_poc] = bits.flag()  # used_by_curr_pic_flag
    return rps
