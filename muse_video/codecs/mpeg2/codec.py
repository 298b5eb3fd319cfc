"""The MPEG-2 codec."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.codec import Trial
from muse_video.codecs.mpeg2 import orphans
from muse_video.codecs.mpeg2.splicing import Mpeg2Splicing
from muse_video.codecs.mpeg2.stream import Mpeg2Stream
from muse_video.codecs.mpeg2.syntax import SEQUENCE_HEADER, Mpeg2Parser, is_slice, stand_in
from muse_video.codecs.splicing import Splicing
from muse_video.codecs.start_code_codec import StartCodeCodec
from muse_video.inputs.video_track import VideoTrack


class Mpeg2(StartCodeCodec):
    parser = Mpeg2Parser
    reads_undecoded = True
    hides_failures = True

    def stream(self, video: VideoTrack, trial: Trial) -> Mpeg2Stream:
        return Mpeg2Stream(1 / video.coded_rate, trial)

    def are_complementary(self, first: AccessUnit, second: AccessUnit) -> bool:
        if first.header.orphaned or second.header.orphaned:
            return False
        one, other = first.header.picture_header, second.header.picture_header
        if other.closed_gop is not None or {one.field, other.field} != {0, 1}:
            return False
        return bool(one.temporal_reference == other.temporal_reference)

    def splicing(self, video: VideoTrack) -> Splicing:
        return Mpeg2Splicing(video)

    def sequence_header(self, unit: AccessUnit) -> Hashable:
        header, *extension = unit.parameter_sets
        return header[:5], *extension  # its size and shape; the matrices and the bit rate may vary

    def restates_sequence(self, key: AccessUnit) -> bool:
        """Quantiser matrices that a picture has loaded last until the next sequence header."""
        return any(unit[0] == SEQUENCE_HEADER for unit in key.slices[0].preceding)

    def without_room_to_overrun(self, slices: Sequence[Slice]) -> Sequence[Slice]:
        """FFmpeg checks a slice's end only in the last row, so move each down to end there."""
        sequence = slices[0].header.picture_header.sequence
        rows = sequence.coded_rows >> (slices[0].field is not None)
        moved = list(slices)
        for index, (each, following) in enumerate(pairwise(slices)):
            next_row, column = divmod(following.address, sequence.mb_width)
            if not column and next_row < rows and is_slice(rows):
                start_code = bytes([each.data[0] + rows - next_row])
                moved[index] = each._replace(data=start_code + each.data[1:])
        return moved

    def zero_tail(self, coded: Slice, video: VideoTrack) -> int:
        """The decoder stops at zeros, so it shows by itself what they have overwritten."""
        return 0

    def is_slice(self, nal_unit: bytes) -> bool:
        return is_slice(nal_unit[0])

    def primer(self, unit: AccessUnit) -> list[bytes]:
        return orphans.primer(unit.header.picture_header)

    def stand_in_slice(self, unit: AccessUnit) -> Slice:
        return stand_in(unit.header.picture_header)
