"""VP8 (RFC 6386) and VP9."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.anchors import INTRA, AnchoredCodec, P
from muse_video.codecs.codec import Trial
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import Packet

_MAX_REPLAYED = 128  # pictures


class _Vpx(AnchoredCodec):
    """Each picture counts as predicted from the last, which stands for the golden frames too."""

    def access_units(
        self, packets: Iterable[Packet], video: VideoTrack, trial: Trial
    ) -> Iterator[AccessUnit]:
        # Entropy coding carries on from picture to picture, so a slice's header is its whole GOP.
        gop: tuple[bytes, ...] | None = None
        for unit in super().access_units(packets, video, trial):
            if unit.intra:
                gop = ()
            yield replace(unit, slices=(unit.slices[0]._replace(header=gop),))
            gop = (*gop, unit.data) if gop is not None and len(gop) + 1 < _MAX_REPLAYED else None

    def primer(self, unit: AccessUnit) -> list[bytes] | None:
        return None if unit.header is None else list(unit.header)


class Vp8(_Vpx):
    def coding_type(self, data: bytes) -> int:
        frame_type = data[0] & 1
        return P if frame_type else INTRA


class Vp9(_Vpx):
    hides_seams = True

    def coding_type(self, data: bytes) -> int:
        is_profile_3 = data[0] & 0x30 == 0x30  # which has a reserved bit more
        show_existing_frame_and_frame_type = data[0] >> (1 if is_profile_3 else 2) & 3
        return P if show_existing_frame_and_frame_type else INTRA

    def primer(self, unit: AccessUnit) -> list[bytes] | None:
        is_superframe = unit.data[-1] & 0xE0 == 0xC0  # a trial would spoil the index at its end
        return None if is_superframe else super().primer(unit)

    def own_allocation(self, typed: Sequence[bool]) -> int:
        return -1  # a superframe's hidden pictures come first
