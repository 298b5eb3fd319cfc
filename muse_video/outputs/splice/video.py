"""An output's video stream that copies the input's wherever it is intact."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TypeVar, cast

import av
from av.container import OutputContainer

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.splicing import Assembler, BadJoin, CannotSplice, SplicedPacket
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.side_data import frame_side_data, remove_side_data
from muse_video.inputs.source import Source
from muse_video.outputs.encoder_profiles import coded_tags, fine_tick
from muse_video.outputs.formats import Format
from muse_video.outputs.omissions import Omissions
from muse_video.outputs.splice.plan import SplicePlan
from muse_video.outputs.tags import KINDS, held_by, read_tags, write_tags
from muse_video.packet import to_av_packet
from muse_video.support.iterators import with_upcoming

Item = TypeVar("Item")
_WINDOW = 40  # packets; none is due before one that comes this much earlier


class SplicedVideo:
    def __init__(
        self,
        output: OutputContainer,
        form: Format,
        source: Source,
        first: DecodedPicture,
        plan: SplicePlan,
    ) -> None:
        self._form, self._video, self._plan = form, source.video, plan
        template = source.video_stream
        self.stream = output.add_stream_from_template(template, opaque=True)
        context = self.stream.codec_context
        self.stream.time_base = self._tick = fine_tick(source.video)
        if form.has_sample_entry and "mov" in source.tracks.format.split(","):
            context.codec_tag = source.video.codec_tag  # Apple's players go by it
        elif source.video.codec == "prores":
            context.codec_tag = source.video.codec_tag  # nothing else tells its profile
        if not context.width:  # the probe has seen no keyframe
            context.height, context.width = first.frame.lost.shape
        if not context.extradata:
            context.extradata = plan.splicing.preamble(first.unit) or None
        self._tag(source, first.output)

    def _tag(self, source: Source, first: av.VideoFrame) -> None:
        """Keep those of the input's tags that this container holds, and name the others."""
        context, tags = self.stream.codec_context, read_tags(source, first)
        held = held_by(self._form, tags)
        for key in tags.side_data.keys() - held.keys():
            remove_side_data(context, key)
        write_tags(context, self._form, held)
        in_frame = frame_side_data(first)
        kept = {*held, *(key for key, kind in KINDS.items() if kind.in_frame in in_frame)}
        encoder = self._plan.encoder
        for key in tags.side_data:
            if key not in kept and key in coded_tags(encoder, tags):
                raise CannotSplice(f"only encoding keeps {KINDS[key].name} in this container")
        Omissions(encoder).check_tags(tags, kept)

    def packets(
        self, pictures: Iterable[DecodedPicture], lead: Fraction
    ) -> Iterator[tuple[Iterable[av.Packet], Fraction]]:
        """Yield packets for the muxer, each time with how far the video has come."""
        video, tick = self._video, self._tick
        timed = (
            (each, round((each.time + lead) / tick)) for each in self._assembled(pictures, lead)
        )
        for spliced, pts, dts in with_dts(timed, video.reorder_depth, round(1 / video.rate / tick)):
            packet = to_av_packet(cast(bytes, spliced.content))
            packet.stream, packet.is_keyframe = self.stream, spliced.keyframe
            packet.time_base, packet.pts, packet.dts = tick, pts, dts
            packet.duration = max(round(spliced.duration / tick), 1)
            yield [packet], dts * tick - lead

    def _assembled(
        self, pictures: Iterable[DecodedPicture], lead: Fraction
    ) -> Iterator[SplicedPacket]:
        """Yield the packets, with their bytes as their content."""
        plan, assembler = self._plan, Assembler(self._plan.splicing)
        for index, packet in enumerate(each for picture in pictures for each in picture.spliced):
            try:
                if (data := assembler.bytes_of(packet)) is None:
                    continue
            except BadJoin:
                raise CannotSplice("a picture after a join needs one from before it") from None
            if isinstance(unit := packet.content, AccessUnit):
                plan.copied += packet.is_shown
                plan.has_new_start |= packet.is_join and not index
                if unit.timestamps.discard and packet.time + lead >= 0:
                    raise CannotSplice("the sound starts among pictures that must stay hidden")
            if self._form.has_sample_entry:
                data = plan.splicing.as_sample(packet, data)
            yield packet._replace(content=data)


def with_dts(
    packets: Iterable[tuple[Item, int]], depth: int, period: int
) -> Iterator[tuple[Item, int, int]]:
    """Take each packet with its PTS, in ticks, and yield it with its PTS and its DTS.

    The DTS are the PTS in rising order, delayed by the reorder depth: at least `depth` frames.
    """
    rising: list[int] = []
    delayed: deque[int] = deque()
    last: int | None = None
    for (packet, pts), upcoming in with_upcoming(packets, _WINDOW):
        ahead = [pts, *(later for _, later in upcoming)]
        if last is None:
            rising = sorted(ahead)
            depth = max(depth, *(n - rising.index(each) for n, each in enumerate(ahead)))
            delayed += (rising[0] - frames * period for frames in range(depth, 0, -1))
        elif len(upcoming) == _WINDOW:
            heapq.heappush(rising, ahead[-1])
        delayed.append(heapq.heappop(rising))
        # Where the stream reorders more than it did at first, the steps must shrink for a moment.
        dts = min(delayed.popleft(), *(each - n for n, each in enumerate(ahead)))
        last = dts = dts if last is None else max(dts, last + 1)
        yield packet, max(pts, dts), dts
