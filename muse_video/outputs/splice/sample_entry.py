"""Rewrite the video's sample entry in a finished MP4 or MOV file.

FFmpeg's muxer fixes it before the first packet, when not all parameter sets are known.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

from muse_video.codecs.splicing import Insertion, SampleEntry
from muse_video.inputs.mp4.boxes import boxes, joined, split
from muse_video.inputs.mp4.movie import Part
from muse_video.inputs.mp4.sample_entry import VISUAL_FIELDS
from muse_video.inputs.mp4.sample_table import read_samples
from muse_video.outputs.moov import CONTAINERS, TABLE_HEADER, Additions, read_moov, rewrite_moov

Amend = Callable[[bytes, Sequence[Part]], SampleEntry]


def amend_sample_entry(path: Path, amend: Amend) -> None:
    """The video must be the first track."""
    stbl, additions = _with_entry(_first_stbl(read_moov(path)), amend)
    rewrite_moov(path, lambda moov: _with_first_stbl(moov, stbl), additions)


def _first_stbl(moov: bytes) -> bytes:
    for wanted in CONTAINERS:
        moov = next(content for kind, content in split(moov) if kind == wanted)
    return moov


def _with_first_stbl(content: bytes, stbl: bytes, path: Sequence[bytes] = CONTAINERS) -> bytes:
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
    (tag, entry), *others = split(stsd[TABLE_HEADER:])
    entry_boxes = split(entry[VISUAL_FIELDS:])
    terminator = entry[VISUAL_FIELDS + len(joined(entry_boxes)) :]  # QuickTime's
    tag, entry_boxes, insertions = amend(tag, entry_boxes)
    entry = entry[:VISUAL_FIELDS] + joined(entry_boxes) + terminator
    changed = {b"stsd": stsd[:TABLE_HEADER] + joined([(tag, entry), *others])}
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
