"""NAL units, the start of slice headers, and the recovery point SEI (7.3.1, 7.3.6, D.2.8)."""

from collections.abc import Iterable
from typing import NamedTuple

from muse_video.codecs import sei
from muse_video.codecs.access_unit import Geometry, tile_scan
from muse_video.codecs.bits import BadSyntax, MissingParameterSet, Reader, Unreadable, require
from muse_video.codecs.grouping import NalParser, Role
from muse_video.codecs.hevc import parameter_sets
from muse_video.codecs.hevc.parameter_sets import LongTermPicture, Pps, ShortTermRps, Sps
from muse_video.codecs.nal_units import Configuration, read_array

# nal_unit_type
TRAIL_R, RADL_N, RADL_R, RASL_N, RASL_R = 1, 6, 7, 8, 9
BLA_W_LP, BLA_N_LP, IDR_W_RADL, IDR_N_LP, CRA = 16, 18, 19, 20, 21
NAL_VPS, NAL_SPS, NAL_PPS, NAL_AUD, NAL_EOS, NAL_EOB, NAL_PREFIX_SEI = 32, 33, 34, 35, 36, 37, 39
NAL_RPU, NAL_ENHANCEMENT = 62, 63  # Dolby Vision's
INTRA = 2  # slice_type
HVCC_HEADER = 23  # bytes, of which the last is numOfArrays
_JUDGED_PICTURES = 3
_ROLES = {
    NAL_AUD: Role.DELIMITER,
    **dict.fromkeys((NAL_VPS, NAL_SPS, NAL_PPS, NAL_PREFIX_SEI), Role.PREFIX),
    **dict.fromkeys((NAL_EOS, NAL_EOB, 38, 40), Role.SUFFIX),  # with filler and suffix SEI
    **dict.fromkeys((NAL_RPU, NAL_ENHANCEMENT), Role.SUFFIX),
}


class SliceHeader(NamedTuple):
    sps: Sps
    pps: Pps
    parameter_sets: tuple[bytes, ...]  # all those in force
    nal_unit_type: int
    temporal_id: int
    slice_pic_order_cnt_lsb: int
    short_term: ShortTermRps
    long_term: tuple[LongTermPicture, ...]
    rps_bits: str  # both sets and slice_temporal_mvp_enabled_flag, as coded
    address: int = 0  # slice_segment_address, turned into tile scan
    intra: bool = True
    pic_output_flag: bool = True
    field: None = None

    @property
    def picture(self) -> tuple[int, int, str]:
        return self.nal_unit_type, self.slice_pic_order_cnt_lsb, self.rps_bits

    @property
    def is_irap(self) -> bool:
        return self.nal_unit_type >= BLA_W_LP

    @property
    def is_idr(self) -> bool:
        return self.nal_unit_type in (IDR_W_RADL, IDR_N_LP)

    @property
    def is_rasl(self) -> bool:
        return self.nal_unit_type in (RASL_N, RASL_R)

    @property
    def is_sub_layer_non_reference(self) -> bool:
        return self.nal_unit_type % 2 == 0 and not self.is_irap

    @property
    def geometry(self) -> Geometry:
        size = self.sps.ctu_size
        return Geometry((size, size), self.sps.crop, self.pps.tiles.starts(self.sps))


