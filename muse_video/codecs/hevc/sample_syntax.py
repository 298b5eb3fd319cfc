"""The look of HEVC's samples."""

from collections.abc import Sequence

import av

from muse_video.codecs.bits import unescape
from muse_video.codecs.hevc.codec import Hevc
from muse_video.codecs.hevc.slice_header import NAL_PPS, NAL_SPS, NAL_VPS, SliceHeader
from muse_video.codecs.nal_units import write_array
from muse_video.codecs.sample_syntax import (
    ANY,
    LONG,
    SHORT,
    SampleSyntax,
    chroma_format_idc,
    unit_pattern,
)
from muse_video.support.serials import unwrap

_FURTHEST_POC = 64  # from one picture to the next
_IRAP = rb"\x20\x22\x24\x26\x28\x2a"  # as first bytes
_SLICE = rb"\x00\x02\x04\x06\x08\x0a\x0c\x0e\x10\x12" + _IRAP
_BASE_LAYER, _SECOND_LAYER = rb"[\x01-\x07]", rb"[\x09-\x0f]"  # as second bytes


class HevcSamples(SampleSyntax):
    codec = Hevc("hevc")
    title = "HEVC"
    tags = b"hvc1", b"hev1", b"dvh1", b"dvhe"
    record_box = b"hvcC"
    prefix = unit_pattern(SHORT + rb"[\x40\x42\x44\x46\x4e]" + _BASE_LAYER)
    parameter_set = unit_pattern(SHORT + rb"[\x40\x42\x44]" + _BASE_LAYER)
    first_slice = unit_pattern(ANY + b"[%s]" % _SLICE + _BASE_LAYER + rb"[\x80-\xff]")
    key_slice = unit_pattern(ANY + b"[%s]" % _IRAP + rb"\x01[\x80-\xff]")
    later_slice = unit_pattern(LONG + b"[%s]" % _SLICE + _BASE_LAYER + rb"[\x00-\x7f]")
    suffix = unit_pattern(
        rb"\x00\x00\x00\x02[\x48\x4a]\x01",  # ends
        LONG + rb"\x4c" + _BASE_LAYER + rb"[\xff\x80]",  # filler
        LONG + rb"[\x50\x7c\x7e]" + _BASE_LAYER,  # SEI, and Dolby Vision's
        rb"\x00[\x00-\x0f]..[%s]" % _SLICE + _SECOND_LAYER + rb"[\x80-\xff]",  # a second view
    )

    def follows(self, earlier: SliceHeader, later: SliceHeader) -> bool:
        if later.is_idr:
            return True
        poc, modulus = earlier.slice_pic_order_cnt_lsb, later.sps.max_pic_order_cnt_lsb
        step = unwrap(later.slice_pic_order_cnt_lsb, poc, modulus) - poc
        # A picture can only use the one before it, and those that this one kept.
        used = {step + delta for delta, is_used in later.short_term.items() if is_used}
        return 0 < abs(step) <= _FURTHEST_POC and used <= {0, *earlier.short_term}

    def size(self, header: SliceHeader) -> tuple[int, int]:
        return header.sps.width, header.sps.height

    def record(self, parameter_sets: Sequence[bytes], layout: av.VideoFormat) -> bytes:
        kinds = NAL_VPS, NAL_SPS, NAL_PPS
        arrays = {kind: [u for u in parameter_sets if u[0] >> 1 == kind] for kind in kinds}
        sps = unescape(arrays[NAL_SPS][0])
        profile_tier_level, depth = sps[3:15], 0xF8 | layout.components[0].bits - 8
        layers = (sps[2] >> 1 & 7) + 1 << 3 & 0x38 | (sps[2] & 1) << 2 | 3  # and the length size
        fields = [0xF0, 0, 0xFC, 0xFC | chroma_format_idc(layout), depth, depth, 0, 0, layers]
        record = b"\1" + profile_tier_level + bytes([*fields, len(arrays)])
        for kind, units in arrays.items():
            record += bytes([kind]) + len(units).to_bytes(2) + write_array(units)
        return record
