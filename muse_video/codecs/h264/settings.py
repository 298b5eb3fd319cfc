"""Write an SPS, a PPS and their record from the fields that encoders differ in."""

from collections.abc import Sequence
from typing import NamedTuple

from muse_video.codecs.bits import flag, nal, se, u, ue
from muse_video.codecs.h264.slice_header import NAL_PPS, NAL_SPS
from muse_video.codecs.nal_units import write_array
from muse_video.frame import MACROBLOCK

DECODER = "h264"
_BASELINE, _MAIN, _HIGH, _HIGH_10, _HIGH_422, _HIGH_444 = 66, 77, 100, 110, 122, 244
# level_idc, MaxFS and MaxDpbMbs (table A-1). Of levels for the same size, it is the fastest.
_LEVELS = (
    (31, 1620, 18000),
    (32, 3600, 20480),
    (42, 8704, 34816),
    (52, 36864, 184320),
    (62, 139264, 696320),
)


class Settings(NamedTuple):
    """The defaults are the usual values."""

    seq_parameter_set_id: int = 0
    chroma_format_idc: int = 1
    bit_depth: int = 8
    default_scaling_lists: bool = False  # those of tables 7-3 and 7-4, in place of flat ones
    log2_max_frame_num: int = 4
    pic_order_cnt_type: int = 2
    log2_max_pic_order_cnt_lsb: int = 4
    max_num_ref_frames: int = 1
    width_in_mbs: int = 512
    height_in_map_units: int = 256
    frame_mbs_only_flag: bool = True
    mb_adaptive_frame_field_flag: bool = False
    direct_8x8_inference_flag: bool = True
    crop: tuple[int, int] = (0, 0)  # of the right and the bottom, in samples
    max_num_reorder_frames: int = 0

    pic_parameter_set_ids: tuple[int, ...] = (0,)  # all get the same content
    entropy_coding_mode_flag: bool = True
    bottom_field_pic_order_in_frame_present_flag: bool = False
    num_ref_idx_default_active: tuple[int, int] = (1, 1)
    weighted_pred_flag: bool = False
    weighted_bipred_idc: int = 0
    pic_init_qp: int = 26
    chroma_qp_index_offset: int = 0
    deblocking_filter_control_present_flag: bool = True
    constrained_intra_pred_flag: bool = False
    transform_8x8_mode_flag: bool = False

    @property
    def fields(self) -> int:
        """The rows of macroblocks in a map unit."""
        return 1 if self.frame_mbs_only_flag else 2

    @property
    def macroblocks(self) -> int:
        return self.width_in_mbs * self.height_in_map_units * self.fields

    @property
    def coded_size(self) -> tuple[int, int]:
        return self.width_in_mbs * MACROBLOCK, self.height_in_map_units * self.fields * MACROBLOCK

    @property
    def crop_unit(self) -> tuple[int, int]:
        across = 2 if self.chroma_format_idc in (1, 2) else 1
        return across, self.fields * (2 if self.chroma_format_idc == 1 else 1)

    @property
    def size(self) -> tuple[int, int]:
        return self.coded_size[0] - self.crop[0], self.coded_size[1] - self.crop[1]

    def cropped_to(self, size: tuple[int, int]) -> "Settings":
        """The size is rounded up to what an SPS can say."""
        sides = zip(self.coded_size, size, self.crop_unit, strict=True)
        right, bottom = ((coded - shown) // unit * unit for coded, shown, unit in sides)
        return self._replace(crop=(right, bottom))


def parameter_sets(settings: Settings, has_b_slices: bool = True) -> list[bytes]:
    """Return the SPS, and then each PPS."""
    ids = settings.pic_parameter_set_ids
    return [_sps(settings, _profile(settings, has_b_slices)), *(_pps(settings, n) for n in ids)]


def write_avcc(settings: Settings, sps: bytes, pps: Sequence[bytes]) -> bytes:
    """Return an AVCDecoderConfigurationRecord for samples with four-byte lengths."""
    record = b"\1" + sps[1:4] + b"\xff\xe1" + write_array([sps])
    record += bytes([len(pps)]) + write_array(pps)
    if sps[1] < _HIGH:
        return record
    depth = 0xF8 | settings.bit_depth - 8
    return record + bytes([0xFC | settings.chroma_format_idc, depth, depth, 0])


def _profile(settings: Settings, has_b_slices: bool) -> int:
    if settings.chroma_format_idc > 1:
        return _HIGH_422 if settings.chroma_format_idc == 2 else _HIGH_444
    if settings.bit_depth > 8:
        return _HIGH_10
    if settings.transform_8x8_mode_flag or settings.default_scaling_lists:
        return _HIGH
    needs_main = settings.entropy_coding_mode_flag or settings.weighted_pred_flag or has_b_slices
    return _MAIN if needs_main or not settings.frame_mbs_only_flag else _BASELINE


def _level(settings: Settings) -> int:
    stored = settings.macroblocks * _max_dec_frame_buffering(settings)
    fitting = (n for n, size, dpb in _LEVELS if settings.macroblocks <= size and stored <= dpb)
    return next(fitting, _LEVELS[-1][0])


def _max_dec_frame_buffering(settings: Settings) -> int:
    # A picture that is no reference may have to wait beside those that are.
    waiting = settings.max_num_reorder_frames
    return min(max(settings.max_num_ref_frames + (waiting > 1), waiting + 1), 16)


def _sps(settings: Settings, profile_idc: int) -> bytes:
    bits = u(0x60 | NAL_SPS, 8) + u(profile_idc, 8)
    bits += u(0xC0 if profile_idc == _BASELINE else 0, 8)  # constraint_set0_flag and set1
    bits += u(_level(settings), 8) + ue(settings.seq_parameter_set_id)
    if profile_idc >= _HIGH:
        bits += _format(settings)
    bits += ue(settings.log2_max_frame_num - 4) + _pic_order(settings)
    bits += ue(settings.max_num_ref_frames)
    bits += flag(0)  # gaps_in_frame_num_value_allowed_flag
    bits += ue(settings.width_in_mbs - 1) + ue(settings.height_in_map_units - 1)
    bits += flag(settings.frame_mbs_only_flag)
    if not settings.frame_mbs_only_flag:
        bits += flag(settings.mb_adaptive_frame_field_flag)
    bits += flag(settings.direct_8x8_inference_flag)
    bits += flag(any(settings.crop))  # frame_cropping_flag
    if any(settings.crop):
        for samples, unit in zip(settings.crop, settings.crop_unit, strict=True):
            bits += ue(0) + ue(samples // unit)
    return nal(bits + flag(1) + _vui(settings))


def _format(settings: Settings) -> str:
    is_444 = settings.chroma_format_idc == 3
    bits = ue(settings.chroma_format_idc)
    bits += flag(0) * is_444  # separate_colour_plane_flag
    bits += 2 * ue(settings.bit_depth - 8)
    bits += flag(0)  # qpprime_y_zero_transform_bypass_flag
    bits += flag(settings.default_scaling_lists)  # seq_scaling_matrix_present_flag
    if settings.default_scaling_lists:
        bits += flag(0) * (12 if is_444 else 8)  # lists that are absent fall back to the defaults
    return bits


def _pic_order(settings: Settings) -> str:
    bits = ue(settings.pic_order_cnt_type)
    if settings.pic_order_cnt_type == 0:
        bits += ue(settings.log2_max_pic_order_cnt_lsb - 4)
    elif settings.pic_order_cnt_type == 1:  # a cycle that shows pictures in decoding order
        bits += flag(0)  # delta_pic_order_always_zero_flag
        bits += se(1) + se(0)  # offset_for_non_ref_pic, offset_for_top_to_bottom_field
        bits += ue(1) + se(2)  # one offset_for_ref_frame
    return bits


def _vui(settings: Settings) -> str:
    bits = flag(0) * 8  # no aspect, overscan, signal type, chroma place, timing, HRDs or pic_struct
    bits += flag(1)  # bitstream_restriction_flag
    bits += flag(1)  # motion_vectors_over_pic_boundaries_flag
    bits += ue(0) + ue(0)  # no limit to the bytes of a picture, or the bits of a macroblock
    bits += ue(15) + ue(15)  # log2_max_mv_length_horizontal, and vertical
    return bits + ue(settings.max_num_reorder_frames) + ue(_max_dec_frame_buffering(settings))


def _pps(settings: Settings, pic_parameter_set_id: int) -> bytes:
    bits = u(0x60 | NAL_PPS, 8) + ue(pic_parameter_set_id) + ue(settings.seq_parameter_set_id)
    bits += flag(settings.entropy_coding_mode_flag)
    bits += flag(settings.bottom_field_pic_order_in_frame_present_flag)
    bits += ue(0)  # num_slice_groups_minus1
    bits += "".join(ue(count - 1) for count in settings.num_ref_idx_default_active)
    bits += flag(settings.weighted_pred_flag) + u(settings.weighted_bipred_idc, 2)
    bits += se(settings.pic_init_qp - 26) + se(0)  # and pic_init_qs_minus26
    bits += se(settings.chroma_qp_index_offset)
    bits += flag(settings.deblocking_filter_control_present_flag)
    bits += flag(settings.constrained_intra_pred_flag)
    bits += flag(0)  # redundant_pic_cnt_present_flag
    if settings.transform_8x8_mode_flag:
        bits += flag(1) + flag(0)  # and pic_scaling_matrix_present_flag
        bits += se(settings.chroma_qp_index_offset)  # second_chroma_qp_index_offset
    return nal(bits)
