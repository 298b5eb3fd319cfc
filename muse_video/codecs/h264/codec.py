"""The H.264 codec."""

from collections.abc import Hashable, Sequence

from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.codec import Trial
from muse_video.codecs.h264 import slice_header as syntax
from muse_video.codecs.h264.slice_header import NAL_IDR, NAL_SLICE, NAL_SPS, SliceHeader
from muse_video.codecs.h264.splicing import H264Splicing
from muse_video.codecs.h264.stand_in import stand_in
from muse_video.codecs.h264.stream import H264Stream
from muse_video.codecs.splicing import Splicing
from muse_video.codecs.start_code_codec import StartCodeCodec
from muse_video.inputs.video_track import VideoTrack
from muse_video.support.serials import unwrap


class H264(StartCodeCodec):
    parser = syntax.H264Parser
    configuration = staticmethod(syntax.read_avcc)
    longest_garbage = 300  # each macroblock is a chance to read an end of slice

    def stream(self, video: VideoTrack, trial: Trial) -> H264Stream:
        return H264Stream(1 / video.rate)

    def are_complementary(self, first: AccessUnit, second: AccessUnit) -> bool:
        one, other = first.header, second.header
        if other.field != 1 - one.field or other.is_idr or one.is_reference != other.is_reference:
            return False
        if other.frame_num != (0 if one.resets else one.frame_num):
            return False
        # Non-reference frames in a row share a frame_num, so a gap can join halves of two.
        lsb = unwrap(other.pic_order_cnt_lsb, one.pic_order_cnt_lsb, one.sps.max_pic_order_cnt_lsb)
        return not second.after_gap or abs(lsb - one.pic_order_cnt_lsb) <= 1

    def splicing(self, video: VideoTrack) -> Splicing | None:
        return H264Splicing(video) if self.has_room_for_slices(video) else None

    def sequence_header(self, unit: AccessUnit) -> Hashable:
        return tuple(each.rstrip(b"\0") for each in unit.parameter_sets if each[0] & 31 == NAL_SPS)

    def set_up(self, context: VideoCodecContext, video: VideoTrack) -> None:
        super().set_up(context, video)
        context.width, context.height = video.size  # it crops to these where the SPS does not

    def is_slice(self, nal_unit: bytes) -> bool:
        return nal_unit[0] & 31 in (NAL_SLICE, NAL_IDR)

    def primer(self, unit: AccessUnit) -> list[bytes]:
        header = unit.header
        idr = SliceHeader(header.sps, header.parameter_sets, True, frame_num=0, idr_pic_id=1)
        return [self.join([stand_in(idr)])]

    def stand_in_slice(self, unit: AccessUnit) -> Slice:
        header = unit.header
        mmcos = header.mmcos if header.field is None else None  # a field's name other pictures
        return stand_in(header._replace(field=None, mmcos=mmcos))

    def own_allocation(self, typed: Sequence[bool]) -> int:
        # Frames for a gap in frame_num come before it, and one for film grain, untyped, after.
        return max((index for index, has_type in enumerate(typed) if has_type), default=-1)
