"""Decode an input in the best way that its codec and its stream allow."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.bits import Unreadable
from muse_video.codecs.codec import whole_packets
from muse_video.codecs.known import codec_named
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.plain import decode_inspected, decode_plain
from muse_video.decoding.trial import undecoded_after
from muse_video.inputs.source import Source
from muse_video.packet import Packet
from muse_video.repairing.in_loop import Filler
from muse_video.repairing.loop import DecodingLoop
from muse_video.repairing.triage import Triage
from muse_video.support.libav import UnknownLayout
from muse_video.support.spool import Spool

_log = logging.getLogger(__name__)


class Demand(NamedTuple):
    """What is wanted of the decoding.

    Attributes:
        samples: Those of every picture. Otherwise intact ones may come without, which is faster.
        quick: Without `samples`, decode only where the container or the headers show damage.
        note_unit: Gets each unit in decoding order, before its picture comes.
    """

    samples: bool = True
    quick: bool = False
    note_unit: Callable[[AccessUnit], None] = lambda _: None

    def noted(self, units: Iterable[AccessUnit]) -> Iterator[AccessUnit]:
        for unit in units:
            self.note_unit(unit)
            yield unit


EVERY_SAMPLE = Demand()


def decode(
    source: Source, filler: Filler, demand: Demand = EVERY_SAMPLE
) -> Iterator[DecodedPicture]:
    """Yield the file's pictures in display order, with their damage concealed by `filler`."""
    codec = codec_named(source.video.codec)
    if codec.tapped:
        try:
            run = DecodingLoop(source, codec, filler).run
        except UnknownLayout as error:
            _give_up(source, f"this PyAV's decoder cannot be reached into ({error})")
            return decode_plain(source)
        if codec.counts_pictures and not demand.samples:
            run = Triage(source, codec, filler, demand.quick).run
        return _tapped_or_plain(source, lambda units: run(demand.noted(units)))
    if (reason := codec.unchecked(source.video)) and not source.holds_images:
        _give_up(source, reason)
    units = whole_packets(source.video_frames(), source.video)
    return decode_inspected(source, codec, demand.noted(units))


def access_units(source: Source, packets: Iterable[Packet] | None = None) -> Iterator[AccessUnit]:
    """Read the input's video, or these `packets` of it."""
    codec, video = codec_named(source.video.codec), source.video
    packets = source.video_packets() if packets is None else packets
    if not codec.reads_byte_stream:
        packets = source.video_frames(packets)
    return codec.access_units(packets, video, partial(undecoded_after, codec, video))


def _tapped_or_plain(
    source: Source, run: Callable[[Iterable[AccessUnit]], Iterator[DecodedPicture]]
) -> Iterator[DecodedPicture]:
    """What FFmpeg can play is not refused, so the packets are kept until a picture has come."""
    packets, kept, started = source.video_packets(), source.new_spool(), False

    def keeping() -> Iterator[Packet]:
        for packet in packets:
            if not started:
                kept.put(packet)
            yield packet

    reason = "its headers cannot be read, or it has no keyframe"
    try:
        for picture in run(access_units(source, keeping())):
            if not started:
                started, kept = True, Spool()
            yield picture
    except Unreadable as error:
        reason = str(error)
    if started:
        return
    source.findings.losses.clear()
    for picture in decode_plain(source, chain(iter(kept.take, None), packets)):
        if not source.findings.unchecked:
            _give_up(source, reason)
        yield picture


def _give_up(source: Source, reason: str) -> None:
    source.findings.unchecked, source.findings.left_to_ffmpeg = reason, True
    if not source.findings.reported:
        _log.warning("%s: %s; using FFmpeg's concealment", source.path.name, reason)
