"""The bytes of an input: a file, a pipe, a file object, or bytes in memory."""

import io
import os
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

from muse_video.errors import MuseVideoError
from muse_video.inputs.file_bytes import FileBytes
from muse_video.support import files
from muse_video.support.feed import Feed

Input = str | Path | bytes | bytearray | memoryview | IO[bytes]

_BLOCK_BYTES = 1 << 18


class ByteStream:
    """From `peek` until `commit`, even a pipe can be rewound.

    Attributes:
        path: Its name. Only if it `is_file` can it be opened by that.
        feed: What reads it, if it cannot seek.
        size: In bytes; of a pipe, those that have come so far.
    """

    def __init__(self, source: Input, cleanup: ExitStack) -> None:
        self.path, self._file = name_of(source), _opened(source, cleanup)
        self.feed = None if _can_seek(self._file) else Feed(self._receive)
        is_named = isinstance(source, str | os.PathLike) and self.path != files.STANDARD
        self.is_file = is_named and not self.feed
        self._unread: deque[bytes | memoryview] = deque()
        self._kept: list[bytes] | None = None  # what a pipe has given, while it may be rewound
        self.size = 0
        if not self.feed:
            self._file.seek(0, os.SEEK_END)
            self.size = self._file.tell()
            self._file.seek(0)

    def peek(self, size: int) -> bytes:
        """Return how the input starts, before anything has been read."""
        if head := self.read(size):
            self._unread.appendleft(head)
        self._kept = [] if self.feed else None
        return head

    def read(self, size: int) -> bytes:
        """Wait for `size` bytes, or the end."""
        parts = []
        while size and (part := self.read_some(size)):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def read_some(self, size: int) -> bytes:
        """Wait for at least one byte, or the end."""
        while (data := self._poll(size)) == b"":
            pass
        return data or b""

    def blocks(self) -> Iterator[bytes]:
        """Yield all that is left, and empty blocks while a pipe is silent."""
        while (block := self._poll(_BLOCK_BYTES)) is not None:
            yield block

    def rewind(self) -> None:
        if not self.feed:
            self._file.seek(0)
            self._unread.clear()
            return
        assert self._kept is not None
        self._unread.extendleft(reversed(self._kept))
        self._kept = []

    def commit(self) -> None:
        self._kept = None

    def anywhere(self) -> FileBytes:
        """Return the bytes of an input that can seek. Reading them loses the place."""
        return FileBytes(self._file, self.size)

    @contextmanager
    def keeping_place(self) -> Iterator[None]:
        place = self._file.tell()
        yield
        self._file.seek(place)

    def for_demuxer(self) -> Any:
        """Return a file object without a name, from which FFmpeg could draw conclusions."""
        self.rewind()
        if self.feed:
            return SimpleNamespace(read=self.read_some)
        return SimpleNamespace(read=self.read_some, seek=self._file.seek, tell=self._file.tell)

    def _poll(self, size: int) -> bytes | None:
        """Return None at the end."""
        if not self._unread:
            if not self.feed:
                return self._file.read(size) or None
            if not (chunks := self.feed.take(_BLOCK_BYTES)):
                return None if chunks is None else b""
            self._unread.append(b"".join(chunk.data for chunk in chunks))
            self.size += len(self._unread[0])
        block = self._unread.popleft()
        if len(block) > size:
            self._unread.appendleft(memoryview(block)[size:])
        data = bytes(block[:size])
        if self._kept is not None:
            self._kept.append(data)
        return data

    def _receive(self) -> tuple[bytes, None] | None:
        read = getattr(self._file, "read1", self._file.read)  # which does not wait for it all
        data = read(_BLOCK_BYTES)
        return (bytes(data), None) if data else None


def name_of(source: Input) -> Path:
    """Return what messages call an input."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    name = getattr(source, "name", None)
    return Path(name if isinstance(name, str) and name else "the input")


def _opened(source: Input, cleanup: ExitStack) -> Any:
    if isinstance(source, bytes | bytearray | memoryview):
        return io.BytesIO(source)
    if not isinstance(source, str | os.PathLike):
        if isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
            raise MuseVideoError("an input is a path, bytes, or a file opened in binary mode")
        if isinstance(source, io.IOBase) and (source.closed or not source.readable()):
            raise MuseVideoError(f"{name_of(source)} is not open for reading")
        return source
    path = Path(source)
    # A thread that waits in a buffered read would keep the file from closing.
    if path != files.STANDARD:
        return cleanup.enter_context(path.open("rb", buffering=0 if path.is_fifo() else -1))
    if sys.stdin is None:
        raise MuseVideoError("standard input is closed; pipe a video into it")
    if sys.stdin.isatty():
        raise MuseVideoError("standard input is a terminal; pipe a video into it")
    return getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)


def _can_seek(file: Any) -> bool:
    """One that has been read from is taken from there on, like a pipe."""
    return hasattr(file, "seekable") and file.seekable() and not file.tell()
