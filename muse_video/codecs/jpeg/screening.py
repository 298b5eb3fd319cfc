"""Tests that are cheap enough for every frame. What passes them is never read in Python."""

from collections.abc import Sequence

import numpy as np

from muse_video.codecs.codec import Decode
from muse_video.codecs.jpeg.dc_offsets import sudden_offset
from muse_video.codecs.jpeg.huffman import MARKER, NO_CODE, read_mcus
from muse_video.codecs.jpeg.mcu_samples import Picture
from muse_video.codecs.jpeg.syntax import EOI, Header, Interval
from muse_video.frame import Planes

_STANDS_OUT = 1.0  # levels
_MOST_READ = 3  # intervals of a frame


def decode_exactly(header: Header, intervals: Sequence[Interval], decode: Decode) -> Planes | None:
    """Return the picture, if every restart marker is there and no interval runs short."""
    numbers = [n % 8 for n in range(header.intervals - 1)]
    if [each.rst for each in intervals] != [*numbers, None]:
        return None
    if any(MARKER.search(each.data) for each in intervals[:-1]):
        return None
    ends = [*(bytes([0xFF, 0xD0 + n]) for n in numbers), EOI]
    scan = (each.data + NO_CODE + end for each, end in zip(intervals, ends, strict=True))
    return decode(header.write() + b"".join(scan))


def has_surplus(picture: Picture, intervals: Sequence[Interval], decode: Decode) -> bool:
    """Tell whether the decoder has its last MCU before the scan's last byte."""
    data = intervals[-1].data.rstrip(b"\0")
    if not data:
        return False
    changed = data[:-1] + bytes([data[-1] ^ 0xFF]).replace(b"\xff", b"\xff\0")
    planes = decode_exactly(picture.header, [*intervals[:-1], Interval(changed, None)], decode)
    return planes is not None and all(map(np.array_equal, planes, picture.planes))


def looks_wrong(
    picture: Picture, intervals: Sequence[Interval], neighbours: Sequence[Picture], padded: bool
) -> bool:
    """Look for an offset, and read the intervals that end unlike the `neighbours`.

    The last interval is left to `has_surplus`, unless the stream is `padded`.
    """
    header = picture.header
    if not neighbours or not picture.fits(header):
        return False
    if sudden_offset(header, picture.edges, neighbours, clipped=header.interval >= header.grid[1]):
        return True
    if len(intervals) == 1 and not padded:
        return False
    changes = np.min([_change(picture, each) for each in neighbours], axis=0)
    changes -= _change(*neighbours) / 2 if len(neighbours) > 1 else 0
    ends = np.minimum(np.arange(1, len(intervals) + 1) * header.interval, header.mcus)
    sums, reach = np.append(0, changes.cumsum()), min(header.interval, header.grid[1] // 4 + 1)
    scores = (sums[ends] - sums[ends - reach]) / reach
    for n in np.argsort(-scores)[:_MOST_READ]:
        if scores[n] > _STANDS_OUT:
            wanted = ends[n] - n * header.interval
            mcus = read_mcus(intervals[n].data, header, wanted)
            if len(mcus) > wanted and mcus.ends_in_step:
                return True
    return False


def _change(one: Picture, other: Picture) -> np.ndarray:
    return np.abs(one.edges - other.edges).mean(axis=(1, 2))
