"""Write a flat intra picture that takes a lost one's place in the decoder's DPB."""

from muse_video.codecs.access_unit import Slice
from muse_video.codecs.bits import flag, nal, se, u, ue
from muse_video.codecs.h264.parameter_sets import Sps
from muse_video.codecs.h264.rewriting import dec_ref_pic_marking
from muse_video.codecs.h264.slice_header import INTRA, NAL_IDR, NAL_PPS, NAL_SLICE, SliceHeader

_PPS_ID = 255  # the last one, which encoders leave free
_I_16X16_DC = 3  # mb_type: DC prediction, and no coded block pattern


def stand_in(like: SliceHeader) -> Slice:
    """Return one slice that covers the frame or field, with this header's numbers and marking.

    It is intra so that later B pictures do not take its vectors for real motion.
    """
    header = like._replace(
        first_mb_in_slice=0,
        slice_type=INTRA,
        delta_pic_order_cnt=(like.delta_pic_order_cnt[0], 0),
        num_ref_idx_active=(),
        modifications=(),
    )
    nal_unit = nal(_slice_header(header) + _macroblocks(header.sps, header.field))
    preceding = *header.parameter_sets, _pps(header.sps)
    return Slice(nal_unit, 0, header.field, header, stand_in=True, preceding=preceding)


def _nal_header(is_reference: bool, nal_unit_type: int) -> str:
    bits = flag(0)  # forbidden_zero_bit
    bits += u(is_reference, 2)  # nal_ref_idc
    return bits + u(nal_unit_type, 5)


def _slice_header(header: SliceHeader) -> str:
    sps = header.sps
    bits = _nal_header(header.is_reference, NAL_IDR if header.is_idr else NAL_SLICE)
    bits += ue(header.first_mb_in_slice)
    bits += ue(header.slice_type)
    bits += ue(_PPS_ID)  # pic_parameter_set_id
    bits += u(header.frame_num, sps.log2_max_frame_num)
    if not sps.frame_mbs_only_flag:
        bits += flag(header.field is not None)  # field_pic_flag
    if header.field is not None:
        bits += flag(header.field)  # bottom_field_flag
    if header.idr_pic_id is not None:
        bits += ue(header.idr_pic_id)
    bits += u(header.pic_order_cnt_lsb, sps.log2_max_pic_order_cnt_lsb)
    if not sps.poc_cycle.delta_pic_order_always_zero_flag:
        bits += se(header.delta_pic_order_cnt[0])
    bits += dec_ref_pic_marking(header)
    bits += se(0)  # slice_qp_delta
    return bits + ue(1)  # disable_deblocking_filter_idc


def _pps(sps: Sps) -> bytes:
    """Return a PPS for CAVLC, whichever entropy coder the stream uses."""
    bits = _nal_header(True, NAL_PPS)
    bits += ue(_PPS_ID)  # pic_parameter_set_id
    bits += ue(sps.seq_parameter_set_id)
    bits += flag(0)  # entropy_coding_mode_flag
    bits += flag(0)  # bottom_field_pic_order_in_frame_present_flag
    bits += ue(0)  # num_slice_groups_minus1
    bits += ue(0) + ue(0)  # num_ref_idx_l0_default_active_minus1, and l1
    bits += flag(0)  # weighted_pred_flag
    bits += u(0, 2)  # weighted_bipred_idc
    bits += se(0) + se(0)  # pic_init_qp_minus26, pic_init_qs_minus26
    bits += se(0)  # chroma_qp_index_offset
    bits += flag(1)  # deblocking_filter_control_present_flag
    bits += flag(0)  # constrained_intra_pred_flag
    bits += flag(0)  # redundant_pic_cnt_present_flag
    return nal(bits)


def _macroblocks(sps: Sps, field: int | None) -> str:
    flat = ue(_I_16X16_DC)
    if sps.chroma_format_idc in (1, 2):
        flat += ue(0)  # intra_chroma_pred_mode
    flat += se(0)  # mb_qp_delta
    flat += "1" * (3 if sps.chroma_format_idc == 3 else 1)  # coeff_token: no DC coefficients
    count = sps.width_in_mbs * sps.height_in_mbs
    if field is not None:
        return flat * (count // 2)
    if sps.mb_adaptive_frame_field_flag:
        mb_field_decoding_flag = flag(0)
        return (mb_field_decoding_flag + 2 * flat) * (count // 2)
    return flat * count
