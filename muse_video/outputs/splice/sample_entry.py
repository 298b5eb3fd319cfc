"""Rewrite the video's sample entry in a finished MP4 or MOV file.

FFmpeg's muxer fixes it before the first packet, when not all parameter sets are known.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from muse_video.codecs.splicing import SampleEntry
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import boxes, joined, split

Box = tuple[bytes, bytes]  # its type and content
Amend = Callable[[bytes, Sequence[Box]], SampleEntry]

_CONTAINERS = {b"trak", b"mdia", b"minf", b"stbl"}
_VISUAL_FIELDS = 78  # bytes of a VisualSampleEntry, before its boxes
_TABLE_HEADER = 8  # a version, flags and an entry_count
_CHUNK = 1 << 22


def amend_sample_entry(path: Path, amend: Amend) -> None:
    """The video must be the first track."""
    with path.open("rb+") as file:
        data = FileBytes(file, size := file.seek(0, 2))
        _, start, content, end = next(box for box in boxes(data) if box.type == b"moov")
        moov = data[content:end]
        parts = split(moov)
        video = next(n for n, (kind, _) in enumerate(parts) if kind == b"trak")
        parts[video] = b"trak", _changed(parts[video][1], lambda box: _with_entry(box, amend))
        amended = joined(parts)
        if len(amended) != len(moov) and end < size:  # the media data is behind it
            is_large = size + len(amended) >= 1 << 32
            growth = len(_changed(amended, lambda box: _moved(box, 0, is_large))) - len(moov)
            amended = _changed(amended, lambda box: _moved(box, growth, is_large))
            _move_up(file, end, size, growth)
        file.seek(start)
        file.write(joined([(b"moov", amended)]))


def _changed(data: bytes, change: Callable[[Box], Box]) -> bytes:
    """Apply `change` to each box in `data`, down to those of a sample table."""
    return joined(
        [
            (kind, _changed(content, change)) if kind in _CONTAINERS else change((kind, content))
            for kind, content in split(data)
        ]
    )


def _with_entry(box: Box, amend: Amend) -> Box:
    kind, content = box
    if kind != b"stsd":
        return box
    (tag, entry), *others = split(content[_TABLE_HEADER:])
    parts = split(entry[_VISUAL_FIELDS:])
    terminator = entry[_VISUAL_FIELDS + len(joined(parts)) :]  # QuickTime's
    tag, parts = amend(tag, parts)
    entry = entry[:_VISUAL_FIELDS] + joined(parts) + terminator
    return kind, content[:_TABLE_HEADER] + joined([(tag, entry), *others])


def _moved(box: Box, distance: int, is_large: bool) -> Box:
    """Return a table of chunk offsets for media data that has moved. Other boxes stay."""
    kind, content = box
    if kind not in (b"stco", b"co64"):
        return box
    offsets = np.frombuffer(content[_TABLE_HEADER:], ">u4" if kind == b"stco" else ">u8")
    kind, width = (b"co64", ">u8") if is_large else (b"stco", ">u4")
    return kind, content[:_TABLE_HEADER] + (offsets.astype(int) + distance).astype(width).tobytes()


def _move_up(file: BinaryIO, start: int, end: int, distance: int) -> None:
    for at in reversed(range(start, end, _CHUNK)):
        file.seek(at)
        data = file.read(min(_CHUNK, end - at))
        file.seek(at + distance)
        file.write(data)
