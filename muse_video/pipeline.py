"""Turn an input into a stream of repaired pictures, in the best way that its video allows."""

import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from itertools import chain

from loky import cpu_count

from muse_video.codecs.access_unit import MISSING, AccessUnit
from muse_video.codecs.bits import Unreadable
from muse_video.codecs.known import PAYLOAD_FORMATS, codec_named
from muse_video.codecs.splicing import CannotSplice
from muse_video.concealers.guard import Guarded
from muse_video.decoding.decoder import TappedDecoder
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.presentation import Presentation
from muse_video.errors import MuseVideoError
from muse_video.findings import Finding, Unchecked
from muse_video.inputs.byte_stream import Input
from muse_video.inputs.latency import Latency
from muse_video.inputs.options import InputOptions
from muse_video.inputs.source import Source
from muse_video.inputs.udp import Listener
from muse_video.merging.demuxer import merge_copies
from muse_video.packet import Packet
from muse_video.recovery.mending import Mending
from muse_video.repairing.pending import Masks
from muse_video.repairing.reading import access_units, unparsed_units
from muse_video.repairing.repair import DecodeOptions, Settings
from muse_video.repairing.segment import Segment
from muse_video.repairing.segmenting import segments
from muse_video.repairing.sharing import repair_all
from muse_video.support.iterators import drained, in_background
from muse_video.support.libav import UnknownLayout
from muse_video.support.spool import Spool
from muse_video.support.workers import Threads, Workers
from muse_video.timing.timeline import Timeline

_QUEUED_PICTURES = 3
_PIXELS_IN_WORK = 20_000_000  # one picture of each decoder that checks, which holds ten or more

Repaired = Iterator[DecodedPicture | Finding]


def open_source(
    source: Input | Listener,
    options: InputOptions | None = None,
    latency: Latency | None = None,
    mending: Mending | None = None,
) -> Source:
    """Open an input, with what it has lost taken from the copies that `options` name."""
    mending = mending or Mending()
    with ExitStack() as cleanup:
        opened = cleanup.enter_context(open_unmerged(source, options, latency, mending))
        if opened.options.merge:
            if not isinstance(source, str | os.PathLike):
                raise MuseVideoError("only a file, given by its path, can be merged with copies")
            merge_copies(opened, partial(open_unmerged, mending=mending))
        cleanup.pop_all()
    return opened


def open_unmerged(
    source: Input | Listener,
    options: InputOptions | None = None,
    latency: Latency | None = None,
    mending: Mending | None = None,
) -> Source:
    """Open an input, which may hold RTP or be broken. Copies only help to mend its container."""
    return Source(source, options, PAYLOAD_FORMATS, latency, mending or Mending())


class Pipeline:
    """One pass over an input. The attributes belong to the thread that takes the pictures.

    Attributes:
        findings: Those of the pictures so far.
        undecoded: How many pictures have come from their headers alone.
    """

    def __init__(self, source: Source, workers: Workers | None = None) -> None:
        self._source, self._workers = source, workers
        self._codec = codec_named(source.video.codec)
        self.timeline, self.findings = Timeline(), list[Finding]()
        self.undecoded = 0

    @property
    def left_to_ffmpeg(self) -> str | None:
        """Why FFmpeg conceals what cannot be located, if it does."""
        return next((each.reason for each in self.findings if isinstance(each, Unchecked)), None)

    def pictures(
        self, concealer: Guarded, options: DecodeOptions | None = None, masks: Masks | None = None
    ) -> Generator[DecodedPicture, None, None]:
        """Yield the pictures in display order, concealed. `masks` marks further loss."""
        if concealer.uses_decoder and masks:
            raise MuseVideoError(f"{concealer.name} conceals only damage in a bitstream, not masks")
        presentation = Presentation.of(self._source)
        settings = Settings(concealer, options or DecodeOptions(), presentation, masks)
        # Decoding must stay off the main thread, where Ctrl-C could land inside the buffer tap.
        with closing(in_background(self._repaired(settings), _QUEUED_PICTURES)) as items:
            for item in items:
                if isinstance(item, DecodedPicture):
                    self.timeline.add(item.slot, is_rebuilt=item.frame.cause == MISSING)
                    self.undecoded += not item.frame.lost.size
                    yield item
                else:
                    self.findings.append(item)
        if not self.timeline.end:
            raise MuseVideoError(f"{self._source.path} holds no picture that can be decoded")

    def _repaired(self, settings: Settings) -> Repaired:
        source = self._source
        if settings.concealer.uses_decoder:
            return self._untapped(settings, None)
        if not self._codec.tapped:
            reason = None if source.holds_images else self._codec.unchecked(source.video)
            return self._untapped(settings, reason)
        try:
            TappedDecoder(self._codec, source.video)
        except UnknownLayout as error:
            return self._untapped(settings, f"this PyAV's decoder cannot be reached into ({error})")
        return self._tapped_or_plain(settings)

    def _untapped(
        self, settings: Settings, reason: str | None, packets: Iterable[Packet] | None = None
    ) -> Repaired:
        """`reason` says why damage goes unseen, if it does."""
        source = self._source
        if reason and settings.options.splice:
            raise CannotSplice(reason)
        units = unparsed_units(source, packets)
        whole = Segment(source.video, units, probed_decoder=source.probed_decoder)
        for index, item in enumerate(repair_all([whole], settings)):
            if reason and not index:
                yield Unchecked(reason)
            yield item

    def _tapped_or_plain(self, settings: Settings) -> Repaired:
        """What FFmpeg can play is not refused, so the packets are kept until a picture has come."""
        packets, kept = self._source.video_packets(), self._source.new_spool()
        early, has_started = deque[DecodedPicture | Finding](), False

        def keeping() -> Iterator[Packet]:
            for packet in packets:
                if not has_started:
                    kept.put(packet)
                yield packet

        reason = "its headers cannot be read, or it has no keyframe"
        try:
            items = self._tapped(access_units(self._source, keeping()), settings)
            for item in items:
                early.append(item)
                if isinstance(item, DecodedPicture):
                    has_started, kept = True, Spool()
                    break
        except Unreadable as error:
            reason = str(error)
        if has_started:
            yield from drained(early)
            yield from items
        else:
            yield from self._untapped(settings, reason, chain(iter(kept.take, None), packets))

    def _tapped(self, units: Iterator[AccessUnit], settings: Settings) -> Repaired:
        video, options, workers = self._source.video, settings.options, self._workers
        # A cut holds pictures back, and hides the earlier ones from whatever keeps count of them.
        is_urgent = video.latency.is_bounded or (video.latency.feed and options.samples)
        needs_all = settings.masks or settings.concealer.windows or settings.concealer.is_given
        if is_urgent or needs_all or not self._codec.counts_pictures:
            yield from repair_all([Segment(video, units)], settings)
            return
        pixels = max(video.size[0] * video.size[1], 1)
        threads = min(cpu_count(), max(_PIXELS_IN_WORK // pixels, 2))
        with nullcontext(workers) if workers else Threads(threads) as checkers:
            is_trusted = options.quick and not options.samples
            heads_only = options.samples and not workers  # the rest is about to be decoded here
            found = segments(units, video, None if is_trusted else checkers, heads_only)
            yield from repair_all(found, settings, workers)
