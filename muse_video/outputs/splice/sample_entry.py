"""Rewrite the video's sample entry in a finished MP4 or MOV file.

FFmpeg's muxer fixes it before the first packet, when not all parameter sets are known.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from muse_video.codecs.splicing import Insertion, SampleEntry
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import boxes, joined, split
from muse_video.inputs.mp4.movie import Part
from muse_video.inputs.mp4.sample_entry import VISUAL_FIELDS
from muse_video.inputs.mp4.sample_table import read_samples

Amend = Callable[[bytes, Sequence[Part]], SampleEntry]
Additions = Sequence[tuple[int, bytes]]  # each with its place in the file as it was, in order

_CONTAINERS = b"trak", b"mdia", b"minf", b"stbl"
_TABLE_HEADER = 8  # a version, flags and an entry_count
_LARGE_HEADER = 16  # of a box; the muxer leaves room for it before the media data
_CHUNK = 1 << 22


def amend_sample_entry(path: Path, amend: Amend) -> None:
    """The video must be the first track."""
    with path.open("rb+") as file:
        data = FileBytes(file, size := file.seek(0, 2))
        top = {box.type: box for box in boxes(data)}
        moov, mdat = top[b"moov"], top[b"mdat"]
        old = data[moov.content : moov.end]
        stbl, additions = _with_entry(_first_stbl(old), amend)
        if (new := _with_first_stbl(old, stbl)) == old:
            return
        if len(new) < len(old):  # so that nothing moves down
            new += joined([(b"free", bytes(len(old) - len(new)))])
        added = sum(len(content) for _, content in additions)
        is_large = size + added + 2 * len(new) >= 1 << 32
        growth = len(_with_offsets(new, [], is_large)) - len(old)
        additions = sorted([*additions, (moov.end, bytes(growth))])
        _insert(file, size, additions)
        file.seek(moov.start + (added if mdat.start < moov.start else 0))
        file.write(joined([(b"moov", _with_offsets(new, additions, is_large))]))
        if added:
            start = mdat.content + (growth if moov.start < mdat.start else 0)
            length = _LARGE_HEADER + mdat.end - mdat.content + added
            file.seek(start - _LARGE_HEADER)
            file.write((1).to_bytes(4) + b"mdat" + length.to_bytes(8))


def _first_stbl(moov: bytes) -> bytes:
    for wanted in _CONTAINERS:
        moov = next(content for kind, content in split(moov) if kind == wanted)
    return moov


def _with_first_stbl(content: bytes, stbl: bytes, path: Sequence[bytes] = _CONTAINERS) -> bytes:
    if not path:
        return stbl
    parts = split(content)
    at = [kind for kind, _ in parts].index(path[0])
    parts[at] = path[0], _with_first_stbl(parts[at][1], stbl, path[1:])
    return joined(parts)


def _with_entry(stbl: bytes, amend: Amend) -> tuple[bytes, Additions]:
    """Return a sample table with its entry amended, and what that adds to the samples."""
    parts = split(stbl)
    stsd = dict(parts)[b"stsd"]
    (tag, entry), *others = split(stsd[_TABLE_HEADER:])
    entry_boxes = split(entry[VISUAL_FIELDS:])
    terminator = entry[VISUAL_FIELDS + len(joined(entry_boxes)) :]  # QuickTime's
    tag, entry_boxes, insertions = amend(tag, entry_boxes)
    entry = entry[:VISUAL_FIELDS] + joined(entry_boxes) + terminator
    changed = {b"stsd": stsd[:_TABLE_HEADER] + joined([(tag, entry), *others])}
    additions: Additions = []
    if insertions:
        changed[b"stsz"], additions = _placed(stbl, insertions)
    return joined((kind, changed.get(kind, content)) for kind, content in parts), additions


def _placed(stbl: bytes, insertions: Sequence[Insertion]) -> tuple[bytes, Additions]:
    """Return the new table of sample sizes, and the insertions' places in the file."""
    samples, _ = read_samples(stbl, {box.type: box for box in boxes(stbl)}, None)
    additions = []
    for sample, offset, content in insertions:
        samples["size"][sample] += len(content)
        additions.append((int(samples["offset"][sample]) + offset, content))
    return bytes(8) + len(samples).to_bytes(4) + samples["size"].astype(">u4").tobytes(), additions


def _with_offsets(content: bytes, additions: Additions, is_large: bool) -> bytes:
    """Return boxes in which every table of chunk offsets allows for the additions."""
    parts = []
    for kind, part in split(content):
        if kind in _CONTAINERS:
            parts.append((kind, _with_offsets(part, additions, is_large)))
        elif kind in (b"stco", b"co64"):
            parts.append(_moved(kind, part, additions, is_large or kind == b"co64"))
        else:
            parts.append((kind, part))
    return joined(parts)


def _moved(kind: bytes, table: bytes, additions: Additions, is_large: bool) -> Part:
    offsets = np.frombuffer(table[_TABLE_HEADER:], ">u4" if kind == b"stco" else ">u8").astype(int)
    distances = np.cumsum([0, *(len(content) for _, content in additions)])
    offsets += distances[np.searchsorted([place for place, _ in additions], offsets)]
    kind, width = (b"co64", ">u8") if is_large else (b"stco", ">u4")
    return kind, table[:_TABLE_HEADER] + offsets.astype(width).tobytes()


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
