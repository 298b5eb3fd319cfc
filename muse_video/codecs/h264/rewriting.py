"""Write parts of a slice header anew, and keep the slice data behind it."""

from collections.abc import Sequence

from muse_video.codecs.bits import Reader, flag, u, ue, with_head
from muse_video.codecs.h264 import slice_header as syntax
from muse_video.codecs.h264.slice_header import Modification, SliceHeader


def dec_ref_pic_marking(header: SliceHeader) -> str:
    if not header.is_reference:
        return ""
    if header.is_idr:
        no_output_of_prior_pics_flag = flag(0)
        return no_output_of_prior_pics_flag + flag(header.long_term_reference_flag)
    bits = flag(header.mmcos is not None)  # adaptive_ref_pic_marking_mode_flag
    if header.mmcos is None:
        return bits
    for mmco in header.mmcos:
        bits += ue(mmco.operation)
        if mmco.operation in syntax.NAMING_PICTURE:
            bits += ue(mmco.picture)
        if mmco.operation in syntax.NAMING_INDEX:
            bits += ue(mmco.long_term)
    return bits + ue(0)  # the memory_management_control_operation that ends them


def rewritten(nal_unit: bytes, old: SliceHeader, new: SliceHeader) -> bytes:
    """Return a slice with the numbers, list modifications and marking of a `new` header."""
    assert old.pps
    sps, at, reader = old.sps, old.offsets, Reader(nal_unit, escaped=True)
    reader.u(at.after_marking)
    _skip_rest(reader, old)
    was = reader.since(0)
    bits = was[:3] + (u(syntax.NAL_IDR, 5) if new.is_idr else was[3:8])
    bits += was[8 : at.frame_num]
    bits += u(new.frame_num, sps.log2_max_frame_num)
    bits += was[at.frame_num + sps.log2_max_frame_num : at.idr_pic_id]
    bits += "" if new.idr_pic_id is None else ue(new.idr_pic_id)
    bits += u(new.pic_order_cnt_lsb, sps.log2_max_pic_order_cnt_lsb)
    bits += was[at.pic_order_cnt_lsb + sps.log2_max_pic_order_cnt_lsb : at.modifications]
    if new.modifications == old.modifications:
        bits += was[at.modifications : at.pred_weight_table]
    else:
        bits += "".join(map(_ref_pic_list_modification, new.modifications))
    bits += was[at.pred_weight_table : at.marking]
    keeps_marking = (new.mmcos, new.is_idr) == (old.mmcos, old.is_idr)
    bits += was[at.marking : at.after_marking] if keeps_marking else dec_ref_pic_marking(new)
    bits += was[at.after_marking :]
    if not old.pps.entropy_coding_mode_flag:
        return with_head(nal_unit, len(was), bits)
    cabac_alignment_one_bits = "1" * (-len(bits) % 8)
    return with_head(nal_unit, len(was) + -len(was) % 8, bits + cabac_alignment_one_bits)


def _ref_pic_list_modification(modifications: Sequence[Modification]) -> str:
    bits = flag(modifications)  # ref_pic_list_modification_flag
    for modification_of_pic_nums_idc, value in modifications:
        bits += ue(modification_of_pic_nums_idc) + ue(value)
    return bits + (ue(3) if modifications else "")


def _skip_rest(bits: Reader, header: SliceHeader) -> None:
    """Read from the end of dec_ref_pic_marking to the slice data."""
    assert header.pps
    if header.pps.entropy_coding_mode_flag and not header.intra:
        bits.ue()  # cabac_init_idc
    bits.se()  # slice_qp_delta
    if header.slice_type == syntax.SP:
        bits.flag()  # sp_for_switch_flag
    if header.slice_type in (syntax.SP, syntax.SI):
        bits.se()  # slice_qs_delta
    if header.pps.deblocking_filter_control_present_flag and bits.ue() != 1:
        bits.se()  # slice_alpha_c0_offset_div2
        bits.se()  # slice_beta_offset_div2
