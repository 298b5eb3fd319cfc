"""Where a file's moov box and media data lie, whatever its box sizes say."""

from collections import deque
from collections.abc import Iterator
from itertools import islice, takewhile

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import Box, boxes, is_type
from muse_video.inputs.mp4.movie import Movie, Track, ends_of
from muse_video.inputs.mp4.reading import read_movie
from muse_video.recovery.mp4.ranges import unclaimed

LEADING = b"ftyp", b"styp", b"moov", b"mdat", b"wide", b"free", b"skip", b"uuid", b"pnot"
SECTOR = 512  # a disk loses and inserts whole ones
_MOST_BOXES = 1000  # outside fragments
_MOST_MOOVS = 4  # that a search tries
_LARGEST_FTYP = 256
_HEAD = 1 << 22  # bytes in which an mdat box is looked for


def top_level(data: FileBytes) -> list[Box]:
    """Return the boxes from the start, up to junk or to the first fragment."""
    sound = takewhile(lambda box: is_type(box.type), islice(boxes(data), _MOST_BOXES))
    return list(takewhile(lambda box: box.type != b"moof", sound))


def listed_movie(data: FileBytes, top: list[Box]) -> tuple[Movie, Box] | None:
    if not (moov := next((box for box in top if box.type == b"moov"), None)):
        return None
    movie = read_movie(data, moov)
    is_followed = moov.end == len(data) or is_type(data[moov.end + 4 : moov.end + 8])
    if not is_followed and (movie.is_broken or not movie.tracks):  # so its size may be too small
        movie, moov = _read_from(data, moov.content)
    movie.is_broken |= moov.end > len(data)
    return _with_brands(movie, data, top), moov


def hidden_movies(data: FileBytes, top: list[Box]) -> Iterator[tuple[Movie, Box]]:
    """Yield those that the sizes of boxes do not lead to, the last first."""
    found = (
        at - 4 for at in data.find_all(b"mvhd") if data[at - 4 : at] in (b"\0\0\0l", b"\0\0\0x")
    )
    for content in reversed(deque(found, _MOST_MOOVS)):
        movie, moov = _read_from(data, content)
        if movie.tracks:
            yield _with_brands(movie, data, top), moov


def _read_from(data: FileBytes, content: int) -> tuple[Movie, Box]:
    """The moov box ends with the last box that belongs in one."""
    inside = b"mvhd", b"iods", b"trak", b"mvex", b"udta", b"meta"
    children = takewhile(lambda box: box.type in inside, islice(boxes(data, content), _MOST_BOXES))
    end = max((box.end for box in children), default=content)
    moov = Box(b"moov", max(content - 8, 0), content, min(end, len(data)))
    if (movie := read_movie(data, moov)).is_broken or not movie.tracks:
        movie = read_movie(data, moov._replace(end=len(data)))
    return movie, moov


def _with_brands(movie: Movie, data: FileBytes, top: list[Box]) -> Movie:
    if top and top[0].type == b"ftyp" and 16 <= top[0].end <= _LARGEST_FTYP:
        movie.brands = data[top[0].content : top[0].end]
    return movie


def media_data(data: FileBytes, top: list[Box], moov: Box | None) -> range:
    """Return where samples may lie: in the mdat box, if its header and its size are right."""
    mdats = [box for box in top if box.type == b"mdat"]
    if mdats:
        start = mdats[0].content
    else:
        at = next(data.find_all(b"mdat", 4, _HEAD), None)
        start = next(boxes(data, at - 4), Box(b"", 0, at + 4, 0)).content if at else 0
    if mdats and mdats[-1].end > start and top[-1] != mdats[-1] and top[-1].end <= len(data):
        return range(start, mdats[-1].end)
    is_last = moov is not None and moov.start > max(start, len(data) - moov.end)
    return range(start, moov.start if moov and is_last else len(data))


def growth(top: list[Box], moov: Box) -> int:
    """Return how many sectors' bytes lie between the mdat box and a moov box that should follow."""
    distance = next((moov.start - box.end for box in top if box.type == b"mdat"), 0)
    return distance if distance > 0 and distance % SECTOR == 0 else 0


def structure(data: FileBytes, top: list[Box], moov: Box | None, media: range) -> list[range]:
    """Return the bytes of the sound boxes that hold no samples."""
    following = islice(boxes(data, moov.end), _MOST_BOXES) if moov and moov not in top else ()
    found = [*top, *takewhile(lambda box: is_type(box.type), following)]
    parts = [range(box.start, box.content if box.type == b"mdat" else box.end) for box in found]
    outside = [
        p for p in parts if p.stop <= media.start or media.stop <= p.start < p.stop <= len(data)
    ]
    return outside + ([range(moov.start, moov.end)] if moov else [])


def pcm_layouts(video: Track, sound: Track) -> dict[int, range]:
    """Return, by the length of each gap between two pictures, where in it the sound lies."""
    pictures, offsets, ends = video.samples, sound.samples["offset"], ends_of(sound.samples)
    if not len(pictures):
        return {}
    layouts = {}
    for gap in unclaimed(range(int(pictures["offset"][0]), int(ends_of(pictures)[-1])), [pictures]):
        first, after = offsets.searchsorted([gap.start, gap.stop])
        if first < after and offsets[first] < ends[after - 1] <= gap.stop:
            layouts[len(gap)] = range(offsets[first] - gap.start, ends[after - 1] - gap.start)
    return layouts
