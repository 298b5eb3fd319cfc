"""Have segments repaired, here or on workers, and join their pictures into one stream."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain

from muse_video.concealers.plugins.shipping import Task
from muse_video.decoding.picture import DecodedPicture
from muse_video.findings import Loss
from muse_video.repairing.repair import Settings, repair_segment
from muse_video.repairing.segment import Segment
from muse_video.support.notes import noting
from muse_video.support.workers import Workers
from muse_video.timing.timeline import Slot

_log = logging.getLogger(__name__)
_Results = Iterable[DecodedPicture | Loss | str]  # a string is a warning


def repair_all(
    segments: Iterable[Segment], settings: Settings, workers: Workers | None = None
) -> Iterator[DecodedPicture | Loss]:
    """`workers` get the segments that are damaged, and short enough to be sent."""
    last, is_in_stretch, warned = Slot(position=-1), False, set[str]()
    for segment, outcome in _started(segments, settings, workers):
        items: _Results
        if is_in_stretch:  # no join was found, which a worker could not know
            items = repair_segment(replace(segment, intact=None, follows_stretch=True), settings)
        else:
            items = outcome.result() if outcome else repair_segment(segment, settings)
        shift = None
        for item in items:
            if isinstance(item, DecodedPicture):
                # A segment starts where the headers put it, but decoding may have shown otherwise.
                due = last.time + last.duration
                shift = shift or (last.position + 1 - item.slot.position, due - item.time)
                item = _moved(item, *shift) if any(shift) else item
                last = item.slot
                if item.spliced:
                    is_in_stretch = isinstance(item.spliced[-1].content, bytes)
            if not isinstance(item, str):
                yield item
            elif item not in warned:
                warned.add(item)
                _log.warning("%s", item)


def _started(
    segments: Iterable[Segment], settings: Settings, workers: Workers | None
) -> Iterator[tuple[Segment, Future[_Results] | None]]:
    if not workers:
        return ((segment, None) for segment in segments)

    def start(segment: Segment) -> Future[_Results] | None:
        if segment.intact or segment.is_open_ended:
            return None
        task = partial(_on_worker, segment, settings, workers.collector())
        return workers.submit(Task(task, settings.concealer.spec))

    return workers.ahead(segments, start, lambda s: math.inf if s.is_open_ended else s.size)


def _on_worker(segment: Segment, settings: Settings, collect: Callable[..., _Results]) -> _Results:
    with noting(notes := list[str]()):
        return collect(chain(repair_segment(segment, settings), notes))


def _moved(picture: DecodedPicture, frames: int, seconds: Fraction) -> DecodedPicture:
    spliced = tuple(each._replace(time=each.time + seconds) for each in picture.spliced)
    return replace(picture.at(picture.slot.shifted(frames, seconds)), spliced=spliced)
