"""Join decoding, masks and a concealer into a stream of repaired pictures."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

import numpy as np

from muse_video.concealers.guard import Guarded
from muse_video.decoding.loop import decode
from muse_video.decoding.plain import decode_plain
from muse_video.errors import MuseVideoError
from muse_video.frame import Neighbour, Planes
from muse_video.media.picture import Picture, converted
from muse_video.media.source import Source
from muse_video.media.timeline import Timeline
from muse_video.streams import in_background, with_upcoming

MARKED = "marked as lost"
_QUEUED_PICTURES = 3
_DECODED_AHEAD = 14  # revising comes in bursts, through which decoding should go on
_LOOKAHEAD_BYTES = 96 << 20
_USELESS = 0.85  # a keyframe that lost more than this ends no run
_LEAD = 2  # sound frames on each side of a run that is revised

Masks = Callable[[Iterable[Picture]], Iterator[tuple[Picture, np.ndarray]]]


def repaired(
    source: Source, concealer: Guarded, timeline: Timeline, masks: Masks | None = None
) -> Generator[Picture, None, None]:
    """Yield the file's pictures in display order, concealed. `masks` marks further loss."""
    own = concealer.concealer.uses_decoder
    if own and masks:
        raise MuseVideoError(f"{concealer.name} conceals only damage in a bitstream, not masks")
    pictures = timeline.arrange(
        decode_plain(source, timed=True) if own else decode(source, concealer)
    )
    if layout := source.options.pixel_format:
        pictures = (converted(picture, layout, picture.frame.lost.shape) for picture in pictures)
    if masks:
        pictures = (_marked(picture, lost) for picture, lost in masks(pictures))
    pictures = _conceal_pending(_at_least_one(pictures, source), concealer)
    # Decoding also must stay off the main thread, where Ctrl-C could land inside the buffer tap.
    if concealer.concealer.lookahead:
        pictures = _revise(in_background(pictures, _DECODED_AHEAD), concealer)
    return in_background(pictures, _QUEUED_PICTURES)


def _at_least_one(pictures: Iterable[Picture], source: Source) -> Iterator[Picture]:
    picture = None
    for picture in pictures:
        yield picture
    if picture is None:
        raise MuseVideoError(f"{source.path} holds no picture that can be decoded")


def _marked(picture: Picture, lost: np.ndarray) -> Picture:
    if lost.any():
        frame = picture.frame
        picture.frame = replace(
            frame,
            lost=frame.lost | lost,
            cause=frame.cause or MARKED,
            reference=frame.reference and bool(frame.cause),  # marked loss does not spread
        )
        picture.pending = True
    return picture


def _conceal_pending(pictures: Iterable[Picture], concealer: Guarded) -> Iterator[Picture]:
    """Conceal, in display order, what no later picture is predicted from."""
    past: deque[Picture] = deque(maxlen=concealer.concealer.past)
    for picture, upcoming in with_upcoming(pictures, concealer.concealer.future):
        if picture.pending:
            neighbours = [
                Neighbour(other.frame, other.frame.index - picture.frame.index, not other.pending)
                for other in (*past, *upcoming)
                if _alike(other, picture) and not (other.pending and other.frame.lost.all())
            ]
            start = time.perf_counter()
            planes = concealer.fill(picture.frame, neighbours, picture.interlaced)
            _change(picture, planes, time.perf_counter() - start)
            picture.pending = False
        past.append(replace(picture))  # as it is now: revising runs in another thread
        yield picture


def _revise(pictures: Iterable[Picture], concealer: Guarded) -> Iterator[Picture]:
    """Hold back frames that inherit damage until the keyframe that ends it."""
    run: deque[Picture] = deque()
    for picture in pictures:
        if run and not _alike(run[-1], picture):
            yield from _drain(run, 0)
        run.append(picture)
        if len(run) > _LEAD and _refreshes(run[-_LEAD]) and _spoilt(run[-_LEAD - 1]):
            revised = concealer.revise([held.frame for held in run], picture.interlaced)
            for held in _drain(run, _LEAD):
                start, planes = time.perf_counter(), next(revised)
                if held.frame.inherited or held.frame.cause:
                    _change(held, planes, time.perf_counter() - start)
                yield held
            del revised  # with what it holds
        size = sum(plane.nbytes for plane in picture.frame.planes)
        longest = min(concealer.concealer.lookahead, _LOOKAHEAD_BYTES // size)
        spoilt = (n for n, held in enumerate(run) if _spoilt(held))
        yield from _drain(run, max(min(len(run) - next(spoilt, len(run)) + _LEAD, longest), _LEAD))
    yield from run


def _drain(run: deque[Picture], keep: int) -> Iterator[Picture]:
    while len(run) > keep:
        yield run.popleft()


def _refreshes(picture: Picture) -> bool:
    frame = picture.frame
    return frame.keyframe and not (frame.cause and frame.lost.mean() > _USELESS)


def _spoilt(picture: Picture) -> bool:
    frame = picture.frame
    return frame.inherited or (frame.reference and frame.cause is not None)


def _change(picture: Picture, planes: Planes, seconds: float) -> None:
    picture.frame, picture.changed = replace(picture.frame, planes=tuple(planes)), True
    picture.seconds += seconds


def _alike(one: Picture, other: Picture) -> bool:
    a, b = one.frame, other.frame
    return (a.lost.shape, a.pixel_format) == (b.lost.shape, b.pixel_format)
