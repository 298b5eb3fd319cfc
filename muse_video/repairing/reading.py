"""Read an input's video as access units."""

from collections.abc import Iterable, Iterator
from functools import partial

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import whole_packets
from muse_video.codecs.known import codec_named
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.plain import decode_plain
from muse_video.decoding.presentation import Presentation
from muse_video.decoding.trial import undecoded_after
from muse_video.inputs.source import Source
from muse_video.packet import Packet
from muse_video.timing.listed import with_listed_times
from muse_video.timing.stand_ins import retimed


def access_units(source: Source, packets: Iterable[Packet] | None = None) -> Iterator[AccessUnit]:
    """Parse the input's video, or these `packets` of it."""
    codec, video = codec_named(source.video.codec), source.video
    packets = source.video_packets() if packets is None else packets
    if not codec.reads_byte_stream:
        packets = source.video_frames(packets)
    units = codec.access_units(packets, video, partial(undecoded_after, codec, video))
    return retimed(units, 1 / video.rate) if video.clock_may_jump else with_listed_times(units)


def unparsed_units(source: Source, packets: Iterable[Packet] | None = None) -> Iterator[AccessUnit]:
    return whole_packets(source.video_frames(packets), source.video)


def as_played(source: Source) -> Iterator[DecodedPicture]:
    """Decode as any player does."""
    pictures = decode_plain(source.probed_decoder, unparsed_units(source))
    return map(Presentation.of(source).apply, pictures)
