"""Read a moof box (clause 8.8)."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import Box, boxes, split
from muse_video.inputs.mp4.movie import SampleDefaults, ends_of, new_samples

_LARGEST_MOOF = 1 << 24
_BASE_DATA_OFFSET, _BASE_IS_MOOF = 0x1, 0x20000  # flags of tfhd
_DEFAULTS = {"description_index": 0x2, "duration": 0x8, "size": 0x10, "flags": 0x20}
_DATA_OFFSET, _FIRST_SAMPLE_FLAGS = 0x1, 0x4  # flags of trun
_COLUMNS = {"duration": 0x100, "size": 0x200, "flags": 0x400, "delay": 0x800}
_NON_SYNC = 0x1010000  # sample_is_non_sync_sample, or it depends on others
_MOST_IMPLIED = 1 << 18  # samples of a fragment that have no row
_FURTHEST = 1 << 56  # as an offset or a time, so that sums do not overflow


class Run(NamedTuple):
    """One traf. Its samples' times count from its `start`, which it may not tell."""

    track_id: int
    start: int | None
    samples: np.ndarray


class Fragment(NamedTuple):
    sequence_number: int
    runs: list[Run]
    is_absolute: bool  # its offsets count from the start of the file as it was written


def read_fragment(
    data: FileBytes, moof: Box, defaults: Mapping[int, SampleDefaults]
) -> Fragment | None:
    """Return None unless the box is whole and well formed."""
    if moof.end > len(data) or moof.end - moof.start > _LARGEST_MOOF:
        return None
    content = data[moof.content : moof.end]
    try:
        (kind, header), *parts = _parts(content)
        if kind != b"mfhd":
            return None
        runs, is_absolute, end = list[Run](), False, moof.start
        for traf in (_parts(part) for kind, part in parts if kind == b"traf"):
            room = min(len(data), _MOST_IMPLIED) - sum(len(run.samples) for run in runs)
            run, has_base = _read_traf(traf, moof.start, end, defaults, room)
            runs.append(run)
            is_absolute |= has_base
            end = int(ends_of(run.samples[-1:]).sum()) or end
    except ValueError:
        return None
    return Fragment(int.from_bytes(header[4:8]), runs, is_absolute) if runs else None


class _Fields:
    """Those of a FullBox, in turn."""

    def __init__(self, content: bytes) -> None:
        self._content, self._at = content, 0
        self.version, self.flags = self.take(1), self.take(3)

    def take(self, size: int, signed: bool = False) -> int:
        self._at += size
        if self._at > len(self._content):
            raise ValueError
        return int.from_bytes(self._content[self._at - size : self._at], signed=signed)

    def table(self, rows: int, columns: int) -> np.ndarray:
        """Raises ValueError if the box does not hold it."""
        return np.frombuffer(self._content, ">u4", rows * columns, self._at).reshape(rows, columns)


def _parts(content: bytes) -> list[tuple[bytes, bytes]]:
    if max((box.end for box in boxes(content)), default=0) != len(content):
        raise ValueError
    return split(content)


def _read_traf(
    parts: list[tuple[bytes, bytes]],
    moof_start: int,
    previous_end: int,
    defaults: Mapping[int, SampleDefaults],
    room: int,
) -> tuple[Run, bool]:
    named = dict(parts)
    header = _Fields(named.get(b"tfhd", b""))
    track_id = header.take(4)
    base = moof_start if header.flags & _BASE_IS_MOOF else previous_end
    if has_base := bool(header.flags & _BASE_DATA_OFFSET):
        base = min(header.take(8), _FURTHEST)
    own = {name: header.take(4) for name, flag in _DEFAULTS.items() if header.flags & flag}
    usual = defaults.get(track_id, SampleDefaults())._replace(**own)
    start = None
    if b"tfdt" in named:
        time = _Fields(named[b"tfdt"])
        start = min(max(time.take(8 if time.version else 4, bool(time.version)), 0), _FURTHEST)
    truns = list(_read_truns([part for kind, part in parts if kind == b"trun"], base, usual, room))
    samples = truns[0] if len(truns) == 1 else np.concatenate([new_samples(), *truns])
    samples["dts"] = samples["duration"].cumsum() - samples["duration"]
    samples["pts"] += samples["dts"]
    samples["entry"] = min(max(usual.description_index - 1, 0), 1 << 16)
    return Run(track_id, start, samples), has_base


def _read_truns(
    truns: list[bytes], base: int, usual: SampleDefaults, room: int
) -> Iterator[np.ndarray]:
    offset = base
    for fields in map(_Fields, truns):
        count = fields.take(4)
        if fields.flags & _DATA_OFFSET:
            offset = base + fields.take(4, signed=True)
        first_flags = fields.take(4) if fields.flags & _FIRST_SAMPLE_FLAGS else None
        names = [name for name, flag in _COLUMNS.items() if fields.flags & flag]
        if not names and (room := room - count) < 0:
            raise ValueError
        columns = dict(zip(names, fields.table(count, len(names)).T, strict=True))
        samples = new_samples(count)
        samples["duration"] = columns.get("duration", usual.duration)
        samples["size"] = columns.get("size", usual.size)
        samples["is_sync"] = columns.get("flags", usual.flags) & _NON_SYNC == 0
        if first_flags is not None:
            samples["is_sync"][:1] = not first_flags & _NON_SYNC
        if "delay" in columns:
            samples["pts"] = columns["delay"].astype(np.int32)
        samples["offset"] = offset + samples["size"].cumsum() - samples["size"]
        offset += int(samples["size"].sum())
        yield samples
