"""Turn the tables of an stbl box into samples, and back (clauses 8.6 and 8.7).

No count is believed beyond the bytes that its box holds.
"""

from collections.abc import Mapping

import numpy as np

from muse_video.inputs.mp4.boxes import Box, Data
from muse_video.inputs.mp4.movie import Part, new_samples
from muse_video.inputs.mp4.sample_entry import SoundEntry

BLOCK_FRAMES = 1024  # of PCM, in one sample
_MOST_IMPLIED = 1 << 21  # samples whose sizes are not listed; 19 hours at 30 a second
_SMALLEST_IMPLIED = 4  # bytes of the file for each of those
_FURTHEST = 1 << 56  # as an offset, so that sums do not overflow


def read_samples(
    data: Data, tables: Mapping[bytes, Box], sound: SoundEntry | None
) -> tuple[np.ndarray, bool]:
    """Return the samples that all tables describe, and whether some list more than that."""

    def rows(kind: bytes, columns: int, form: str = ">u4", skipped: int = 4) -> np.ndarray:
        if not (box := tables.get(kind)):
            return np.zeros((0, columns), np.int64)
        start, width = box.content + skipped + 4, columns * np.dtype(form).itemsize
        count = int.from_bytes(data[start - 4 : start])
        table = data[start : min(start + count * width, box.end)]
        values = np.frombuffer(table, form, len(table) // width * columns)
        return values.astype(np.int64).reshape(-1, columns)

    chunks = (rows(b"co64", 1, ">u8") if b"co64" in tables else rows(b"stco", 1))[:, 0]
    chunks, times = chunks.clip(0, _FURTHEST), rows(b"stts", 2)
    counts, entries = _per_chunk(rows(b"stsc", 3), len(chunks))
    box = tables.get(b"stsz") or tables.get(b"stz2")
    fields = data[box.content + 4 : box.content + 12] if box else b""
    size, listed = int.from_bytes(fields[:4]), int.from_bytes(fields[4:])
    most = min(len(data) // _SMALLEST_IMPLIED, _MOST_IMPLIED)
    if sound and len(times) == 1 and times[0, 1] == 1:
        packet_bytes = size if size > 1 and sound.packet_frames == 1 else sound.packet_bytes
        packet = packet_bytes, max(sound.packet_frames, 1)
        return _blocks(chunks, counts, entries, packet, most), not len(chunks)
    if b"stsz" not in tables:
        sizes = rows(b"stz2", 1, ">u2" if size == 16 else "u1", 8)[:, 0]
    else:
        sizes = np.full(min(listed, most), size) if size else rows(b"stsz", 1, skipped=8)[:, 0]
    count = min(len(sizes), int(counts.sum())) if len(times) else 0
    samples, chunk = new_samples(count), _runs(counts, count)
    samples["size"], samples["entry"] = sizes[:count], entries[chunk]
    samples["offset"] = chunks[chunk] + _sums_within(chunk, sizes[:count])
    samples["duration"] = times[_runs(times[:, 0], count), 1].astype(np.int32).clip(0)
    samples["dts"] = samples["pts"] = np.cumsum(samples["duration"]) - samples["duration"]
    if len(delays := rows(b"ctts", 2, ">i4")):
        samples["pts"] += delays[_runs(delays[:, 0].clip(0), count), 1]
    sync = rows(b"stss", 1)[:, 0] - 1
    samples["is_sync"] = np.isin(np.arange(count), sync) if len(sync) else True
    # Some muxers count a last chunk as full.
    is_short = count < listed or count <= counts[:-1].sum() > 0
    return samples, bool(is_short or not (box and b"stts" in tables and b"stsc" in tables))


def write_tables(samples: np.ndarray) -> list[Part]:
    """Each sample is a chunk. The first is decoded at 0, and the times must rise."""
    durations = np.append(np.diff(samples["dts"]), samples["duration"][-1:]).clip(0, 2**31 - 1)
    delays = (samples["pts"] - samples["dts"]).clip(-(2**31), 2**31 - 1)
    changes = _changes(samples["entry"])
    chunks = np.column_stack([changes + 1, np.ones_like(changes), samples["entry"][changes] + 1])
    parts = [
        (b"stts", bytes(4) + _table(_run_lengths(durations))),
        (b"stsc", bytes(4) + _table(chunks)),
        (b"stsz", bytes(8) + _table(samples["size"], ">u4")),
        (b"co64", bytes(4) + _table(samples["offset"], ">u8")),
    ]
    if delays.any():
        parts.append((b"ctts", b"\1\0\0\0" + _table(_run_lengths(delays))))
    if not samples["is_sync"].all():
        parts.append((b"stss", bytes(4) + _table(np.flatnonzero(samples["is_sync"]) + 1)))
    return parts


def _per_chunk(runs: np.ndarray, chunks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each chunk's number of samples, and their sample entry."""
    if not len(runs):
        return np.zeros(chunks, np.int64), np.zeros(chunks, np.int64)
    firsts = np.maximum.accumulate(runs[:, 0])
    run = (np.searchsorted(firsts, np.arange(chunks) + 1, "right") - 1).clip(0)
    return runs[run, 1], (runs[run, 2] - 1).clip(0, 1 << 16)


def _blocks(
    chunks: np.ndarray, frames: np.ndarray, entries: np.ndarray, packet: tuple[int, int], most: int
) -> np.ndarray:
    """Cut chunks of sound, whose tables count frames, into samples of whole packets."""
    packet_bytes, packet_frames = (min(each, 1 << 20) for each in packet)
    length = max(BLOCK_FRAMES // packet_frames, 1) * packet_frames
    counts = -(-frames // length)
    chunk = _runs(counts, min(int(counts.sum()), most))
    before = _sums_within(chunk, np.full(len(chunk), length))
    samples = new_samples(len(chunk))
    samples["duration"] = durations = np.minimum(frames[chunk] - before, length)
    samples["offset"] = chunks[chunk] + before // packet_frames * packet_bytes
    samples["size"] = durations // packet_frames * packet_bytes
    samples["dts"] = samples["pts"] = np.cumsum(durations) - durations
    samples["entry"], samples["is_sync"] = entries[chunk], True
    return samples


def _runs(lengths: np.ndarray, count: int) -> np.ndarray:
    """Return the run that each of `count` items is in. The last run takes any that are left."""
    runs = np.searchsorted(np.cumsum(lengths), np.arange(count), "right")
    return np.minimum(runs, len(lengths) - 1)


def _sums_within(runs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of the values before each one in its run."""
    sums: np.ndarray = np.cumsum(values) - values
    sums -= sums[np.searchsorted(runs, runs)]
    return sums


def _changes(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(values, prepend=values[:1] - 1))


def _run_lengths(values: np.ndarray) -> np.ndarray:
    starts = _changes(values)
    return np.column_stack([np.diff(starts, append=len(values)), values[starts]])


def _table(rows: np.ndarray, form: str = ">i4") -> bytes:
    return len(rows).to_bytes(4) + rows.astype(form).tobytes()
