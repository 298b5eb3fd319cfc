"""The SPS, the PPS and the RPS (7.3.2, 7.3.6.1, 7.3.7 and 7.4.8), as far as slices need them."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from muse_video.codecs.bits import Reader, require
from muse_video.frame import block_grid
from muse_video.inputs.options import is_within_limits

_MAX_TILES = 64  # each way

# For each POC, relative to the current picture's: whether the current picture uses it.
ShortTermRps = dict[int, bool]


class LongTermPicture(NamedTuple):
    poc_lsb_lt: int
    used_by_curr_pic_lt: bool
    delta_poc_msb_cycle_lt: int | None = None  # None where the low bits alone identify it


class Sps(NamedTuple):
    sps_seq_parameter_set_id: int
    max_temporal_id: int
    width: int
    height: int
    crop: tuple[int, int]  # of the top and the left, in samples
    log2_max_pic_order_cnt_lsb: int
    ctu_size: int
    short_term_sets: tuple[ShortTermRps, ...]
    long_term_candidates: tuple[LongTermPicture, ...] | None  # None without long-term pictures
    general_tier_flag: bool
    general_level_idc: int
    sps_temporal_mvp_enabled_flag: bool

    @property
    def max_pic_order_cnt_lsb(self) -> int:
        return 1 << self.log2_max_pic_order_cnt_lsb

    @property
    def ctus(self) -> tuple[int, int]:
        """Rows and columns."""
        return block_grid((self.height, self.width), self.ctu_size)


class Tiles(NamedTuple):
    counts: tuple[int, int] = (1, 1)  # rows and columns
    sizes: tuple[tuple[int, ...], ...] | None = None  # of all but the last; None if uniform

    def starts(self, sps: Sps) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the first CTU row of each row of tiles, and likewise for columns."""
        if self.sizes:
            rows, columns = (tuple(accumulate(sizes, initial=0)) for sizes in self.sizes)
        else:
            rows, columns = (
                tuple(index * ctus // count for index in range(count))
                for ctus, count in zip(sps.ctus, self.counts, strict=True)
            )
        return rows, columns


class Pps(NamedTuple):
    pps_pic_parameter_set_id: int
    pps_seq_parameter_set_id: int
    dependent_slice_segments_enabled_flag: bool
    output_flag_present_flag: bool
    num_extra_slice_header_bits: int
    tiles: Tiles


def read_sps(bits: Reader) -> Sps:
    bits.u(4)  # sps_video_parameter_set_id
    sps_max_sub_layers_minus1 = bits.u(3)
    bits.flag()  # sps_temporal_id_nesting_flag
    general_tier_flag, general_level_idc = read_profile_tier_level(bits, sps_max_sub_layers_minus1)
    sps_seq_parameter_set_id, chroma_format_idc = bits.ue(15), bits.ue(3)
    if chroma_format_idc == 3:
        require(not bits.flag())  # separate_colour_plane_flag, which FFmpeg does not decode
    width, height = bits.ue(), bits.ue()
    require(width and height and is_within_limits(width, height))
    left = top = 0
    if bits.flag():  # conformance_window_flag
        left, _, top, _ = (bits.ue() for _ in range(4))
    sub_width, sub_height = {1: (2, 2), 2: (2, 1)}.get(chroma_format_idc, (1, 1))
    bits.ue(8)  # bit_depth_luma_minus8
    bits.ue(8)  # bit_depth_chroma_minus8
    log2_max_pic_order_cnt_lsb = bits.ue(12) + 4
    sps_sub_layer_ordering_info_present_flag = bits.flag()
    for _ in range(sps_max_sub_layers_minus1 * sps_sub_layer_ordering_info_present_flag + 1):
        bits.ue()  # sps_max_dec_pic_buffering_minus1
        bits.ue()  # sps_max_num_reorder_pics
        bits.ue()  # sps_max_latency_increase_plus1
    min_cb_size = 8 << bits.ue(3)
    ctu_size = min_cb_size << bits.ue(3)
    require(16 <= ctu_size <= 64)
    _skip_coding_tools(bits)
    short_term_sets: list[ShortTermRps] = []
    for _ in range(bits.ue(64)):
        short_term_sets.append(read_short_term_rps(bits, short_term_sets, in_slice=False))
    long_term_candidates = None
    if bits.flag():  # long_term_ref_pics_present_flag
        long_term_candidates = tuple(
            LongTermPicture(bits.u(log2_max_pic_order_cnt_lsb), bits.flag())
            for _ in range(bits.ue(32))
        )
    return Sps(
        sps_seq_parameter_set_id,
        sps_max_sub_layers_minus1,
        width,
        height,
        (top * sub_height, left * sub_width),
        log2_max_pic_order_cnt_lsb,
        ctu_size,
        tuple(short_term_sets),
        long_term_candidates,
        general_tier_flag,
        general_level_idc,
        sps_temporal_mvp_enabled_flag=bits.flag(),
    )


def read_pps(bits: Reader) -> Pps:
    return Pps(
        pps_pic_parameter_set_id=bits.ue(63),
        pps_seq_parameter_set_id=bits.ue(15),
        dependent_slice_segments_enabled_flag=bits.flag(),
        output_flag_present_flag=bits.flag(),
        num_extra_slice_header_bits=bits.u(3),
        tiles=_read_on_to_tiles(bits),
    )


def _read_on_to_tiles(bits: Reader) -> Tiles:
    bits.u(2)  # sign_data_hiding_enabled_flag, cabac_init_present_flag
    bits.ue(14)  # num_ref_idx_l0_default_active_minus1
    bits.ue(14)  # num_ref_idx_l1_default_active_minus1
    bits.se()  # init_qp_minus26
    bits.u(2)  # constrained_intra_pred_flag, transform_skip_enabled_flag
    if bits.flag():  # cu_qp_delta_enabled_flag
        bits.ue()  # diff_cu_qp_delta_depth
    bits.se()  # pps_cb_qp_offset
    bits.se()  # pps_cr_qp_offset
    bits.u(4)  # slices' chroma QP offsets, two kinds of weighted prediction, transquant bypass
    tiles_enabled_flag = bits.flag()
    bits.flag()  # entropy_coding_sync_enabled_flag
    if not tiles_enabled_flag:
        return Tiles()
    columns, rows = bits.ue(_MAX_TILES) + 1, bits.ue(_MAX_TILES) + 1
    if bits.flag():  # uniform_spacing_flag
        return Tiles((rows, columns))
    widths = tuple(bits.ue() + 1 for _ in range(columns - 1))
    heights = tuple(bits.ue() + 1 for _ in range(rows - 1))
    return Tiles((rows, columns), (heights, widths))


def read_profile_tier_level(bits: Reader, sub_layers: int) -> tuple[bool, int]:
    """Return general_tier_flag and general_level_idc."""
    bits.u(2)  # general_profile_space
    general_tier_flag = bits.flag()
    bits.u(85)  # the profile and its constraints
    general_level_idc = bits.u(8)
    present = [(bits.flag(), bits.flag()) for _ in range(sub_layers)]
    if sub_layers:
        bits.u(2 * (8 - sub_layers))  # reserved_zero_2bits
    for sub_layer_profile_present_flag, sub_layer_level_present_flag in present:
        bits.u(88 * sub_layer_profile_present_flag + 8 * sub_layer_level_present_flag)
    return general_tier_flag, general_level_idc


def _skip_coding_tools(bits: Reader) -> None:
    for _ in range(4):
        bits.ue()  # the transform's sizes and depths
    scaling_list_enabled_flag = bits.flag()
    if scaling_list_enabled_flag and bits.flag():  # sps_scaling_list_data_present_flag
        _skip_scaling_list_data(bits)
    bits.u(2)  # amp_enabled_flag, sample_adaptive_offset_enabled_flag
    if bits.flag():  # pcm_enabled_flag
        bits.u(8)  # its bit depths
        bits.ue()  # log2_min_pcm_luma_coding_block_size_minus3
        bits.ue()  # log2_diff_max_min_pcm_luma_coding_block_size
        bits.flag()  # pcm_loop_filter_disabled_flag


def _skip_scaling_list_data(bits: Reader) -> None:
    for matrices, coefficients in ((6, 16), (6, 64), (6, 65), (2, 65)):  # the large ones have a DC
        for _ in range(matrices):
            scaling_list_pred_mode_flag = bits.flag()
            for _ in range(coefficients if scaling_list_pred_mode_flag else 1):
                bits.ue()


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
