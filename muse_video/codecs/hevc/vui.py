"""The VUI (clause E.2.1), read to be written again."""

from functools import lru_cache
from typing import NamedTuple

from muse_video.codecs.bits import BadSyntax, Reader, flag, nal
from muse_video.codecs.hevc.parameter_sets import read_sps
from muse_video.codecs.vui import skip_picture_description


class Vui(NamedTuple):
    """Each string is bits of the SPS."""

    before: str  # all up to vui_parameters_present_flag
    without_hrd: str = flag(0)  # from there on, and with no bitstream restrictions
    frame_field_info_present_flag: bool = False


@lru_cache(maxsize=8)
def read_vui(sps: bytes) -> Vui | None:
    """Return None if it cannot be read."""
    bits = Reader(sps, escaped=True)
    try:
        bits.u(16)
        read_sps(bits)
        bits.flag()  # strong_intra_smoothing_enabled_flag
        before = bits.since(0)
        return _read_parameters(bits, before) if bits.flag() else Vui(before)
    except BadSyntax:
        return None


def described_like(sps: bytes, model: bytes) -> bytes:
    """Return x265's SPS, which has no extensions, with the VUI of another."""
    own, wanted = read_vui(sps), read_vui(model)
    sps_extension_present_flag = flag(0)
    if not (own and wanted):
        return sps
    return nal(own.before + wanted.without_hrd + sps_extension_present_flag)


def _read_parameters(bits: Reader, before: str) -> Vui:
    skip_picture_description(bits)
    bits.u(2)  # neutral_chroma_indication_flag, field_seq_flag
    frame_field_info_present_flag = bits.flag()
    if bits.flag():  # default_display_window_flag
        for _ in range(4):
            bits.ue()
    has_timing = bits.flag()
    bits.u(64 if has_timing else 0)  # vui_num_units_in_tick, vui_time_scale
    kept = bits.since(len(before))
    if has_timing:
        kept += flag(0) + flag(0)  # vui_poc_proportional_to_timing_flag, and no HRD parameters
    bitstream_restriction_flag = flag(0)
    return Vui(before, kept + bitstream_restriction_flag, frame_field_info_present_flag)
