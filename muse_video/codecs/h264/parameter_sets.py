"""The SPS and the PPS (clauses 7.3.2.1 and 7.3.2.2), as far as slice headers need them."""

from typing import NamedTuple

from muse_video.codecs.bits import Reader, require
from muse_video.frame import MACROBLOCK
from muse_video.inputs.options import is_within_limits

_HIGH_PROFILES = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 144, 244}


class PocCycle(NamedTuple):
    """The SPS's fields for pic_order_cnt_type 1."""

    delta_pic_order_always_zero_flag: bool = True
    offset_for_non_ref_pic: int = 0
    offset_for_top_to_bottom_field: int = 0
    offset_for_ref_frame: tuple[int, ...] = ()


class Sps(NamedTuple):
    seq_parameter_set_id: int
    chroma_format_idc: int
    log2_max_frame_num: int
    pic_order_cnt_type: int
    log2_max_pic_order_cnt_lsb: int  # 0 unless the type is 0
    poc_cycle: PocCycle
    max_num_ref_frames: int
    gaps_in_frame_num_value_allowed_flag: bool
    width_in_mbs: int
    height_in_mbs: int  # of a frame
    frame_mbs_only_flag: bool
    mb_adaptive_frame_field_flag: bool
    crop: tuple[int, int]  # of the top and the left, in samples
    profile_idc: int
    level_idc: int

    @property
    def max_frame_num(self) -> int:
        return 1 << self.log2_max_frame_num

    @property
    def max_pic_order_cnt_lsb(self) -> int:
        return 1 << self.log2_max_pic_order_cnt_lsb


class Pps(NamedTuple):
    pic_parameter_set_id: int
    seq_parameter_set_id: int
    bottom_field_pic_order_in_frame_present_flag: bool
    num_ref_idx_default_active: tuple[int, int]
    weighted_pred_flag: bool
    weighted_bipred_idc: int
    entropy_coding_mode_flag: bool
    deblocking_filter_control_present_flag: bool
    redundant_pic_cnt_present_flag: bool


def read_sps(bits: Reader) -> Sps:
    profile_idc = bits.u(8)
    bits.u(8)  # the constraint flags
    level_idc = bits.u(8)
    seq_parameter_set_id = bits.ue(31)
    chroma_format_idc = _read_chroma_format(bits) if profile_idc in _HIGH_PROFILES else 1
    log2_max_frame_num = bits.ue(12) + 4
    pic_order_cnt_type = bits.ue(2)
    log2_max_pic_order_cnt_lsb = bits.ue(12) + 4 if pic_order_cnt_type == 0 else 0
    poc_cycle = _read_poc_cycle(bits) if pic_order_cnt_type == 1 else PocCycle()
    max_num_ref_frames = bits.ue(16)
    gaps_in_frame_num_value_allowed_flag = bits.flag()
    width_in_mbs, height_in_map_units = bits.ue() + 1, bits.ue() + 1
    frame_mbs_only_flag = bits.flag()
    mb_adaptive_frame_field_flag = not frame_mbs_only_flag and bits.flag()
    fields = 1 if frame_mbs_only_flag else 2
    require(is_within_limits(width_in_mbs * MACROBLOCK, height_in_map_units * fields * MACROBLOCK))
    bits.flag()  # direct_8x8_inference_flag
    left = right = top = bottom = 0
    if bits.flag():  # frame_cropping_flag
        left, right, top, bottom = (bits.ue() for _ in range(4))
    crop_unit_x = 2 if chroma_format_idc in (1, 2) else 1
    crop_unit_y = fields * (2 if chroma_format_idc == 1 else 1)
    require((left + right) * crop_unit_x < width_in_mbs * MACROBLOCK)
    require((top + bottom) * crop_unit_y < height_in_map_units * fields * MACROBLOCK)
    return Sps(
        seq_parameter_set_id,
        chroma_format_idc,
        log2_max_frame_num,
        pic_order_cnt_type,
        log2_max_pic_order_cnt_lsb,
        poc_cycle,
        max_num_ref_frames,
        gaps_in_frame_num_value_allowed_flag,
        width_in_mbs,
        height_in_map_units * fields,
        frame_mbs_only_flag,
        mb_adaptive_frame_field_flag,
        (top * crop_unit_y, left * crop_unit_x),
        profile_idc,
        level_idc,
    )


def read_pps(bits: Reader) -> Pps:
    pic_parameter_set_id, seq_parameter_set_id = bits.ue(255), bits.ue(31)
    entropy_coding_mode_flag = bits.flag()
    bottom_field_pic_order_in_frame_present_flag = bits.flag()
    bits.ue(0)  # num_slice_groups_minus1: FFmpeg does not decode slice groups
    num_ref_idx_default_active = bits.ue(31) + 1, bits.ue(31) + 1
    weighted_pred_flag, weighted_bipred_idc = bits.flag(), bits.u(2)
    bits.se()  # pic_init_qp_minus26
    bits.se()  # pic_init_qs_minus26
    bits.se()  # chroma_qp_index_offset
    deblocking_filter_control_present_flag = bits.flag()
    bits.flag()  # constrained_intra_pred_flag
    return Pps(
        pic_parameter_set_id,
        seq_parameter_set_id,
        bottom_field_pic_order_in_frame_present_flag,
        num_ref_idx_default_active,
        weighted_pred_flag,
        weighted_bipred_idc,
        entropy_coding_mode_flag,
        deblocking_filter_control_present_flag,
        redundant_pic_cnt_present_flag=bits.flag(),
    )


def _read_chroma_format(bits: Reader) -> int:
    """Read the fields that only the High profiles have."""
    chroma_format_idc = bits.ue(3)
    if chroma_format_idc == 3:
        require(not bits.flag())  # separate_colour_plane_flag, which FFmpeg does not decode
    bits.ue(6)  # bit_depth_luma_minus8
    bits.ue(6)  # bit_depth_chroma_minus8
    bits.flag()  # qpprime_y_zero_transform_bypass_flag
    if bits.flag():  # seq_scaling_matrix_present_flag
        for index in range(12 if chroma_format_idc == 3 else 8):
            if bits.flag():  # seq_scaling_list_present_flag
                _skip_scaling_list(bits, 16 if index < 6 else 64)
    return chroma_format_idc


def _skip_scaling_list(bits: Reader, size: int) -> None:
    scale = 8
    for _ in range(size):
        scale = (scale + bits.se()) % 256  # delta_scale
        if not scale:
            return


def _read_poc_cycle(bits: Reader) -> PocCycle:
    return PocCycle(
        delta_pic_order_always_zero_flag=bits.flag(),
        offset_for_non_ref_pic=bits.se(),
        offset_for_top_to_bottom_field=bits.se(),
        offset_for_ref_frame=tuple(bits.se() for _ in range(bits.ue(255))),
    )
