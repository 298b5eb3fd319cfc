"""The HEVC codec."""

from collections.abc import Hashable

import av

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.codec import Trial, VectorStore
from muse_video.codecs.hevc.slice_header import NAL_SPS, HevcParser, is_slice, read_hvcc
from muse_video.codecs.hevc.splicing import HevcSplicing
from muse_video.codecs.hevc.stand_in import lost_idr, lost_reference, stand_in
from muse_video.codecs.hevc.stream import HevcStream
from muse_video.codecs.hevc.vectors import HevcVectors
from muse_video.codecs.splicing import Splicing
from muse_video.codecs.start_code_codec import StartCodeCodec
from muse_video.inputs.video_track import VideoTrack


class Hevc(StartCodeCodec):
    parser = HevcParser
    configuration = staticmethod(read_hvcc)
    reads_undecoded = True

    def stream(self, video: VideoTrack, trial: Trial) -> HevcStream:
        return HevcStream(1 / video.rate)

    def splicing(self, video: VideoTrack) -> Splicing | None:
        return HevcSplicing(video) if self.has_room_for_slices(video) else None

    def sequence_header(self, unit: AccessUnit) -> Hashable:
        return tuple(each.rstrip(b"\0") for each in unit.parameter_sets if each[0] >> 1 == NAL_SPS)

    def is_slice(self, nal_unit: bytes) -> bool:
        return is_slice(nal_unit[0] >> 1)

    def primer(self, unit: AccessUnit) -> list[bytes]:
        header = unit.header
        headers = [lost_idr(header)]
        if header.is_rasl:  # which the decoder skips, unless a CRA picture has come since the start
            headers.append(lost_reference(header, header.slice_pic_order_cnt_lsb + 1, kept=()))
        return [self.join([stand_in(each)]) for each in headers]

    def stand_in_slice(self, unit: AccessUnit) -> Slice:
        return stand_in(unit.header)

    def vector_store(self, context: av.CodecContext) -> VectorStore:
        return HevcVectors(context)
