"""Read a file's video as coded pictures, in the way that suits its codec."""

from collections.abc import Callable, Iterator
from functools import partial

from muse_video.decoding.coded import CodedPicture, Stamp
from muse_video.decoding.h264 import pictures as h264
from muse_video.decoding.hevc import pictures as hevc
from muse_video.decoding.mpeg2 import pictures as mpeg2
from muse_video.decoding.units import read_units, stamp_of
from muse_video.media.cadence import Cadence
from muse_video.media.source import Source
from muse_video.streams import with_upcoming

PARSED = {"h264": h264.pictures, "hevc": hevc.pictures, "mpeg2video": mpeg2.pictures}
TAPPED = {*PARSED, "mjpeg", "mpeg1video", "mpeg4", "vp8", "vp9"}
# These seldom notice broken data. Probing one of their pictures means replaying its whole group.
_READ_PAST_THE_END = {"vp8", "vp9"}
_MAX_REPLAYED = 128


def coded_pictures(source: Source) -> Iterator[CodedPicture]:
    if source.codec in PARSED:
        return PARSED[source.codec](read_units(source), 1 / source.rate)
    if source.reorder_depth or source.codec == "mjpeg":
        return _whole_packets(source)
    return _with_lost_references(source)


def _whole_packets(source: Source) -> Iterator[CodedPicture]:
    group: tuple[bytes, ...] = ()  # the packets since the keyframe
    for packet in source.packets():
        primer: Callable[[], list[bytes]] | None = None
        if source.codec in _READ_PAST_THE_END:
            data, group = bytes(packet), () if packet.is_keyframe else group
            indexed = data[-1] & 0xE0 == 0xC0  # a VP9 superframe, whose end must stay
            if len(group) < _MAX_REPLAYED:
                primer, group = None if indexed else partial(list, group), (*group, data)
        yield CodedPicture(
            packet=packet,
            stamp=stamp_of(packet, source),
            primer=primer,
            intra=packet.is_keyframe,
            entry_point=packet.is_keyframe,
            interlaced=source.interlaced,
            near_gap=packet.is_corrupt,
        )


def _with_lost_references(source: Source) -> Iterator[CodedPicture]:
    """Announce the pictures that the timestamps miss. Without B pictures, each was a reference."""
    cadence = Cadence(float(1 / source.rate))
    last = None
    for picture, upcoming in with_upcoming(_whole_packets(source), 8):
        pts = picture.stamp.pts
        if pts is not None and last is not None and pts > last:
            times = [float(p.stamp.pts) for p in (picture, *upcoming) if p.stamp.pts is not None]
            missing = cadence.missing(float(pts - last), times, picture.near_gap)
            cadence.record(float(pts - last), missing)
            for slot in range(1, missing + 1):
                stamp = Stamp(last + (pts - last) * slot / (missing + 1))
                yield CodedPicture(stamp=stamp, missing=True, interlaced=source.interlaced)
        last = pts
        yield picture
