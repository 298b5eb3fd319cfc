"""Compressed video on its way to the decoder."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import av
import numpy as np

from muse_video.decoding.bits import START_CODE
from muse_video.frame import MACROBLOCK


class Stamp(NamedTuple):
    """What the container says about a picture. Times are in seconds."""

    pts: Fraction | None = None
    dts: Fraction | None = None
    hidden: bool = False  # an edit list skips it


class Chunk(NamedTuple):
    """Consecutive bytes of a stream of start codes."""

    data: bytes
    stamp: Stamp | None = None  # set where a packet starts
    after_gap: bool = False


class Unit(NamedTuple):
    """What stands between two start codes: a NAL unit, or an MPEG-2 header or slice."""

    data: bytes
    stamp: Stamp | None = None
    after_gap: bool = False
    cut: bool = False  # a gap took what followed, which may have been part of this unit


class Slice(NamedTuple):
    data: bytes
    address: int  # of its first coding unit, in raster order
    field: int | None = None  # 0 top, 1 bottom, None for a frame
    cut: bool = False
    headers: tuple[bytes, ...] = ()  # the other units that come before it


@dataclass(eq=False)
class CodedPicture:
    """One frame: its slices, or for a codec whose syntax is not read, its packet."""

    slices: list[Slice] = field(default_factory=list)
    packet: av.Packet | None = None
    stamp: Stamp = field(default_factory=Stamp)
    position: float | None = None  # in display order, in frames
    sequence: int = 0  # counts the restarts of the codec's picture count
    reference: bool = True
    intra: bool = False
    entry_point: bool = False  # decoding can start here
    interlaced: bool = False
    missing: bool = False  # it never arrived; any slices only make the decoder allocate it
    near_gap: bool = False
    unit: tuple[int, int] = (MACROBLOCK, MACROBLOCK)  # a coding unit's height and width, in a frame
    vector_size: int | None = None  # in HEVC, if later pictures predict from this one's vectors
    lost_vectors: np.ndarray | None = None  # then, the 16x16 blocks that lost theirs
    crop: tuple[int, int] = (0, 0)  # top and left
    absent: list[Slice] = field(default_factory=list)  # the stand-ins among `slices`
    seconds: float = 0.0  # spent on concealing it
    parameter_sets: bytes = b""  # all those in force, for a decoder that starts here
    primer: Callable[[], list[bytes]] | None = None  # packets that let a new decoder parse it
    stand_in: Callable[[], list[Slice]] | None = None  # what to decode if it is rejected

    @cached_property
    def pieces(self) -> list[Slice]:
        """The slices, or the packet as if it were one."""
        return self.slices or [Slice(bytes(self.packet or b""), 0)]

    def packets(self, first: bool = False) -> list[av.Packet]:
        """Return a packet for the frame, or for each field. The `first` needs parameter sets."""
        if self.packet is not None:
            return [self.packet]
        one = list(takewhile(lambda piece: piece.field == self.slices[0].field, self.slices))
        parts = self.parameter_sets * first + join_slices(one), join_slices(self.slices[len(one) :])
        return [to_packet(part) for part in parts if part]


def join_units(units: Iterable[bytes]) -> bytes:
    return b"".join(part for unit in units for part in (START_CODE, unit))


def join_slices(slices: Iterable[Slice]) -> bytes:
    return join_units(unit for piece in slices for unit in (*piece.headers, piece.data))


def to_packet(data: bytes) -> av.Packet:
    packet: av.Packet = av.Packet(len(data))  # unlike Packet(data), this has FFmpeg's padding
    packet.update(data)
    return packet
