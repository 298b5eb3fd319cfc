"""Take a stretch of bytes that comes twice out of a file that is too long by just that much.

A resumed download or copy does that. Whatever the container and its codecs, the rest is exact.
"""

import io
import zlib
from collections.abc import Iterable
from itertools import takewhile

import numpy as np

from muse_video.inputs.declared import declared_size, format_of
from muse_video.inputs.file_bytes import FileBytes, Patchwork, Piece
from muse_video.inputs.mended import Mended
from muse_video.inputs.mp4.boxes import Box, boxes, is_type
from muse_video.inputs.probe import HEAD_BYTES
from muse_video.recovery.case import Case
from muse_video.recovery.copies import Method

_MXF_FOOTER = bytes.fromhex("060e2b34020501010d0102010104")
_SMALLEST = 4096  # bytes; less can be alike by chance, and takes long to seek
_FIRST_STEP, _LONGEST_STEP = 256, 1 << 20  # bytes


def check(case: Case, others: Iterable[Method]) -> Mended | None:
    """Return None if the `others` find more to mend, since they must then see the whole file."""
    data = case.data
    name, surplus = _surplus(data)
    if name == "flv":  # its frames have timestamps, by which a repeat is found as they are read
        return None
    if surplus < _SMALLEST or not (repeat := _second_copy(data, surplus)):
        return None
    pieces: list[Piece] = [range(repeat.start), range(repeat.stop, len(data))]
    rest = FileBytes(io.BufferedReader(Patchwork(data, pieces, case.name)), len(data) - surplus)
    if any(method(case._replace(data=rest)) for method in others):
        return None
    return Mended(name, pieces, ["the file without a repeated stretch"], unused=[repeat])


def _surplus(data: FileBytes) -> tuple[str, int]:
    """Return the format, and how much later than declared its data ends."""

    def is_whole(box: Box) -> bool:
        return is_type(box.type) and box.end <= len(data)

    head = data[:HEAD_BYTES]
    name, end, follower = format_of(head), declared_size(head), b""
    if name == "avi":
        end += 8
    elif name == "mxf":
        follower = _MXF_FOOTER
    elif head[4:8] == b"ftyp":
        top = {box.type: box for box in takewhile(is_whole, boxes(data))}
        if b"mdat" in top and b"moof" not in top:
            name, end = "mov", max(box.end for box in top.values())
            end, follower = (end, b"") if b"moov" in top else (end + 4, b"moov")
    after = data[end : end + _SMALLEST]
    # OpenDML goes on in further RIFF chunks.
    if not (name and end > 8 and after.strip(b"\0")) or after.startswith(b"RIFF"):
        return "", 0
    return name, (next(data.find_all(follower, end), 0) if follower else len(data)) - end


def _second_copy(data: FileBytes, size: int) -> range | None:
    """Return the first `size` bytes that equal the `size` before them."""
    start = size  # of a run of bytes that each equal the one `size` earlier
    while start + size <= len(data):
        end = start + size
        # From the end, since one difference there rules out every start before it.
        if (difference := _last_difference(data, start, end, size)) is not None:
            start = difference + 1
        elif any(_is_varied(block) for _, block in data.blocks(start, end)):
            return range(start, end)
        else:
            start = end
    return None


def _is_varied(block: bytes) -> bool:
    """Silence, a test tone and colour bars repeat by nature."""
    return len(zlib.compress(block, 1)) > max(len(block), _SMALLEST) / 4


def _last_difference(data: FileBytes, start: int, end: int, distance: int) -> int | None:
    step = _FIRST_STEP
    while end > start:
        at = max(end - step, start)
        own, earlier = (np.frombuffer(data[at - n : end - n], np.uint8) for n in (0, distance))
        if len(differences := np.flatnonzero(own != earlier)):
            return at + int(differences[-1])
        end, step = at, min(2 * step, _LONGEST_STEP)
    return None
