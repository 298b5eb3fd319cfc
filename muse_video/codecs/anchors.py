"""Prediction in MPEG-1, -2 and -4: from the last one or two anchors, which are I or P pictures."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.codec import Codec, Trial, whole_packets
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import Packet

INTRA, P, B = 1, 2, 3  # picture_coding_type

_PICTURE_START_CODE = b"\0\0\1\0"
_VOP_START_CODE = b"\0\0\1\xb6"


class Anchors:
    def __init__(self) -> None:
        self._numbers: deque[int] = deque(maxlen=2)
        self._starts = deque([0], maxlen=2)  # where decoding can start, for each of them

    def link(self, unit: AccessUnit, coding_type: int, closed_gop: bool = False) -> AccessUnit:
        """Return a numbered unit with its references."""
        count = {INTRA: 0, P: 1, B: 2}[coding_type]
        references = frozenset(list(self._numbers)[::-1][:count])
        random_access = RandomAccess.NONE
        if coding_type == INTRA:
            random_access = RandomAccess.IDR if closed_gop else RandomAccess.CRA
        if closed_gop and coding_type == INTRA:
            self._numbers.clear()
            self._starts.clear()
        if coding_type != B:
            self._numbers.append(unit.number)
            self._starts.append(unit.number if coding_type == INTRA else self._starts[-1])
        return replace(
            unit,
            references=references,
            random_access=random_access,
            decodable_from=self._starts[0 if coding_type == B else -1],
            is_reference=coding_type != B,
            intra=coding_type == INTRA,
        )


class AnchoredCodec(Codec):
    """A codec of whose headers only the picture type is read."""

    tapped = True
    reads_undecoded = True

    def coding_type(self, data: bytes) -> int:
        raise NotImplementedError

    def access_units(
        self, packets: Iterable[Packet], video: VideoTrack, trial: Trial
    ) -> Iterator[AccessUnit]:
        anchors = Anchors()
        for unit in whole_packets(packets, video):
            coding_type = self.coding_type(unit.data)
            yield anchors.link(unit, coding_type, closed_gop=not video.reorder_depth)


class Mpeg1(AnchoredCodec):
    """ISO/IEC 11172-2."""

    def coding_type(self, data: bytes) -> int:
        start = data.find(_PICTURE_START_CODE)
        if not 0 <= start < len(data) - 5:
            return P
        picture_coding_type = data[start + 5] >> 3 & 7  # after ten bits of temporal_reference
        return picture_coding_type if picture_coding_type in (INTRA, B) else P


class Mpeg4(AnchoredCodec):
    """MPEG-4 Visual, ISO/IEC 14496-2."""

    def coding_type(self, data: bytes) -> int:
        start = data.find(_VOP_START_CODE)
        if not 0 <= start < len(data) - 4:
            return P
        vop_coding_type = data[start + 4] >> 6
        return (INTRA, P, B, P)[vop_coding_type]  # a sprite is predicted as a P picture is
