"""Decode GOPs on all cores, only to learn which of them are damaged."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event

from loky import cpu_count

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.decoding.decoder import TappedDecoder
from muse_video.detection.locating import Locator
from muse_video.inputs.video_track import VideoTrack
from muse_video.repairing.gops import MAX_BYTES, Gop
from muse_video.support.iterators import with_upcoming

_BATCH_UNITS = 96  # each batch of open GOPs decodes one keyframe twice
_PIXELS_IN_WORK = 20_000_000  # one picture of each decoder, which holds ten or more
_BYTES_IN_WORK = 3 * MAX_BYTES


def checked(gops: Iterable[Gop], codec: Codec, video: VideoTrack) -> Iterator[Gop]:
    """Yield the GOPs in order, with those marked as suspect whose pictures are."""
    pixels = max(video.size[0] * video.size[1], 1)
    workers = min(cpu_count(), max(_PIXELS_IN_WORK // pixels, 2))
    pool, stopped = ThreadPoolExecutor(workers), Event()
    jobs: deque[tuple[list[Gop], Future[set[int]]]] = deque()
    suspects: set[int] = set()
    try:
        for batch, upcoming in with_upcoming(_batches(gops), 1):
            following = upcoming[0][0] if upcoming else None
            jobs.append((batch, pool.submit(_check, batch, following, codec, video, stopped)))
            while len(jobs) > 2 * workers or _size(jobs) > _BYTES_IN_WORK:
                yield from _marked(*jobs.popleft(), suspects)
        while jobs:
            yield from _marked(*jobs.popleft(), suspects)
    finally:
        stopped.set()
        pool.shutdown(wait=False)


def _batches(gops: Iterable[Gop]) -> Iterator[list[Gop]]:
    batch: list[Gop] = []
    for gop in gops:
        batch.append(gop)
        units = sum(len(each.units) for each in batch)
        if units >= _BATCH_UNITS or sum(each.size for each in batch) >= MAX_BYTES // 4:
            yield batch
            batch = []
    if batch:
        yield batch


def _size(jobs: Iterable[tuple[list[Gop], object]]) -> int:
    return sum(gop.size for batch, _ in jobs for gop in batch)


def _marked(batch: list[Gop], job: Future[set[int]], suspects: set[int]) -> Iterator[Gop]:
    """`suspects` carries over, since the job before has checked the first leading pictures."""
    suspects |= job.result()
    for gop in batch:
        found = [index for index, unit in enumerate(gop.units) if unit.number in suspects]
        suspects.difference_update(gop.units[index].number for index in found)
        yield gop._replace(first_suspect=found[0]) if found else gop


def _check(
    batch: list[Gop], following: Gop | None, codec: Codec, video: VideoTrack, stopped: Event
) -> set[int]:
    """Return the number of the first damaged unit in each GOP, up to any that is suspect."""
    if following and following.is_open:
        last = max(n for n, unit in enumerate(following.units) if following.leads(unit))
        batch = [*batch, following._replace(units=following.units[: last + 1])]
    suspects, locator = set[int](), Locator(codec, video)
    decoder: TappedDecoder | None = None
    for gop in batch:
        starts_here, decoder = not decoder, decoder or TappedDecoder(codec, video)
        for unit in gop.units[: gop.first_suspect]:
            if stopped.is_set():
                return suspects
            if starts_here and gop.leads(unit):
                if unit.is_reference:
                    decoder.pass_over(unit)
            elif _is_damaged(unit, decoder, locator):
                suspects.add(unit.number)
                decoder = None
                break
        if gop.is_suspect:
            decoder = None
    return suspects


def _is_damaged(unit: AccessUnit, decoder: TappedDecoder, locator: Locator) -> bool:
    for number, slices in enumerate(unit.fields):
        picture, _, failed = decoder.decode(unit, slices, second_field=number > 0)
        if failed or not picture or locator.locate(picture, [], slices[0].field).frame.cause:
            return True
    return False
