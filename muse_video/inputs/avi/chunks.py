"""Read and write the header of a RIFF chunk."""

import struct
from typing import NamedTuple

from muse_video.inputs.file_bytes import FileBytes

HEADER_BYTES = 8
UNSET = 0xFFFFFFFF
LISTS = b"RIFF", b"LIST"
_HEADER = struct.Struct("<4sI4s")


class Chunk(NamedTuple):
    id: bytes
    start: int
    size: int  # of its content
    form: bytes  # the content's first four bytes, which give a list's type

    @property
    def content(self) -> int:
        return self.start + HEADER_BYTES

    @property
    def end(self) -> int:
        """Before the byte that pads an odd size."""
        return self.start + HEADER_BYTES + self.size

    @property
    def padded_end(self) -> int:
        return self.end + self.size % 2


def chunk_at(data: FileBytes, at: int) -> Chunk | None:
    head = data[at : at + _HEADER.size]
    if len(head) < HEADER_BYTES:
        return None
    chunk_id, size, form = _HEADER.unpack(head.ljust(_HEADER.size, b"\0"))
    return Chunk(chunk_id, at, size, form)


def header(chunk_id: bytes, size: int) -> bytes:
    return chunk_id + size.to_bytes(4, "little")


def chunk(chunk_id: bytes, content: bytes) -> bytes:
    return header(chunk_id, len(content)) + content + bytes(len(content) % 2)
