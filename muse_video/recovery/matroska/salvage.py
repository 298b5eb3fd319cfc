"""Get back the last block of a hole, if only its header is damaged."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.matroska.blocks import Block
from muse_video.recovery.signature import Signature

_NEIGHBOURS = 64  # blocks on either side
_ROUNDING = 2  # ticks
_LONGEST_SEARCH = 1 << 20  # bytes
_BODY_HEADER = 4  # the track number, the time and the flags


def salvaged(
    data: FileBytes,
    hole: range,
    before: Sequence[Block],
    after: Sequence[Block],
    step: Callable[[int], float],
    frames: Mapping[int, Sequence[range]],
) -> Block | None:
    """`before` and `after` are the blocks around the hole, and `frames` some of each track's."""
    before, after = before[-_NEIGHBOURS:], after[:_NEIGHBOURS]
    slots = list(_empty_slots(before, after, step))
    signatures = {track: Signature(data, frames[track]) for track in {slot[0] for slot in slots}}
    candidates = [*_by_remnant(data, hole, before, slots), *_by_rhythm(hole, before, slots, step)]
    for track, time, flags, start, payload in candidates:
        if signatures[track].fits(range(payload, hole.stop)):
            return Block(start, hole.stop, track, time, flags, payload, hole.stop, is_whole=False)
    return None


def _empty_slots(
    before: Sequence[Block], after: Sequence[Block], step: Callable[[int], float]
) -> Iterator[tuple[int, int]]:
    """Yield the track and the time of each block that should precede one, but is not there."""
    for block in (*before[-_NEIGHBOURS // 4 :], *after[: _NEIGHBOURS // 2]):
        period = step(block.track)
        time = round(block.time - period)
        times = (each.time for each in (*before, *after) if each.track == block.track)
        is_writable = block.track < 127 and abs(time) < (1 << 15) - _ROUNDING
        if period and is_writable and all(abs(each - time) > period / 2 for each in times):
            yield block.track, time


def _by_remnant(
    data: FileBytes, hole: range, before: Sequence[Block], slots: Sequence[tuple[int, int]]
) -> Iterator[tuple[int, int, int, int, int]]:
    """A broken stretch may end inside a header, and leave the time and the flags."""
    # If bytes were taken out, the block before claims some of this one's.
    start = max(before[-1].payload if before else hole.start, hole.stop - _LONGEST_SEARCH)
    window = data[start : hole.stop]
    for track, usual in slots:
        for time in range(usual - _ROUNDING, usual + _ROUNDING + 1):
            numbers = bytes([0x80 | track]) + (b"\0" if time else b"")  # it may be zeroed too
            fields = re.escape(numbers), re.escape(time.to_bytes(2, signed=True))
            remnant = b"[%s]%s[\0\x80]" % fields
            for found in re.finditer(remnant, window):
                yield track, time, found[0][-1], start + found.start(), start + found.end()


def _by_rhythm(
    hole: range,
    before: Sequence[Block],
    slots: Sequence[tuple[int, int]],
    step: Callable[[int], float],
) -> Iterator[tuple[int, int, int, int, int]]:
    """If one block is missing, the hole is that block. Writers use the shortest size field."""
    if len(slots) != 1:
        return
    ((track, time),) = slots
    earlier = [each.time for each in before if each.track == track]
    if earlier and time - max(earlier) < 1.5 * step(track):
        length = next(n for n in range(1, 9) if len(hole) - 1 - n < (1 << 7 * n) - 1)
        yield track, time, 0, hole.start, hole.start + 1 + length + _BODY_HEADER
