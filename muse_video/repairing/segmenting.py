"""Cut a stream into segments, at the random access points that decoding confirms to be clean.

The cuts depend on the stream alone, so every command and any number of workers get the same.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.known import codec_named
from muse_video.detection.locating import first_damaged
from muse_video.inputs.video_track import VideoTrack
from muse_video.repairing.gops import MAX_BYTES, MAX_UNITS, gops, head_of
from muse_video.repairing.segment import Segment
from muse_video.support.iterators import Peekable
from muse_video.support.workers import Workers

_BATCH_UNITS, _BATCH_BYTES = 144, MAX_BYTES // 4  # each cut costs a second decode of a few pictures


def segments(
    units: Iterable[AccessUnit],
    video: VideoTrack,
    checkers: Workers | None,
    heads_only: bool = False,
) -> Iterator[Segment]:
    """One that is open-ended must be read to its end before the next is asked for.

    Without `checkers` the headers are trusted. The heads are enough to confirm the cuts.
    """
    batches = _batched(gops(units, codec_named(video.codec), video))
    if checkers:
        batches = _checked(batches, checkers, heads_only)
    upcoming = Peekable(batches)
    for segment in upcoming:
        while _goes_on(upcoming) and len(segment.held) < MAX_UNITS and segment.size < MAX_BYTES:
            segment = segment.joined(next(upcoming))
        if _goes_on(upcoming):
            units = _up_to_entry(segment, upcoming)
            segment = replace(segment, units=units, lead_out=(), intact=None)
        yield segment


def _goes_on(upcoming: Peekable[Segment]) -> bool:
    following = upcoming.peek()
    return following is not None and not following.lead_in


def _up_to_entry(part: Segment, upcoming: Peekable[Segment]) -> Iterator[AccessUnit]:
    yield from part.units
    while _goes_on(upcoming):
        part = next(upcoming)
        yield from part.units
    yield from part.lead_out


def _batched(found: Iterable[Segment]) -> Iterator[Segment]:
    """Join short GOPs that look intact."""
    upcoming = Peekable(found)
    for batch in upcoming:
        while batch.intact and len(batch.held) < _BATCH_UNITS and batch.size < _BATCH_BYTES:
            if not (following := upcoming.peek()) or not following.intact:
                break
            batch = batch.joined(next(upcoming))
        yield batch


def _checked(batches: Iterable[Segment], workers: Workers, heads_only: bool) -> Iterator[Segment]:
    """Take `intact` from those that are damaged, and the lead-in too if the damage comes early."""

    def start(batch: Segment) -> Future[int | None] | None:
        units = batch.held if batch.intact and not heads_only else head_of(batch.held)
        if batch.lead_out and units[-1].starts_gop and len(units) > len(head_of(batch.held)):
            units = units[:-1]  # the next check starts with it
        task = partial(first_damaged, batch.lead_in + units, batch.video)
        return workers.submit(task) if batch.lead_in else None

    for batch, outcome in workers.ahead(batches, start, lambda batch: batch.size):
        damaged = outcome.result() if outcome else None
        if damaged is not None and damaged < len(batch.lead_in + head_of(batch.held)):
            batch = replace(batch, lead_in=())
        yield batch if damaged is None and not heads_only else replace(batch, intact=None)
