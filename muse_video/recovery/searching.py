"""What the menders of containers that can be followed from element to element share."""

import re
from collections import deque
from collections.abc import Iterable

import av

from muse_video.inputs.file_bytes import FileBytes, Patchwork, Piece
from muse_video.inputs.probe import open_bytes

# FFmpeg takes a file without a head for a bare stream if it finds one in so many bytes.
PROBED_BYTES = 1 << 20
_CONTAINER = re.compile(
    rb"(?s)....(ftyp|moov|mdat|styp|moof|wide|free)|RIFF|\x1a\x45\xdf\xa3|FLV\x01|OggS|nut/|DKIF"
    rb"|\x30\x26\xb2\x75|\0\0\x01\xba|YUV4MPEG|\x06\x0e\x2b\x34"
)
_ZERO_RUN = 8  # bytes, which coded data seldom has by chance


def starts_as_container(data: FileBytes) -> bool:
    """Such a file may carry one of another kind, as an attachment."""
    return bool(_CONTAINER.match(data[:8]))


def opens(data: FileBytes, demuxer: str) -> bool:
    """Tell whether FFmpeg reads its header. Then it was refused for what it holds."""
    try:
        with open_bytes(Patchwork(data, [range(len(data))], ""), demuxer):
            return True
    except av.FFmpegError:
        return False


def is_zeroed(data: FileBytes, at: int) -> bool:
    return data[at : at + _ZERO_RUN] == bytes(_ZERO_RUN)


def runs_into_zeros(data: FileBytes, end: int) -> bool:
    """Tell whether a zeroed stretch starts before the `end` of a sample."""
    return is_zeroed(data, max(end - _ZERO_RUN, 0)) and is_zeroed(data, end)


def append(pieces: list[Piece], piece: Piece) -> None:
    """Add a piece, as a part of the last if it goes on from it."""
    last = pieces[-1] if pieces else None
    if isinstance(piece, range) and isinstance(last, range) and last.stop == piece.start:
        pieces[-1] = range(last.start, piece.stop)
    elif piece:
        pieces.append(piece)


def merged(ranges: Iterable[range]) -> list[range]:
    """Return the ranges in order, with those that touch as one."""
    result: list[range] = []
    for each in sorted(filter(None, ranges), key=lambda each: each.start):
        if result and each.start <= result[-1].stop:
            result[-1] = range(result[-1].start, max(each.stop, result[-1].stop))
        else:
            result.append(each)
    return result


def without(ranges: Iterable[range], parts: Iterable[range]) -> list[range]:
    """Return what is left of ranges that are in order."""
    result, taken = [], deque(merged(parts))
    for each in ranges:
        start = each.start
        while taken and taken[0].start < each.stop:
            result.append(range(start, taken[0].start))
            start = max(start, taken[0].stop)
            if start > each.stop:
                break
            taken.popleft()
        result.append(range(start, each.stop))
    return list(filter(None, result))
