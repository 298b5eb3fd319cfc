"""NAL units, slice headers and the recovery point SEI (clauses 7.3.1, 7.3.3 and D.1.8)."""

from collections.abc import Iterable
from typing import NamedTuple

from muse_video.codecs import sei
from muse_video.codecs.bits import MissingParameterSet, Reader, require
from muse_video.codecs.grouping import NalParser, Role
from muse_video.codecs.h264.parameter_sets import Pps, Sps, read_pps, read_sps
from muse_video.codecs.nal_units import Configuration, read_array

NAL_SLICE, NAL_IDR, NAL_SEI, NAL_SPS, NAL_PPS, NAL_AUD = 1, 5, 6, 7, 8, 9
P, B, INTRA, SP, SI = range(5)  # slice_type
# memory_management_control_operation
UNMARK_SHORT_TERM, UNMARK_LONG_TERM, MAKE_LONG_TERM = 1, 2, 3
LIMIT_LONG_TERM, RESET, SELF_LONG_TERM = 4, 5, 6
NAMING_PICTURE = UNMARK_SHORT_TERM, UNMARK_LONG_TERM, MAKE_LONG_TERM
NAMING_INDEX = MAKE_LONG_TERM, LIMIT_LONG_TERM, SELF_LONG_TERM

_ROLES = {
    NAL_AUD: Role.DELIMITER,
    **dict.fromkeys((NAL_SEI, NAL_SPS, NAL_PPS, 13, 14, 15), Role.PREFIX),  # and SVC's and MVC's
    **dict.fromkeys((10, 11, 12, 19, 20), Role.SUFFIX),  # ends, filler, and other layers' slices
}
_MAX_COMMANDS = 66


class Mmco(NamedTuple):
    operation: int
    picture: int = 0  # difference_of_pic_nums_minus1, or long_term_pic_num
    long_term: int = 0  # long_term_frame_idx, or max_long_term_frame_idx_plus1


class Modification(NamedTuple):
    modification_of_pic_nums_idc: int  # 0 subtracts, 1 adds, 2 names a long-term picture
    value: int  # abs_diff_pic_num_minus1, or long_term_pic_num


class Offsets(NamedTuple):
    """Where parts of a slice header start, in bits."""

    frame_num: int = 0
    idr_pic_id: int = 0
    pic_order_cnt_lsb: int = 0
    modifications: int = 0
    pred_weight_table: int = 0
    marking: int = 0
    after_marking: int = 0


class SliceHeader(NamedTuple):
    sps: Sps
    parameter_sets: tuple[bytes, ...]  # all those in force
    is_reference: bool  # nal_ref_idc is not 0
    frame_num: int
    idr_pic_id: int | None = None
    field: int | None = None  # bottom_field_flag, or None in a frame
    pic_order_cnt_lsb: int = 0
    delta_pic_order_cnt: tuple[int, int] = (0, 0)  # the second is also delta_pic_order_cnt_bottom
    first_mb_in_slice: int = 0
    slice_type: int = INTRA
    num_ref_idx_active: tuple[int, ...] = ()  # for each list
    modifications: tuple[tuple[Modification, ...], ...] = ()
    long_term_reference_flag: bool = False
    mmcos: tuple[Mmco, ...] | None = None  # None is the sliding window
    pps: Pps | None = None  # None in a stand-in
    offsets: Offsets = Offsets()

    @property
    def address(self) -> int:
        return self.first_mb_in_slice

    @property
    def intra(self) -> bool:
        return self.slice_type in (INTRA, SI)

    @property
    def is_idr(self) -> bool:
        return self.idr_pic_id is not None

    @property
    def resets(self) -> bool:
        return any(mmco.operation == RESET for mmco in self.mmcos or ())

    @property
    def picture(self) -> tuple[object, ...]:
        numbers = self.frame_num, self.pic_order_cnt_lsb, self.delta_pic_order_cnt
        return self.is_reference, self.idr_pic_id, self.field, numbers


