"""Tell padding, prefixes and trailers from bytes that stand where a recording should be."""

from muse_video.inputs.file_bytes import FileBytes

_BLOCK_BYTES = 1 << 16
_ZEROED = 512  # bytes; a sector
_LONGEST_TRAILER = 1 << 16  # some dashcams append their GPS track


class Junk:
    """A run of bytes that are no part of the container."""

    def __init__(self) -> None:
        self._size = self._blank = 0

    def add(self, data: bytes) -> None:
        self._size += len(data)
        self._blank += data.count(0) + data.count(0xFF)  # which erased flash memory reads as

    def clear(self) -> None:
        self._size = self._blank = 0

    @property
    def is_zeroed(self) -> bool:
        return self._blank >= max(_ZEROED, 0.9 * self._size)

    @property
    def is_lost_end(self) -> bool:
        return self.is_zeroed or self._size > _LONGEST_TRAILER


def trailing_zeros(data: FileBytes) -> int:
    for end in range(len(data), 0, -_BLOCK_BYTES):
        start = max(end - _BLOCK_BYTES, 0)
        if content := data[start:end].rstrip(b"\0"):
            return len(data) - start - len(content)
    return len(data)
