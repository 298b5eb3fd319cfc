"""The MPEG-2 codec."""

from collections.abc import Hashable, Iterable, Iterator

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.codec import Trial
from muse_video.codecs.mpeg2 import orphans
from muse_video.codecs.mpeg2.splicing import Mpeg2Splicing
from muse_video.codecs.mpeg2.stream import Mpeg2Stream
from muse_video.codecs.mpeg2.syntax import Mpeg2Parser, is_slice, stand_in
from muse_video.codecs.pairing import pair_fields
from muse_video.codecs.splicing import Splicing
from muse_video.codecs.start_code_codec import StartCodeCodec, with_later_pictures
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import Packet


class Mpeg2(StartCodeCodec):
    def access_units(
        self, packets: Iterable[Packet], video: VideoTrack, trial: Trial
    ) -> Iterator[AccessUnit]:
        stream = Mpeg2Stream(1 / video.coded_rate, trial)
        frames = pair_fields(self.grouped(packets, video, Mpeg2Parser()), _are_complementary)
        for unit, upcoming in with_later_pictures(frames, video):
            yield from stream.admit(unit, upcoming)

    def splicing(self, video: VideoTrack) -> Splicing:
        return Mpeg2Splicing(video)

    def sequence_header(self, unit: AccessUnit) -> Hashable:
        header, *extension = unit.parameter_sets
        return header[:4], *extension  # its size; the matrices and the bit rate may change freely

    def is_slice(self, nal_unit: bytes) -> bool:
        return is_slice(nal_unit[0])

    def primer(self, unit: AccessUnit) -> list[bytes]:
        return orphans.primer(unit.header.picture_header)

    def stand_in_slice(self, unit: AccessUnit) -> Slice:
        return stand_in(unit.header.picture_header)


def _are_complementary(first: AccessUnit, second: AccessUnit) -> bool:
    if first.header.orphaned or second.header.orphaned:
        return False
    one, other = first.header.picture_header, second.header.picture_header
    if other.closed_gop is not None or {one.field, other.field} != {0, 1}:
        return False
    return bool(one.temporal_reference == other.temporal_reference)
