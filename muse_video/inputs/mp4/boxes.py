"""Read and write boxes (clause 4.2)."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from muse_video.inputs.file_bytes import FileBytes

Data = bytes | FileBytes
_HEADER, _LARGE_HEADER = 8, 16
_TYPE = re.compile(rb"[\w\xa9][\w -]{3}")


class Box(NamedTuple):
    """Where a box lies. In a broken or partial file, it may end beyond the data."""

    type: bytes
    start: int
    content: int  # where that starts
    end: int


def boxes(data: Data, start: int = 0, end: int | None = None) -> Iterator[Box]:
    """Yield the boxes that follow each other from `start`, up to one with an impossible size."""
    end = len(data) if end is None else min(end, len(data))
    while start + _HEADER <= end:
        size, header = int.from_bytes(data[start : start + 4]), _HEADER
        if size == 1:
            size, header = int.from_bytes(data[start + 8 : start + 16]), _LARGE_HEADER
        elif size == 0:  # it reaches to the end
            size = end - start
        if size < header:
            return
        yield Box(data[start + 4 : start + 8], start, start + header, start + size)
        start += size


def split(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return the type and content of each box."""
    return [(box.type, data[box.content : box.end]) for box in boxes(data)]


def joined(parts: Iterable[tuple[bytes, bytes]]) -> bytes:
    """The reverse of `split`."""
    return b"".join((_HEADER + len(part)).to_bytes(4) + kind + part for kind, part in parts)


def is_type(code: bytes) -> bool:
    """Tell whether four bytes look like the name of a box."""
    return bool(_TYPE.fullmatch(code))
