"""An input with what it has lost taken from other copies, as one more `Demuxer`."""

import logging
from collections import deque
from collections.abc import Container, Iterator
from pathlib import Path

import av

from muse_video.errors import MuseVideoError
from muse_video.inputs.source import Source
from muse_video.inputs.video_track import has_flag
from muse_video.merging.judging import Judge, PictureJudge, SoundJudge
from muse_video.merging.plan import Opener, Plan, plan_for
from muse_video.merging.reading import TrackReader, framing_of, in_frames, sounds_of, tick_of
from muse_video.merging.stretches import Stretches
from muse_video.merging.track import TrackMerger
from muse_video.packet import Packet
from muse_video.report import Contribution
from muse_video.support.iterators import drained, with_upcoming
from muse_video.verdict import count

_log = logging.getLogger(__name__)
_SOUND_LEAD = 64  # packets of video; the sound of an outage must be there before its pictures
_COUNTED = "dv", "avi"  # containers whose timestamps only count the samples


def merge_copies(source: Source, open_source: Opener) -> None:
    """Have `source` read through the copies that its options name, each merged into the last."""
    paths, plans = [Path(each) for each in source.options.merge], list[Plan]()
    for path in source.path, *paths:
        if source.latency.feed or (path.exists() and not path.is_file()):
            raise MuseVideoError(f"{path} cannot be merged: each copy must be a regular file")
    for path in paths:
        with open_source(source.path, source.options) as first_reading:
            _read_through(first_reading, plans, open_source)
            plans.append(plan_for(first_reading, path, open_source))
    _read_through(source, plans, open_source)


def _read_through(source: Source, plans: list[Plan], open_source: Opener) -> None:
    for plan in plans:
        copy = source.closing(open_source(plan.path, plan.options))
        source.read_through(MergedDemuxer(source, copy, plan))


class MergedDemuxer:
    def __init__(self, source: Source, copy: Source, plan: Plan) -> None:
        self._source, self._copy, self._plan, self._base = source, copy, plan, source.demuxer
        self.tracks, self.findings = self._base.tracks, self._base.findings

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        video, pairings = self.tracks.video.index, self._plan.pairings
        tracks = [track for track in pairings if track == video or track in wanted]
        reader = TrackReader(self._copy, [pairings[track].other for track in tracks])
        mergers = {track: self._merger(track, reader) for track in tracks}
        mergers[video].seek_start()
        ready = deque[Packet]()

        def video_packets() -> Iterator[Packet]:
            for packet in self._base.packets(wanted):
                if packet.track == video:
                    yield packet
                elif merger := mergers.get(packet.track):
                    ready.extend(merger.feed(*merger.framing.samples([packet])))
                else:
                    ready.append(packet)

        behind = (packet for packet, _ in with_upcoming(video_packets(), _SOUND_LEAD))
        for sample in mergers[video].framing.samples(in_frames(self._source, behind)):
            yield from drained(ready)
            yield from mergers[video].feed(sample)
        yield from ready
        for merger in reversed(mergers.values()):
            yield from merger.flush()
        for track, merger in mergers.items():
            self._note(track, merger)

    def _merger(self, track: int, reader: TrackReader) -> TrackMerger:
        source, (other, alignment) = self._source, self._plan.pairings[track]
        framing, packets = framing_of(source, track), reader.packets_of(other)
        judge: Judge
        if track == source.video.index:
            judge, packets = PictureJudge(framing, source.video), in_frames(self._copy, packets)
        else:
            judge = SoundJudge(framing, sounds_of(source)[track])
        stretches = Stretches(alignment, self._may_lengthen)
        other_framing, tick = framing_of(self._copy, other), tick_of(source, track)
        return TrackMerger(framing, other_framing, packets, stretches, judge, tick)

    @property
    def _may_lengthen(self) -> bool:
        """Samples that left no hole are put back only if all sound can stay in step."""
        has_no_times = has_flag(self.tracks.container, av.format.Flags.no_timestamps)
        is_counted = has_no_times or self._source.holds_images or self.tracks.format in _COUNTED
        return is_counted and sounds_of(self._source).keys() <= self._plan.pairings.keys()

    def _note(self, track: int, merger: TrackMerger) -> None:
        path, tally, is_video = self._plan.path, merger.tally, track == self.tracks.video.index
        kind = "video" if is_video else "audio"
        self.findings.append(
            Contribution(str(path), track, kind, tally.taken, tally.joined, tally.stretches)
        )
        if tally.in_doubt:
            differs = f"the {kind} of {path.name} differs in {count(tally.in_doubt, 'place')}"
            _log.warning("%s where both copies decode; the input's is kept", differs)
