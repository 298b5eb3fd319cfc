"""Write a first slice that opens a picture and decodes none of it, or start a sequence anew."""

from collections.abc import Iterable
from itertools import pairwise

from muse_video.codecs.access_unit import Slice
from muse_video.codecs.bits import Reader, flag, nal, u, ue, with_head
from muse_video.codecs.hevc.parameter_sets import Sps
from muse_video.codecs.hevc.slice_header import (
    BLA_W_LP,
    CRA,
    IDR_W_RADL,
    INTRA,
    RADL_N,
    RADL_R,
    TRAIL_R,
    SliceHeader,
)

# Whatever the parameter sets ask of the rest of an intra slice's header, ones are a valid answer.
# As slice data they are not: the arithmetic decoder stops before the first CTU.
_REST = "1" * 64
_MAX_DELTA_POC = 1 << 15


def stand_in(like: SliceHeader) -> Slice:
    header, pps = like._replace(address=0, intra=True), like.pps
    bits = flag(0)  # forbidden_zero_bit
    bits += u(header.nal_unit_type, 6)
    bits += u(0, 6)  # nuh_layer_id
    bits += u(header.temporal_id + 1, 3)
    bits += flag(1)  # first_slice_segment_in_pic_flag
    if header.is_irap:
        bits += flag(0)  # no_output_of_prior_pics_flag
    bits += ue(pps.pps_pic_parameter_set_id)
    bits += u(0, pps.num_extra_slice_header_bits)  # slice_reserved_flag
    bits += ue(INTRA)  # slice_type
    if pps.output_flag_present_flag:
        bits += flag(header.pic_output_flag)
    if not header.is_idr:
        bits += u(header.slice_pic_order_cnt_lsb, header.sps.log2_max_pic_order_cnt_lsb)
        bits += header.rps_bits
    return Slice(nal(bits + _REST), header=header, stand_in=True, preceding=header.parameter_sets)


def lost_idr(like: SliceHeader) -> SliceHeader:
    return like._replace(
        nal_unit_type=IDR_W_RADL,
        temporal_id=0,
        slice_pic_order_cnt_lsb=0,
        short_term={},
        long_term=(),
        pic_output_flag=True,
    )


def lost_start(like: SliceHeader) -> SliceHeader:
    """Return the header of a lost picture that starts the sequence to which this one belongs."""
    lsb = like.slice_pic_order_cnt_lsb
    is_leading = RADL_N <= like.nal_unit_type <= RADL_R
    if is_leading or 2 * lsb <= like.sps.max_pic_order_cnt_lsb:
        return lost_idr(like)
    # From an IDR picture, its POC would count as negative. Start at its earliest reference.
    earliest = lsb + min([-1, *like.short_term])
    return lost_reference(like, earliest, kept=())._replace(nal_unit_type=BLA_W_LP)


def retyped(coded: Slice, nal_unit_type: int) -> Slice:
    """Return a slice of an IRAP picture as another kind, which lets the earlier pictures out."""
    reader = Reader(coded.data, escaped=True)
    reader.u(18)  # the NAL unit's header, and two flags
    was = reader.since(0)
    no_output_of_prior_pics_flag = flag(0)
    bits = was[0] + u(nal_unit_type, 6) + was[7:-1] + no_output_of_prior_pics_flag
    header = coded.header._replace(nal_unit_type=nal_unit_type)
    return coded._replace(data=with_head(coded.data, len(was), bits), header=header)


def lost_reference(like: SliceHeader, poc: int, kept: Iterable[int]) -> SliceHeader:
    """Return the header of a lost picture that leaves the POCs `kept` in the DPB.

    It lists them all as short-term. FFmpeg lets the next picture make them long-term again.
    """
    deltas = [other - poc for other in kept if abs(other - poc) <= _MAX_DELTA_POC]
    return like._replace(
        # The decoder skips RASL pictures unless it has seen the CRA picture that they lead.
        nal_unit_type=CRA if like.is_rasl else TRAIL_R,
        temporal_id=0,
        slice_pic_order_cnt_lsb=poc % like.sps.max_pic_order_cnt_lsb,
        short_term=dict.fromkeys(deltas, True),
        long_term=(),
        rps_bits=_rps(like.sps, deltas),
        pic_output_flag=True,
    )


def _rps(sps: Sps, deltas: list[int]) -> str:
    past = sorted(-delta for delta in deltas if delta < 0)
    future = sorted(delta for delta in deltas if delta > 0)
    bits = flag(0)  # short_term_ref_pic_set_sps_flag
    if sps.short_term_sets:
        bits += flag(0)  # inter_ref_pic_set_prediction_flag
    bits += ue(len(past))  # num_negative_pics
    bits += ue(len(future))  # num_positive_pics
    for distances in (past, future):
        for nearer, further in pairwise([0, *distances]):
            bits += ue(further - nearer - 1)  # delta_poc_minus1
            bits += flag(1)  # used_by_curr_pic_flag
    if sps.long_term_candidates:
        bits += ue(0)  # num_long_term_sps
    if sps.long_term_candidates is not None:
        bits += ue(0)  # num_long_term_pics
    if sps.sps_temporal_mvp_enabled_flag:
        bits += flag(0)  # slice_temporal_mvp_enabled_flag
    return bits