class HevcParser(NalParser[Sps, Pps]):
    def __init__(self) -> None:
        super().__init__()
        self._last: SliceHeader | None = None
        self._overlapping: list[bool] = []  # for the first pictures, whether their segments are

    def read(self, nal_unit: bytes) -> SliceHeader | Role:
        bits = Reader(nal_unit, escaped=True)
        nal_unit_type = bits.u(7)  # with forbidden_zero_bit
        nuh_layer_id, temporal_id = bits.u(6), bits.u(3) - 1
        require(temporal_id >= 0)
        if is_slice(nal_unit_type):
            if nuh_layer_id:  # alpha, or a second view
                return Role.SUFFIX
            self._last = self._read_slice(bits, nal_unit_type, temporal_id)
            return self._last
        require(nal_unit_type in _ROLES)
        if nuh_layer_id:
            return Role.SUFFIX
        if nal_unit_type == NAL_VPS:
            self._keep(NAL_VPS, bits.u(4), nal_unit)
        elif nal_unit_type == NAL_SPS:
            sps = parameter_sets.read_sps(bits)
            self._sps[sps.sps_seq_parameter_set_id] = sps
            self._keep(NAL_SPS, sps.sps_seq_parameter_set_id, nal_unit)
        elif nal_unit_type == NAL_PPS:
            pps = parameter_sets.read_pps(bits)
            self._pps[pps.pps_pic_parameter_set_id] = pps
            self._keep(NAL_PPS, pps.pps_pic_parameter_set_id, nal_unit)
        return _ROLES[nal_unit_type]

    def starts_picture(self, nal_unit: bytes) -> bool:
        return nal_unit[2] >= 0x80  # first_slice_segment_in_pic_flag

    def _note_overlap(self) -> None:
        """In one picture that is loss. In each of the first few, it is how the encoder writes."""
        if 0 < len(self._overlapping) <= _JUDGED_PICTURES:
            self._overlapping[-1] = True
        if self._overlapping == [True] * _JUDGED_PICTURES:
            raise Unreadable("its slice segments overlap, which the standard forbids")

    def _read_slice(self, bits: Reader, nal_unit_type: int, temporal_id: int) -> SliceHeader:
        is_irap, is_idr = nal_unit_type >= BLA_W_LP, nal_unit_type in (IDR_W_RADL, IDR_N_LP)
        first_slice_segment_in_pic_flag = bits.flag()
        if is_irap:
            bits.flag()  # no_output_of_prior_pics_flag
        pps = self._pps.get(bits.ue(63))
        if not pps or not (sps := self._sps.get(pps.pps_seq_parameter_set_id)):
            raise MissingParameterSet
        address = 0
        if first_slice_segment_in_pic_flag and len(self._overlapping) <= _JUDGED_PICTURES:
            self._overlapping.append(False)
        if not first_slice_segment_in_pic_flag:
            dependent = pps.dependent_slice_segments_enabled_flag and bits.flag()
            address = _read_address(bits, sps, pps)
            if dependent:
                if not self._last or self._last.address >= address:
                    self._note_overlap()
                    raise BadSyntax
                return self._last._replace(address=address)
        bits.u(pps.num_extra_slice_header_bits)
        intra = bits.ue(2) == INTRA
        require(intra or not is_irap)
        pic_output_flag = not pps.output_flag_present_flag or bits.flag()
        slice_pic_order_cnt_lsb = 0 if is_idr else bits.u(sps.log2_max_pic_order_cnt_lsb)
        start = bits.position
        short_term, long_term = ({}, ()) if is_idr else _read_rps(bits, sps)
        return SliceHeader(
            sps,
            pps,
            self._in_force,
            nal_unit_type,
            temporal_id,
            slice_pic_order_cnt_lsb,
            short_term,
            long_term,
            bits.since(start),
            address,
            intra,
            pic_output_flag,
        )


def read_hvcc(extradata: bytes) -> Configuration:
    """Early muxers wrote 0 as the record's version."""
    if len(extradata) < HVCC_HEADER or extradata.startswith((b"\0\0\0", b"\0\0\1")):
        return Configuration.of_byte_stream(extradata)
    parameter_sets, at = [], HVCC_HEADER
    for _ in range(extradata[HVCC_HEADER - 1]):
        units, at = read_array(extradata, at + 3, int.from_bytes(extradata[at + 1 : at + 3]))
        parameter_sets += units
    return Configuration((extradata[21] & 3) + 1, parameter_sets)


def is_slice(nal_unit_type: int) -> bool:
    return nal_unit_type <= RASL_R or BLA_W_LP <= nal_unit_type <= CRA


def ends_sequence(nal_units: Iterable[bytes]) -> bool:
    return any(nal_unit[0] >> 1 in (NAL_EOS, NAL_EOB) for nal_unit in nal_units)


def recovery_point(nal_units: Iterable[bytes]) -> sei.RecoveryPoint | None:
    payloads = (unit[2:] for unit in nal_units if unit[0] >> 1 == NAL_PREFIX_SEI)
    return sei.recovery_point(payloads, Reader.se)


def _read_address(bits: Reader, sps: Sps, pps: Pps) -> int:
    rows, columns = sps.ctus
    slice_segment_address = bits.u((rows * columns - 1).bit_length())
    require(0 < slice_segment_address < rows * columns)
    return int(tile_scan(rows, columns, pps.tiles.starts(sps)).flat[slice_segment_address])


def _read_rps(bits: Reader, sps: Sps) -> tuple[ShortTermRps, tuple[LongTermPicture, ...]]:
    sets = sps.short_term_sets
    if bits.flag():  # short_term_ref_pic_set_sps_flag
        short_term_ref_pic_set_idx = bits.u((len(sets) - 1).bit_length())
        require(short_term_ref_pic_set_idx < len(sets))
        short_term = sets[short_term_ref_pic_set_idx]
    else:
        short_term = parameter_sets.read_short_term_rps(bits, sets, in_slice=True)
    long_term: tuple[LongTermPicture, ...] = ()
    if sps.long_term_candidates is not None:
        lsb_bits = sps.log2_max_pic_order_cnt_lsb
        long_term = parameter_sets.read_long_term_pictures(bits, sps.long_term_candidates, lsb_bits)
    if sps.sps_temporal_mvp_enabled_flag:
        bits.flag()  # slice_temporal_mvp_enabled_flag
    return short_term, long_term
