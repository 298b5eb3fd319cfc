"""Change the moov box of a finished MP4 or MOV file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import boxes, joined, split
from muse_video.inputs.mp4.movie import Part

Additions = Sequence[tuple[int, bytes]]  # each with its place in the file as it was, in order

CONTAINERS = b"trak", b"mdia", b"minf", b"stbl"
TABLE_HEADER = 8  # a version, flags and an entry_count
_LARGE_HEADER = 16  # of a box; the muxer leaves room for it before the media data
_CHUNK = 1 << 22


def read_moov(path: Path) -> bytes:
    with path.open("rb") as file:
        data = FileBytes(file, file.seek(0, 2))
        return next(data[box.content : box.end] for box in boxes(data) if box.type == b"moov")


def rewrite_moov(path: Path, change: Callable[[bytes], bytes], additions: Additions = ()) -> None:
    """`change` takes and returns the box's content. The `additions` go into the first mdat box."""
    with path.open("rb+") as file:
        data = FileBytes(file, size := file.seek(0, 2))
        first = {box.type: box for box in reversed(list(boxes(data)))}
        moov, mdat = first[b"moov"], first[b"mdat"]
        old = data[moov.content : moov.end]
        if len(new := change(old)) < len(old):  # so that nothing moves down
            new += joined([(b"free", bytes(len(old) - len(new)))])
        added = sum(len(content) for _, content in additions)
        is_large = size + added + 2 * len(new) >= 1 << 32
        growth = len(changed(new, lambda box: _moved(box, [], is_large))) - len(old)
        additions = sorted([*additions, (moov.end - 1, bytes(growth))])
        _insert(file, size, additions)
        file.seek(moov.start + (added if mdat.start < moov.start else 0))
        file.write(joined([(b"moov", changed(new, lambda box: _moved(box, additions, is_large)))]))
        if added:
            file.seek(mdat.content + (growth if moov.start < mdat.start else 0) - _LARGE_HEADER)
            length = _LARGE_HEADER + mdat.end - mdat.content + added
            file.write((1).to_bytes(4) + b"mdat" + length.to_bytes(8))


def changed(data: bytes, change: Callable[[Part], Part]) -> bytes:
    """Apply `change` to each box in `data`, down to those of a sample table."""
    return joined(
        [
            (kind, changed(content, change)) if kind in CONTAINERS else change((kind, content))
            for kind, content in split(data)
        ]
    )


def _moved(box: Part, additions: Additions, is_large: bool) -> Part:
    """Return a table of chunk offsets that allows for the additions. Other boxes stay."""
    kind, table = box
    if kind not in (b"stco", b"co64"):
        return box
    offsets = np.frombuffer(table[TABLE_HEADER:], ">u4" if kind == b"stco" else ">u8").astype(int)
    distances = np.cumsum([0, *(len(content) for _, content in additions)])
    offsets += distances[np.searchsorted([place for place, _ in additions], offsets)]
    kind, width = (b"co64", ">u8") if is_large or kind == b"co64" else (b"stco", ">u4")
    return kind, table[:TABLE_HEADER] + offsets.astype(width).tobytes()


def _insert(file: BinaryIO, size: int, additions: Additions) -> None:
    end, distance = size, sum(len(content) for _, content in additions)
    for place, content in reversed(additions):
        for at in reversed(range(place, end, _CHUNK)) if distance else ():
            file.seek(at)
            data = file.read(min(_CHUNK, end - at))
            file.seek(at + distance)
            file.write(data)
        end, distance = place, distance - len(content)
        file.seek(place + distance)
        file.write(content)
