"""The VUI and the picture timing SEI (clauses E.1.1 and D.1.3), read to be written again."""

from functools import lru_cache
from typing import NamedTuple

from muse_video.codecs.bits import BadSyntax, Reader, flag, require, u, with_head
from muse_video.codecs.h264.parameter_sets import read_sps
from muse_video.codecs.vui import skip_picture_description

# By pic_struct (table D-1)
NUM_CLOCK_TS = 1, 1, 1, 2, 2, 3, 3, 2, 3
TOP_BOTTOM, BOTTOM_TOP, TOP_BOTTOM_TOP, BOTTOM_TOP_BOTTOM = 3, 4, 5, 6
_TIME_OFFSET_LENGTH = 24  # without HRD parameters
_CONSTRAINTS, _LEVEL = 16, 24  # where they are in an SPS, in bits
_PROGRESSIVE_WITHOUT_B = 0b1100  # constraint_set4_flag and constraint_set5_flag


class Vui(NamedTuple):
    """Without the bitstream restrictions, which come last."""

    start: int  # in bits, from vui_parameters_present_flag on
    end: int
    description: str = flag(0) * 5  # all before the HRD parameters, as coded
    delay_bits: int = 0  # that come before pic_struct in a picture timing SEI
    time_offset_length: int = _TIME_OFFSET_LENGTH
    pic_struct_present_flag: bool = False


@lru_cache(maxsize=8)
def read_vui(sps: bytes) -> Vui | None:
    """Return None if it cannot be read."""
    bits = Reader(sps, escaped=True)
    try:
        bits.u(8)
        read_sps(bits)
        start = bits.position
        return _read_parameters(bits, start) if bits.flag() else Vui(start, bits.position)
    except BadSyntax:
        return None


def described_like(sps: bytes, model: bytes) -> bytes:
    """Return x264's SPS with the VUI and the constraint flags of another, but with no HRD."""
    own, wanted = read_vui(sps), read_vui(model)
    if not (own and wanted):
        return sps
    reader = Reader(sps, escaped=True)
    reader.u(own.start)
    bits = reader.since(0)
    if sps[1] == model[1]:  # profile_idc
        constraints = model[2] & (sps[2] | _PROGRESSIVE_WITHOUT_B)
        bits = bits[:_CONSTRAINTS] + u(constraints, 8) + bits[_LEVEL:]
    bits += flag(1) + wanted.description
    bits += flag(0) + flag(0)  # nal_ and vcl_hrd_parameters_present_flag
    return with_head(sps, own.end, bits + flag(wanted.pic_struct_present_flag))


def read_pic_timing(payload: bytes, vui: Vui) -> tuple[int, str]:
    """Return pic_struct, and the clock timestamps as they are coded without an HRD."""
    bits = Reader(payload)
    bits.u(vui.delay_bits)
    require((pic_struct := bits.u(4)) < len(NUM_CLOCK_TS))
    count = NUM_CLOCK_TS[pic_struct]
    return pic_struct, "".join(_read_clock_timestamp(bits, vui) for _ in range(count))


def _read_parameters(bits: Reader, start: int) -> Vui:
    skip_picture_description(bits)
    if bits.flag():  # timing_info_present_flag
        bits.u(65)  # num_units_in_tick, time_scale, fixed_frame_rate_flag
    description = bits.since(start + 1)
    hrds = [_read_hrd(bits) for _ in ("nal", "vcl") if bits.flag()]
    if hrds:
        bits.flag()  # low_delay_hrd_flag
    lengths = hrds[0] if hrds else (0, _TIME_OFFSET_LENGTH)
    pic_struct_present_flag = bits.flag()
    return Vui(start, bits.position, description, *lengths, pic_struct_present_flag)


def _read_hrd(bits: Reader) -> tuple[int, int]:
    """Return the length of the two delays in a picture timing SEI, and time_offset_length."""
    cpb_cnt = bits.ue(31) + 1
    bits.u(8)  # bit_rate_scale, cpb_size_scale
    for _ in range(cpb_cnt):
        bits.ue()  # bit_rate_value_minus1
        bits.ue()  # cpb_size_value_minus1
        bits.flag()  # cbr_flag
    bits.u(5)  # initial_cpb_removal_delay_length_minus1
    return bits.u(5) + 1 + bits.u(5) + 1, bits.u(5)


def _read_clock_timestamp(bits: Reader, vui: Vui) -> str:
    start = bits.position
    if not bits.flag():  # clock_timestamp_flag
        return flag(0)
    bits.u(8)  # ct_type, nuit_field_based_flag, counting_type
    full_timestamp_flag = bits.flag()
    bits.u(10)  # discontinuity_flag, cnt_dropped_flag, n_frames
    for length in (6, 6, 5):  # seconds, minutes and hours
        if not (full_timestamp_flag or bits.flag()):
            break
        bits.u(length)
    head, length = bits.since(start), vui.time_offset_length
    time_offset = bits.u(length)
    is_negative = 2 * time_offset >= 1 << length
    return head + u(time_offset - (is_negative << length), _TIME_OFFSET_LENGTH)
