"""Change the moov box of a finished MP4 or MOV file."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import boxes, joined, split
from muse_video.inputs.mp4.movie import Part

_CONTAINERS = {b"trak", b"mdia", b"minf", b"stbl"}
_TABLE_HEADER = 8  # a version, flags and an entry_count
_CHUNK = 1 << 22


def rewrite_moov(path: Path, change: Callable[[bytes], bytes]) -> None:
    """`change` takes and returns the box's content, which must not shrink."""
    with path.open("rb+") as file:
        data = FileBytes(file, size := file.seek(0, 2))
        _, start, content, end = next(box for box in boxes(data) if box.type == b"moov")
        moov = data[content:end]
        amended = change(moov)
        if len(amended) != len(moov) and end < size:  # media data is behind it
            is_large = size + len(amended) >= 1 << 32
            growth = len(changed(amended, lambda box: _moved(box, end, 0, is_large))) - len(moov)
            amended = changed(amended, lambda box: _moved(box, end, growth, is_large))
            _move_up(file, end, size, growth)
        file.seek(start)
        file.write(joined([(b"moov", amended)]))


def changed(data: bytes, change: Callable[[Part], Part]) -> bytes:
    """Apply `change` to each box in `data`, down to those of a sample table."""
    return joined(
        [
            (kind, changed(content, change)) if kind in _CONTAINERS else change((kind, content))
            for kind, content in split(data)
        ]
    )


def _moved(box: Part, start: int, distance: int, is_large: bool) -> Part:
    """Return a table of chunk offsets for the media data having moved from `start` on."""
    kind, content = box
    if kind not in (b"stco", b"co64"):
        return box
    offsets = np.frombuffer(content[_TABLE_HEADER:], ">u4" if kind == b"stco" else ">u8")
    moved = offsets.astype(int) + distance * (offsets >= start)
    kind, width = (b"co64", ">u8") if is_large else (b"stco", ">u4")
    return kind, content[:_TABLE_HEADER] + moved.astype(width).tobytes()


def _move_up(file: BinaryIO, start: int, end: int, distance: int) -> None:
    for at in reversed(range(start, end, _CHUNK)):
        file.seek(at)
        data = file.read(min(_CHUNK, end - at))
        file.seek(at + distance)
        file.write(data)
