"""The look of H.264's samples."""

from collections.abc import Sequence

import av

from muse_video.codecs.h264.codec import H264
from muse_video.codecs.h264.slice_header import NAL_PPS, NAL_SPS, SliceHeader
from muse_video.codecs.nal_units import write_array
from muse_video.codecs.sample_syntax import ANY, LONG, SHORT, SampleSyntax, unit_pattern
from muse_video.frame import MACROBLOCK
from muse_video.support.serials import unwrap

_FURTHEST_POC = 128  # from one picture to the next
_LONGEST_GAP = 4  # in frame_num, where the SPS allows any
# first_mb_in_slice is 0, and slice_type is that of a P, B or I slice.
_IDR = ANY + rb"[\x25\x45\x65][\x88\xb0-\xbf]"
_NON_IDR = ANY + rb"[\x01\x21\x41\x61][\x88\x98-\xff]"
_PARAMETER_SET = SHORT + rb"[\x27\x47\x67\x28\x48\x68]"


class H264Samples(SampleSyntax):
    codec = H264("h264")
    title = "H.264"
    tags = b"avc1", b"avc3"
    record_box = b"avcC"
    prefix = unit_pattern(
        _PARAMETER_SET,
        SHORT + rb"\x06",  # SEI
        rb"\x00\x00\x00.[\x09\x29\x49\x69\x0e\x2e\x4e\x6e]",  # a delimiter, or a layer's prefix
    )
    parameter_set = unit_pattern(_PARAMETER_SET)
    first_slice = unit_pattern(_IDR, _NON_IDR)
    key_slice = unit_pattern(_IDR)
    later_slice = unit_pattern(LONG + rb"[\x01\x21\x41\x61\x25\x45\x65][\x00-\x7f]")
    suffix = unit_pattern(rb"\x00\x00\x00\x01[\x0a\x0b]", LONG + rb"\x0c[\xff\x80]")  # ends, filler

    def follows(self, earlier: SliceHeader, later: SliceHeader) -> bool:
        if later.is_idr:
            return later.frame_num == 0
        sps = later.sps
        expected = 1 if earlier.resets else earlier.frame_num + earlier.is_reference
        skipped = (later.frame_num - expected) % sps.max_frame_num
        allowed = _LONGEST_GAP * sps.gaps_in_frame_num_value_allowed_flag
        if skipped > allowed and not self.completes(earlier, later):
            return False
        if sps.pic_order_cnt_type or earlier.resets:
            return True
        lsb = unwrap(later.pic_order_cnt_lsb, earlier.pic_order_cnt_lsb, sps.max_pic_order_cnt_lsb)
        return later.picture != earlier.picture and (
            abs(lsb - earlier.pic_order_cnt_lsb) <= _FURTHEST_POC
        )

    def size(self, header: SliceHeader) -> tuple[int, int]:
        return header.sps.width_in_mbs * MACROBLOCK, header.sps.height_in_mbs * MACROBLOCK

    def completes(self, first: SliceHeader, second: SliceHeader) -> bool:
        are_opposite = {first.field, second.field} == {0, 1}
        return are_opposite and first.frame_num == second.frame_num and not second.is_idr

    def record(self, parameter_sets: Sequence[bytes], layout: av.VideoFormat) -> bytes:
        sps, pps = ([u for u in parameter_sets if u[0] & 31 == n] for n in (NAL_SPS, NAL_PPS))
        head = b"\1" + sps[0][1:4] + bytes([0xFF, 0xE0 | len(sps) & 31])
        return head + write_array(sps) + bytes([len(pps) & 255]) + write_array(pps)
