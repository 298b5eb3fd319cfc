"""Read an idx1, or the standard indexes of OpenDML."""

import struct
from collections.abc import Sequence

import numpy as np

from muse_video.inputs.avi.chunks import HEADER_BYTES, Chunk
from muse_video.inputs.file_bytes import FileBytes

# Of a chunk: where its header is, the size of its content, and its ID.
ENTRY = np.dtype([("start", "<i8"), ("size", "<u4"), ("id", "S4")])
_IDX1 = np.dtype([("id", "S4"), ("flags", "<u4"), ("start", "<u4"), ("size", "<u4")])
_STANDARD = struct.Struct("<HBBI4sQ4x")
_INDEX_OF_CHUNKS = 1


def read_idx1(data: FileBytes, idx1: Chunk) -> tuple[np.ndarray, int]:
    """Return the entries of the streams' chunks, and how many others are not valid.

    The offsets count from the movi list, or from the start of the file: writers differ.
    """
    parts, invalid = [np.empty(0, ENTRY)], 0
    for _, block in data.blocks(idx1.content, idx1.end):
        found = np.frombuffer(block, _IDX1, len(block) // _IDX1.itemsize)
        letters = found["id"].copy().view(np.uint8).reshape(-1, 4)
        is_text = ((letters >= ord(" ")) & (letters <= ord("z"))).all(1)
        is_digit = (letters >= ord("0")) & (letters <= ord("9"))
        is_sample = is_text & is_digit[:, 0] & is_digit[:, 1] & (letters[:, 2] >= ord("a"))
        invalid += int((~is_text).sum())
        kept = found[is_sample & (found["start"] > 0)]
        parts.append(_entries(kept["start"], kept["size"], kept["id"]))
    return np.concatenate(parts), invalid


def read_standard_indexes(data: FileBytes, chunks: Sequence[Chunk]) -> np.ndarray:
    parts = [np.empty(0, ENTRY)]
    for chunk in chunks:
        content = data[chunk.content : chunk.end].ljust(_STANDARD.size, b"\0")
        longs, _, kind, count, chunk_id, base = _STANDARD.unpack_from(content)
        if kind != _INDEX_OF_CHUNKS or longs not in (2, 3) or base >> 62:
            continue
        count = min(count, (len(content) - _STANDARD.size) // (4 * longs))
        rows = np.frombuffer(content, "<u4", count * longs, _STANDARD.size).reshape(-1, longs)
        rows = rows[rows[:, 0] > 0]
        starts = rows[:, 0].astype(np.int64) + base - HEADER_BYTES
        parts.append(_entries(starts, rows[:, 1] & 0x7FFFFFFF, chunk_id))  # less the keyframe bit
    return np.concatenate(parts)


def _entries(starts: np.ndarray, sizes: np.ndarray, ids: np.ndarray | bytes) -> np.ndarray:
    entries = np.empty(len(starts), ENTRY)
    entries["start"], entries["size"], entries["id"] = starts, sizes, ids
    return entries
