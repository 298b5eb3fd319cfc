"""The picture order count, in its three types (clause 8.2.1)."""

from dataclasses import dataclass

from muse_video.codecs.h264.slice_header import SliceHeader
from muse_video.support.serials import unwrap


@dataclass
class PocCounter:
    """Takes each frame or field in decoding order."""

    previous: int = 0  # prevPicOrderCntMsb + prevPicOrderCntLsb, of the last reference
    frame_num: int = 0  # of the last picture
    frame_num_offset: int = 0

    def count(self, header: SliceHeader) -> tuple[int, int]:
        """Return TopFieldOrderCnt and BottomFieldOrderCnt. A field has its own count as both."""
        if header.is_idr:
            self.previous = self.frame_num = self.frame_num_offset = 0
        if header.frame_num < self.frame_num:
            self.frame_num_offset += header.sps.max_frame_num
        self.frame_num = header.frame_num
        if header.sps.pic_order_cnt_type == 0:
            return self._from_lsb(header)
        if header.sps.pic_order_cnt_type == 1:
            return self._from_cycle(header)
        poc = 2 * (self.frame_num_offset + header.frame_num) - (not header.is_reference)
        return poc, poc

    def reset(self, pocs: tuple[int, int]) -> tuple[int, int]:
        """Apply MMCO 5, after its picture is decoded. Return what the picture's counts become."""
        top, bottom = (poc - min(pocs) for poc in pocs)
        self.previous, self.frame_num, self.frame_num_offset = top, 0, 0
        return top, bottom

    def _from_lsb(self, header: SliceHeader) -> tuple[int, int]:
        poc = unwrap(header.pic_order_cnt_lsb, self.previous, header.sps.max_pic_order_cnt_lsb)
        if header.is_reference:
            self.previous = poc
        return poc, poc + header.delta_pic_order_cnt[1]

    def _from_cycle(self, header: SliceHeader) -> tuple[int, int]:
        cycle = header.sps.poc_cycle
        references = self.frame_num_offset + header.frame_num - (not header.is_reference)
        expected = 0 if header.is_reference else cycle.offset_for_non_ref_pic
        if (offsets := cycle.offset_for_ref_frame) and references > 0:
            cycles, rest = divmod(references, len(offsets))
            expected += cycles * sum(offsets) + sum(offsets[:rest])
        top = expected + header.delta_pic_order_cnt[0]
        bottom = top + cycle.offset_for_top_to_bottom_field + header.delta_pic_order_cnt[1]
        if header.field is None:
            return top, bottom
        return (bottom, bottom) if header.field else (top, top)
