"""Read anywhere in a file, and present parts of it as another file."""

import io
import os
import re
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import IO, Any

Piece = bytes | range  # new bytes, or those of the original

_BLOCK_BYTES, _FIRST_WINDOW, _LONGEST_MATCH = 1 << 20, 1 << 11, 32
_BLANK = bytes(_BLOCK_BYTES + _LONGEST_MATCH)


class FileBytes:
    """A file that can be sliced like bytes. A memory map would count towards the memory in use."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._size = file, size

    @classmethod
    def of(cls, data: bytes) -> "FileBytes":
        return cls(io.BytesIO(data), len(data))

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        self._file.seek(start)
        return self._file.read(max(stop - start, 0))

    def blocks(self, start: int, end: int, overlap: int = 0) -> Iterator[tuple[int, bytes]]:
        """Yield blocks with their offsets. Each also holds `overlap` bytes of the next."""
        for at in range(start, min(end, self._size), _BLOCK_BYTES):
            yield at, self[at : min(at + _BLOCK_BYTES + overlap, end)]

    def find_all(self, wanted: bytes, start: int = 0, end: int | None = None) -> Iterator[int]:
        for offset, size, window in self._windows(start, self._size if end is None else end):
            at = -1
            while 0 <= (at := window.find(wanted, at + 1)) < size:
                yield offset + at

    def matches(
        self,
        pattern: re.Pattern[bytes],
        start: int,
        end: int,
        reached: Callable[[int], None] = lambda _: None,
    ) -> Iterator[int]:
        """Yield each offset at which a short pattern matches. `reached` is told the progress."""
        for offset, size, window in self._windows(start, end):
            reached(offset)
            at = -1
            while (found := pattern.search(window, at + 1)) and (at := found.start()) < size:
                yield offset + at

    def _windows(self, start: int, end: int) -> Iterator[tuple[int, int, bytes]]:
        """Yield the offset and size of each stretch but blank ones, and a few more than its bytes.

        They grow, since what is sought is mostly near.
        """
        size, end = _FIRST_WINDOW, min(end, self._size)
        while start < end:
            window = self[start : min(start + size + _LONGEST_MATCH, end)]
            if not _BLANK.startswith(window):
                yield start, size, window
            start, size = start + size, min(4 * size, _BLOCK_BYTES)


class Patchwork(io.RawIOBase):
    """A file that is made of pieces as it is read."""

    def __init__(self, original: FileBytes, pieces: Sequence[Piece], name: str) -> None:
        self._original, self._pieces, self.name = original, pieces, name
        self._starts = [0, *accumulate(map(len, pieces))]
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._starts[-1]}
        self._position = max(origin[whence] + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._starts[-1]:
            return 0
        index = bisect(self._starts, self._position) - 1
        part = self._pieces[index][self._position - self._starts[index] :][: len(buffer)]
        data = self._original[part.start : part.stop] if isinstance(part, range) else part
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
