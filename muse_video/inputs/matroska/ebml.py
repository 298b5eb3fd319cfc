"""Read and write EBML elements (RFC 8794), and Matroska's IDs for them."""

from collections.abc import Iterator
from typing import NamedTuple

from muse_video.inputs.file_bytes import FileBytes

EBML, DOC_TYPE, VOID, CRC_32 = 0x1A45DFA3, 0x4282, 0xEC, 0xBF
SEGMENT, SEEK_HEAD, CUES, TAGS = 0x18538067, 0x114D9B74, 0x1C53BB6B, 0x1254C367
CHAPTERS, ATTACHMENTS = 0x1043A770, 0x1941A469
INFO, TIMESTAMP_SCALE, DURATION, MUXING_APP = 0x1549A966, 0x2AD7B1, 0x4489, 0x4D80
TRACKS, TRACK_ENTRY = 0x1654AE6B, 0xAE
CLUSTER, TIMESTAMP, POSITION, PREV_SIZE, SILENT_TRACKS = 0x1F43B675, 0xE7, 0xA7, 0xAB, 0x5854
SIMPLE_BLOCK, BLOCK_GROUP, BLOCK = 0xA3, 0xA0, 0xA1

LONGEST_HEADER = 12


class Element(NamedTuple):
    """Offsets in the file. One of unknown size has `end` where its content starts."""

    id: int
    start: int
    content: int
    end: int
    has_size: bool = True


def vint(data: bytes, at: int) -> tuple[int, int] | None:
    """Return a variable-size integer and where it ends."""
    if at >= len(data) or not data[at]:
        return None
    length = 9 - data[at].bit_length()
    if at + length > len(data):
        return None
    return int.from_bytes(data[at : at + length]) - (1 << 7 * length), at + length


def element_at(data: FileBytes, at: int) -> Element | None:
    head = data[at : at + LONGEST_HEADER]
    if not head or head[0] < 0x10:
        return None
    id_length = 9 - head[0].bit_length()
    if not (found := vint(head, id_length)):
        return None
    size, length = found
    has_size = size != (1 << 7 * (length - id_length)) - 1
    content = at + length
    return Element(
        int.from_bytes(head[:id_length]), at, content, content + size * has_size, has_size
    )


def children(data: FileBytes, parent: Element) -> Iterator[Element]:
    """Yield them up to the first that does not fit."""
    at, end = parent.content, min(parent.end, len(data))
    while at < end and (child := element_at(data, at)) and child.has_size and child.end <= end:
        yield child
        at = child.end


def is_filled(data: FileBytes, parent: Element) -> bool:
    """Tell whether a master element's children end just where it does."""
    ends = (child.end for child in children(data, parent))
    return parent.has_size and max(ends, default=parent.content) == parent.end


def unsigned(data: FileBytes, found: Element) -> int:
    return int.from_bytes(data[found.content : min(found.end, found.content + 8)])


def header(element_id: int, size: int) -> bytes:
    return element_id.to_bytes((element_id.bit_length() + 7) // 8) + (1 << 56 | size).to_bytes(8)


def element(element_id: int, content: bytes | int) -> bytes:
    data = content.to_bytes(8) if isinstance(content, int) else content
    return header(element_id, len(data)) + data
