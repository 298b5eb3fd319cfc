"""Mend a container with the help of other copies of the recording, as `--merge` names them."""

import re
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from io import BufferedReader
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from muse_video.errors import MuseVideoError
from muse_video.inputs.file_bytes import FileBytes, Patchwork, Piece
from muse_video.inputs.mended import Mended
from muse_video.inputs.mp4.movie import Track, ends_of
from muse_video.recovery.case import Case
from muse_video.recovery.mp4.layout import SECTOR, listed_movie, top_level

Method = Callable[[Case], Mended | None]
Patches = dict[int, bytes]  # by offset

_SAMPLED = 64  # sectors, which tell whether two files are reads of one
_BLANK = re.compile(rb"\0{128,}|\xff{128,}")  # longer than any reserved field
_LONGEST_SAMPLE = 600  # seconds; noise in a table gives hours


class _Index(NamedTuple):
    """What an MP4's moov box tells. More `merit` is better."""

    merit: tuple[bool, int] = False, 0
    tracks: tuple[object, ...] = ()


def mend_with_copies(case: Case, mend: Method) -> Mended | None:
    """Another read of an MP4 gives what its index has lost. Any copy can be the healthy clip."""
    copies = [path for path in map(Path, case.options.merge) if path.is_file()]
    patches, giver = Patches(), None
    for path in copies:
        with path.open("rb") as file:
            other = FileBytes(file, path.stat().st_size)
            if found := _better_boxes(_patched(case.data, patches), other):
                patches, giver = patches | found, giver or path
    mended = _mended_like(copies, case._replace(data=_patched(case.data, patches)), mend)
    if not patches:
        return mended
    pieces = _pieces(len(case.data), patches)
    if not mended:
        return Mended("mov", pieces, ["the index"], like=giver)
    return replace(mended, pieces=list(_cut(pieces, mended.pieces)), like=giver)


def _mended_like(copies: list[Path], case: Case, mend: Method) -> Mended | None:
    for path in () if case.options.like else copies:
        with suppress(MuseVideoError):
            return mend(case._replace(options=replace(case.options, like=path)))
    return mend(case)


def _better_boxes(own: FileBytes, other: FileBytes) -> Patches:
    """Fill what is blank here, or else take all that differs, if the index gains by it."""
    if not _are_reads_of_one(own, other):
        return {}
    filled, theirs = Patches(), Patches()
    for box in max(top_level(own), top_level(other), key=len):
        part = slice(box.start, box.end if box.type in (b"ftyp", b"moov") else box.content)
        if own[part] != other[part]:
            filled[box.start] = _filled(own[part], other[part])
            theirs[box.start] = _filled(other[part], own[part])
    if not filled:
        return {}
    before, if_filled, if_theirs = (_index(_patched(own, each)) for each in ({}, filled, theirs))
    if if_theirs.merit > max(before.merit, if_filled.merit):
        return theirs
    return filled if if_filled.merit >= before.merit and if_filled != before else {}


def _filled(data: bytes, other: bytes) -> bytes:
    """`data` may be a box's header alone."""
    if _is_blank(data):
        return other
    return _BLANK.sub(lambda run: other[run.start() : run.end()], data)


def _are_reads_of_one(own: FileBytes, other: FileBytes) -> bool:
    if len(own) != len(other):
        return False
    places = range(0, len(own), SECTOR * (len(own) // SECTOR // _SAMPLED + 1))
    pairs = [(own[at : at + SECTOR], other[at : at + SECTOR]) for at in places]
    same = [a == b for a, b in pairs if not (_is_blank(a) or _is_blank(b))]
    return 2 * sum(same) > len(same)


def _is_blank(data: bytes) -> bool:
    return not (data.strip(b"\0") and data.strip(b"\xff"))


def _index(data: FileBytes) -> _Index:
    if not (listed := listed_movie(data, top_level(data))):
        return _Index()
    movie = listed[0]
    plausible = sum(_count_plausible(track, len(data)) for track in movie.tracks)
    tracks = tuple((each.entries, each.edits, each.samples.tobytes()) for each in movie.tracks)
    return _Index((bool(tracks) and not movie.is_broken, plausible), tracks)


def _count_plausible(track: Track, size: int) -> int:
    samples, longest = track.samples, _LONGEST_SAMPLE * track.timescale
    is_placed = (samples["offset"] > 0) & (samples["size"] > 0) & (ends_of(samples) <= size)
    is_timed = (samples["duration"] > 0) & (samples["duration"] < longest)
    return int((is_placed & is_timed & (abs(samples["pts"] - samples["dts"]) < longest)).sum())


def _patched(data: FileBytes, patches: Patches) -> FileBytes:
    if not patches:
        return data
    patchwork = Patchwork(data, _pieces(len(data), patches), "")
    return FileBytes(BufferedReader(patchwork), len(data))


def _pieces(size: int, patches: Patches) -> list[Piece]:
    pieces, reached = list[Piece](), 0
    for at, part in sorted(patches.items()):
        pieces += range(reached, at), part[max(reached - at, 0) :]
        reached = max(reached, at + len(part))
    return [piece for piece in (*pieces, range(reached, size)) if piece]


def _cut(pieces: list[Piece], parts: Iterable[Piece]) -> Iterator[Piece]:
    """`parts` are of the file that `pieces` make. Yield them as pieces of the original."""
    starts = [0, *accumulate(map(len, pieces))]
    for part in parts:
        if not isinstance(part, range):
            yield part
            continue
        for n in range(bisect(starts, part.start) - 1, min(bisect(starts, part.stop), len(pieces))):
            yield pieces[n][max(part.start - starts[n], 0) : part.stop - starts[n]]
