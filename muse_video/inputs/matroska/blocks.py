"""Read a SimpleBlock or a BlockGroup, and the frames that are laced in it."""

from itertools import accumulate, pairwise
from typing import NamedTuple

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.matroska import ebml

_LONGEST_HEADER = 20
_LACING, _XIPH, _FIXED_SIZE = 6, 2, 4
_LONGEST_LACE_HEADER = 1 << 14


class Block(NamedTuple):
    """Offsets in the file, of a SimpleBlock or of a whole BlockGroup.

    Attributes:
        time: In ticks, from its cluster's timestamp.
        payload, payload_end: Of the frame, or of the lace.
        is_whole: The element can be copied as it is. Otherwise its payload needs a new header.
    """

    start: int
    end: int
    track: int
    time: int
    flags: int
    payload: int
    payload_end: int
    is_whole: bool = True

    @property
    def is_laced(self) -> bool:
        return bool(self.flags & _LACING)


def block_at(data: FileBytes, at: int) -> Block | None:
    """It may end after the file does."""
    head = data[at : at + _LONGEST_HEADER]
    if head and head[0] == ebml.SIMPLE_BLOCK:
        return _block(data, at, head)
    return _block_group(data, at) if head and head[0] == ebml.BLOCK_GROUP else None


def block_without_id(data: FileBytes, at: int) -> Block | None:
    block = _block(data, at, data[at : at + _LONGEST_HEADER])
    return block and block._replace(is_whole=False)


def simple_block_header(block: Block) -> bytes:
    fields = block.time.to_bytes(2, signed=True) + bytes([block.flags])
    track = (1 << 56 | block.track).to_bytes(8)
    size = len(track + fields) + block.payload_end - block.payload
    return ebml.header(ebml.SIMPLE_BLOCK, size) + track + fields


def frames(data: FileBytes, block: Block) -> list[range]:
    """Return where a block's frames are. There are none if its lacing is invalid."""
    start, end = block.payload, block.payload_end
    if not block.is_laced:
        return [range(start, end)]
    lace = data[start : min(end, start + _LONGEST_LACE_HEADER)]
    if not lace:
        return []
    count, lacing = lace[0] + 1, block.flags & _LACING
    if lacing == _FIXED_SIZE:
        size, rest = divmod(end - start - 1, count)
        sizes, length = [-1 if rest else size] * (count - 1), 1
    else:
        sizes, length = (_xiph_sizes if lacing == _XIPH else _ebml_sizes)(lace, count - 1)
    starts = list(accumulate(sizes, initial=start + length))
    if len(starts) < count or min(sizes, default=0) < 0 or starts[-1] > end:
        return []
    return [range(*pair) for pair in pairwise([*starts, end])]


def _block(data: FileBytes, at: int, head: bytes) -> Block | None:
    if not (sized := ebml.vint(head, 1)) or not (numbered := ebml.vint(head, sized[1])):
        return None
    (size, body), (track, time_at) = sized, numbered
    payload, end = time_at + 3, at + body + size
    if payload > len(head) or at + payload > end:
        return None
    time = int.from_bytes(head[time_at : time_at + 2], signed=True)
    flags = head[time_at + 2]
    block = Block(at, end, track, time, flags, at + payload, end)
    return None if flags & _LACING and not frames(data, block) else block


def _block_group(data: FileBytes, at: int) -> Block | None:
    if not (group := ebml.element_at(data, at)):
        return None
    inner = next((each for each in ebml.children(data, group) if each.id == ebml.BLOCK), None)
    if not inner or not (block := block_without_id(data, inner.start)):
        return None
    return block._replace(start=at, end=group.end, is_whole=ebml.is_filled(data, group))


def _xiph_sizes(lace: bytes, count: int) -> tuple[list[int], int]:
    sizes, size, at = list[int](), 0, 1
    while len(sizes) < count and at < len(lace):
        size += lace[at]
        if lace[at] < 255:
            sizes.append(size)
            size = 0
        at += 1
    return sizes, at


def _ebml_sizes(lace: bytes, count: int) -> tuple[list[int], int]:
    sizes, at = list[int](), 1
    while len(sizes) < count and (found := ebml.vint(lace, at)):
        value, end = found
        bias = (1 << 7 * (end - at) - 1) - 1  # all but the first are signed differences
        sizes.append(sizes[-1] + value - bias if sizes else value)
        at = end
    return sizes, at