class H264Parser(NalParser[Sps, Pps]):
    def read(self, nal_unit: bytes) -> SliceHeader | Role:
        nal_unit_type = nal_unit[0] & 0x9F  # with forbidden_zero_bit
        bits = Reader(nal_unit, escaped=True)
        bits.u(8)
        if nal_unit_type in (NAL_SLICE, NAL_IDR):
            return self._read_slice(bits, nal_unit[0] >> 5 > 0, nal_unit_type == NAL_IDR)
        require(nal_unit_type in _ROLES)
        if nal_unit_type == NAL_SPS:
            sps = read_sps(bits)
            self._sps[sps.seq_parameter_set_id] = sps
            self._keep(NAL_SPS, sps.seq_parameter_set_id, nal_unit)
        elif nal_unit_type == NAL_PPS:
            pps = read_pps(bits)
            self._pps[pps.pic_parameter_set_id] = pps
            self._keep(NAL_PPS, pps.pic_parameter_set_id, nal_unit)
        return _ROLES[nal_unit_type]

    def starts_picture(self, nal_unit: bytes) -> bool:
        return nal_unit[1] >= 0x80  # first_mb_in_slice is 0

    def _read_slice(self, bits: Reader, is_reference: bool, is_idr: bool) -> SliceHeader | Role:
        first_mb_in_slice, slice_type = bits.ue(), bits.ue(9) % 5
        pps = self._pps.get(bits.ue(255))
        if not pps or not (sps := self._sps.get(pps.seq_parameter_set_id)):
            raise MissingParameterSet
        offsets = [bits.position]
        frame_num = bits.u(sps.log2_max_frame_num)
        field_pic_flag = not sps.frame_mbs_only_flag and bits.flag()
        field = bits.u(1) if field_pic_flag else None
        halved = field_pic_flag or sps.mb_adaptive_frame_field_flag
        require(first_mb_in_slice < sps.width_in_mbs * sps.height_in_mbs >> halved)
        require(not is_idr or slice_type in (INTRA, SI))
        offsets.append(bits.position)
        idr_pic_id = bits.ue(65535) if is_idr else None
        offsets.append(bits.position)
        pic_order_cnt_lsb = bits.u(sps.log2_max_pic_order_cnt_lsb)
        delta_pic_order_cnt = read_poc_deltas(bits, sps, pps, field_pic_flag)
        if pps.redundant_pic_cnt_present_flag and bits.ue():
            return Role.SUFFIX  # a redundant slice, which FFmpeg skips
        num_ref_idx_active = _read_list_sizes(bits, slice_type, pps)
        offsets.append(bits.position)
        modifications = tuple(_read_modifications(bits) for _ in num_ref_idx_active)
        offsets.append(bits.position)
        if pps.weighted_bipred_idc == 1 if slice_type == B else pps.weighted_pred_flag:
            _skip_pred_weight_table(bits, sps, sum(num_ref_idx_active))
        offsets.append(bits.position)
        long_term_reference_flag, mmcos = False, None
        if is_reference and is_idr:
            bits.flag()  # no_output_of_prior_pics_flag
            long_term_reference_flag = bits.flag()
        elif is_reference and bits.flag():  # adaptive_ref_pic_marking_mode_flag
            mmcos = _read_mmcos(bits)
        return SliceHeader(
            sps,
            self._in_force,
            is_reference,
            frame_num,
            idr_pic_id,
            field,
            pic_order_cnt_lsb,
            delta_pic_order_cnt,
            first_mb_in_slice,
            slice_type,
            num_ref_idx_active,
            modifications,
            long_term_reference_flag,
            mmcos,
            pps,
            Offsets._make([*offsets, bits.position]),
        )


def read_avcc(extradata: bytes) -> Configuration:
    if not extradata.startswith(b"\1") or len(extradata) < 7:
        return Configuration.of_byte_stream(extradata)
    length_size = (extradata[4] & 3) + 1
    sps, at = read_array(extradata, 6, extradata[5] & 31)
    pps, _ = read_array(extradata, at + 1, int.from_bytes(extradata[at : at + 1]))
    return Configuration(length_size, sps + pps)


def recovery_point(nal_units: Iterable[bytes]) -> sei.RecoveryPoint | None:
    payloads = (unit[1:] for unit in nal_units if unit[0] & 31 == NAL_SEI)
    return sei.recovery_point(payloads, lambda bits: bits.ue(65535))


def read_poc_deltas(bits: Reader, sps: Sps, pps: Pps, field_pic_flag: bool) -> tuple[int, int]:
    has_first = not sps.poc_cycle.delta_pic_order_always_zero_flag
    has_bottom = pps.bottom_field_pic_order_in_frame_present_flag and not field_pic_flag
    first = bits.se() if has_first else 0
    bottom = bits.se() if has_bottom and (has_first or sps.pic_order_cnt_type == 0) else 0
    return first, bottom


def _read_list_sizes(bits: Reader, slice_type: int, pps: Pps) -> tuple[int, ...]:
    lists = {P: 1, SP: 1, B: 2}.get(slice_type, 0)
    if slice_type == B:
        bits.flag()  # direct_spatial_mv_pred_flag
    if lists and bits.flag():  # num_ref_idx_active_override_flag
        return tuple(bits.ue(31) + 1 for _ in range(lists))
    return pps.num_ref_idx_default_active[:lists]


def _read_modifications(bits: Reader) -> tuple[Modification, ...]:
    modifications: list[Modification] = []
    if bits.flag():  # ref_pic_list_modification_flag
        while (idc := bits.ue(3)) != 3:
            require(len(modifications) < _MAX_COMMANDS)
            modifications.append(Modification(idc, bits.ue()))
    return tuple(modifications)


def _skip_pred_weight_table(bits: Reader, sps: Sps, references: int) -> None:
    if not references:
        return
    values_per_flag = (2, 4) if sps.chroma_format_idc else (2,)  # weights and offsets
    for _ in values_per_flag:
        bits.ue()  # log2_weight_denom
    for values in values_per_flag * references:
        if bits.flag():  # luma_weight_flag or chroma_weight_flag
            for _ in range(values):
                bits.se()


def _read_mmcos(bits: Reader) -> tuple[Mmco, ...]:
    mmcos: list[Mmco] = []
    while operation := bits.ue(6):
        require(len(mmcos) < _MAX_COMMANDS)
        picture = bits.ue() if operation in NAMING_PICTURE else 0
        mmcos.append(Mmco(operation, picture, bits.ue(32) if operation in NAMING_INDEX else 0))
    return tuple(mmcos)
