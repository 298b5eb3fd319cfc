"""One coded picture, on its way to the decoder."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from muse_video.frame import MACROBLOCK
from muse_video.packet import SideData, Timestamps

NO_TIMESTAMPS = Timestamps()
MISSING = "missing picture"  # as a frame's cause


class RandomAccess(Enum):
    """What a decoder that starts at a picture gets right."""

    NONE = "nothing is promised"
    IDR = "everything: the picture starts a closed GOP"
    CRA = "all but the leading pictures: it starts an open GOP"
    RECOVERY_POINT = "everything from a later picture on, which an SEI message names"


class Slice(NamedTuple):
    """A slice, or in a codec whose slices are not read, a whole picture."""

    data: bytes
    address: int = 0  # of its first macroblock or CTU, in coding order
    field: int | None = None  # 0 top, 1 bottom, None in a frame
    header: Any = None  # the codec's own, parsed
    truncated: bool = False  # a gap took what followed, which may have been part of it
    stand_in: bool = False  # written here, in place of one that was lost
    preceding: tuple[bytes, ...] = ()  # the other NAL units that the decoder gets before it
    following: tuple[bytes, ...] = ()


class Geometry(NamedTuple):
    """How slice addresses lie in a frame. Each pair is rows first."""

    ctu_size: tuple[int, int] = (MACROBLOCK, MACROBLOCK)  # or a macroblock's, or a pair's
    crop: tuple[int, int] = (0, 0)  # of the top and the left, in samples
    tiles: tuple[tuple[int, ...], tuple[int, ...]] = ((0,), (0,))  # where each starts, in CTUs


@dataclass(frozen=True, eq=False)
class AccessUnit:
    """A frame, or a pair of fields.

    Attributes:
        data: The bytes that arrived, with their start codes or lengths. Joined, those of all units
            are the track.
        slices: What the decoder gets. Without any, the unit only carries its bytes.
        number: Counts the units that have slices, in decoding order.
        poc: The picture order count, or temporal_reference.
        position: In display order, in frames, where the codec counts that.
        sequence: Counts the restarts of the POC. Positions are exact only within one.
        references: The numbers of the units that it may be predicted from.
        dpb: The numbers of the references that are held after it, where the codec has a DPB.
        decodable_from: The number of the latest unit at which a decoder could start, and be
            promised to get this one right.
        is_reference: Whether later units may be predicted from it.
        intra: Whether the frame, or its first field, has only intra slices.
        leaks_residual: If the decoder fails amid its coefficients, a later block may get those.
        missing: It never arrived; any slices only make the decoder allocate it.
        after_gap: Bytes were lost or unreadable just before it, or within it.
        unreadable: It holds a sample of the container in which no picture can be found.
        parameter_sets: All those in force, for a decoder that starts here.
        dpb_before: For an intra unit, the codec's own model of the DPB, if a join needs that.
        is_context: It belongs to a neighbouring segment, and is only there to be looked at.
        arrival: With a latency, when it was known to be whole, by `time.monotonic`.
    """

    data: bytes = b""
    slices: tuple[Slice, ...] = ()
    timestamps: Timestamps = NO_TIMESTAMPS
    side_data: SideData = ()
    number: int = -1
    poc: int | None = None
    position: float | None = None
    sequence: int = 0
    references: frozenset[int] = frozenset()
    dpb: frozenset[int] = frozenset()
    random_access: RandomAccess = RandomAccess.NONE
    decodable_from: int = 0
    is_reference: bool = True
    intra: bool = False
    interlaced: bool = False
    leaks_residual: bool = False
    missing: bool = False
    after_gap: bool = False
    unreadable: bool = False
    geometry: Geometry = Geometry()  # noqa: RUF009
    parameter_sets: tuple[bytes, ...] = ()
    dpb_before: Any = None
    is_context: bool = False
    arrival: float = 0.0

    @property
    def header(self) -> Any:
        """The header of the first slice."""
        return self.slices[0].header

    @property
    def fields(self) -> list[tuple[Slice, ...]]:
        """The slices of the frame, or of each field."""
        first = tuple(s for s in self.slices if s.field == self.slices[0].field)
        return [part for part in (first, self.slices[len(first) :]) if part]

    @property
    def starts_gop(self) -> bool:
        return self.intra and self.decodable_from == self.number

    def precedes(self, other: "AccessUnit") -> bool:
        """Tell whether it is known to come before another in display order."""
        if self.position is None or other.position is None:
            return False
        return self.position < other.position


def nal_units_of(slices: Iterable[Slice]) -> list[bytes]:
    return [unit for each in slices for unit in (*each.preceding, each.data, *each.following)]


@lru_cache(maxsize=4)
def tile_scan(rows: int, columns: int, tiles: tuple[tuple[int, ...], ...]) -> np.ndarray:
    """Return each CTU's address in coding order: tile by tile, and row by row within each."""
    addresses, start = np.zeros((rows, columns), int), 0
    for top, bottom in pairwise((*tiles[0], rows)):
        for left, right in pairwise((*tiles[1], columns)):
            tile = addresses[top:bottom, left:right]
            tile[...] = start + np.arange(tile.size).reshape(tile.shape)
            start += tile.size
    return addresses
