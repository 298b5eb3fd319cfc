"""Have segments repaired, here or on workers, and join their pictures into one stream."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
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
from muse_video.support.workers import Outcome, Workers
from muse_video.timing.timeline import Slot

_log = logging.getLogger(__name__)
_Results = Iterable[DecodedPicture | Loss | str]  # a string is a warning


def repair_all(
    segments: Iterable[Segment], settings: Settings, workers: Workers | None = None
) -> Iterator[DecodedPicture | Loss]:
    """`workers` get the segments that are damaged, and short enough to be sent."""
    joiner, warned = _Joiner(), set[str]()
    for segment, outcome in _started(segments, settings, workers):
        items: _Results
        if joiner.is_in_stretch:  # no join was found, which a worker could not know
            items = repair_segment(replace(segment, intact=None), _following_stretch(settings))
        else:
            items = outcome.result() if outcome else repair_segment(segment, settings)
        joiner.start_segment()
        for item in items:
            if not isinstance(item, str):
                yield joiner.joined(item) if isinstance(item, DecodedPicture) else item
            elif item not in warned:
                warned.add(item)
                _log.warning("%s", item)


def _started(
    segments: Iterable[Segment], settings: Settings, workers: Workers | None
) -> Iterator[tuple[Segment, Outcome[_Results] | None]]:
    if not workers:
        return ((segment, None) for segment in segments)

    def start(segment: Segment) -> Outcome[_Results] | None:
        if segment.intact or segment.is_open_ended:
            return None
        task = partial(_on_worker, segment, settings, workers.collector())
        return workers.submit(Task(task, settings.concealer.spec))

    return workers.ahead(segments, start, lambda s: math.inf if s.is_open_ended else s.size)


def _on_worker(segment: Segment, settings: Settings, collect: Callable[..., _Results]) -> _Results:
    with noting(notes := list[str]()):
        return collect(chain(repair_segment(segment, settings), notes))


def _following_stretch(settings: Settings) -> Settings:
    assert settings.options.splice
    splice = settings.options.splice._replace(follows_stretch=True)
    return replace(settings, options=replace(settings.options, splice=splice))


class _Joiner:
    """A segment starts where the headers put it, but decoding may have shown otherwise."""

    def __init__(self) -> None:
        self._last = Slot(position=-1)
        self._shift: tuple[int, Fraction] | None = None  # of the segment in hand
        self.is_in_stretch = False  # the last packet of a splice was encoded anew

    def start_segment(self) -> None:
        self._shift = None

    def joined(self, picture: DecodedPicture) -> DecodedPicture:
        slot, last = picture.slot, self._last
        if picture.spliced:
            self.is_in_stretch = isinstance(picture.spliced[-1].content, bytes)
        if not self._shift:
            self._shift = last.position + 1 - slot.position, last.time + last.duration - slot.time
        frames, seconds = self._shift
        if frames or seconds:
            spliced = tuple(each._replace(time=each.time + seconds) for each in picture.spliced)
            picture = replace(picture.at(slot.shifted(frames, seconds)), spliced=spliced)
        self._last = picture.slot
        return picture
