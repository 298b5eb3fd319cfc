"""Group NAL units into the frames or fields that they belong to, and drop no byte."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar

from muse_video.codecs.access_unit import NO_TIMESTAMPS, AccessUnit, Slice
from muse_video.codecs.bits import BadSyntax, MissingParameterSet
from muse_video.codecs.nal_units import NalUnit
from muse_video.packet import Timestamps

Sps = TypeVar("Sps")
Pps = TypeVar("Pps")

_ZEROED = bytes(8)  # no slice holds a run of zeros, so storage has lost these
_MAX_LOOSE_BYTES = 1 << 24  # that are held while no slice comes


class SliceHeader(Protocol):
    @property
    def address(self) -> int: ...
    @property
    def field(self) -> int | None: ...
    @property
    def intra(self) -> bool: ...
    @property
    def picture(self) -> Hashable:
        """What every slice of one picture has in common."""


class Role(Enum):
    """Where a NAL unit that is no slice belongs."""

    DELIMITER = auto()  # it starts the next picture, which takes its packet's timestamps
    PREFIX = auto()  # to the next slice
    SUFFIX = auto()  # to the last


class Parser(Protocol):
    has_zero_byte: bool  # a zero before a start code is part of it

    def read(self, nal_unit: bytes) -> SliceHeader | Role:
        """Raise BadSyntax to keep the unit from the decoder."""

    def starts_picture(self, nal_unit: bytes) -> bool:
        """Tell, without its parameter sets, whether a slice is the first of a picture."""


class NalParser(Generic[Sps, Pps]):
    """Holds the parameter sets of H.264 or HEVC: parsed, by their ids, and as they arrived."""

    has_zero_byte = True

    def __init__(self) -> None:
        self._sps: dict[int, Sps] = {}
        self._pps: dict[int, Pps] = {}
        self._nal_units: dict[tuple[int, int], bytes] = {}
        self._in_force: tuple[bytes, ...] = ()

    def _keep(self, nal_unit_type: int, identifier: int, nal_unit: bytes) -> None:
        self._nal_units[nal_unit_type, identifier] = nal_unit
        self._in_force = tuple(unit for _, unit in sorted(self._nal_units.items()))


@dataclass(eq=False)
class _Builder:
    timestamps: Timestamps | None = None
    after_gap: bool = False
    unreadable: bool = False
    has_delimiter: bool = False
    data: bytearray = field(default_factory=bytearray)
    slices: list[Slice] = field(default_factory=list)
    preceding: list[bytes] = field(default_factory=list)

    def accepts(self, header: SliceHeader) -> bool:
        if not self.slices or header.picture != self.slices[0].header.picture:
            return False
        if header.address > self.slices[-1].address:
            return True
        # Slices may come in any order, but one that comes again starts another picture.
        return header.address > 0 and all(header.address != s.address for s in self.slices)

    def build(self) -> AccessUnit:
        return AccessUnit(
            bytes(self.data),
            tuple(self.slices),
            self.timestamps or NO_TIMESTAMPS,
            intra=bool(self.slices) and all(each.header.intra for each in self.slices),
            after_gap=self.after_gap,
            unreadable=self.unreadable,
        )


class Grouper:
    def __init__(self, parser: Parser, framed: bool, is_live: bool = False) -> None:
        """In a `framed` track, each packet should hold a picture.

        If it `is_live`, a picture is not held any longer than until the next begins.
        """
        self._parser, self._framed, self._is_live = parser, framed, is_live
        self._moves_zero_byte = parser.has_zero_byte and not framed
        self._held: list[_Builder] = []  # the last two may yet turn out to be one picture
        self._next = _Builder()  # what has come since the last slice
        self._timestamps: Timestamps | None = None  # of a packet, until a picture takes them
        self._has_started, self._packet_is_aligned = False, True
        self._packet_has_slice = self._packet_has_garbage = False

    def group(self, units: Iterable[NalUnit]) -> Iterator[AccessUnit]:
        for unit in units:
            if self._is_live and self._starts_later_picture(unit):
                yield self._held.pop().build()
            self._add(unit)
            while len(self._held) > (1 if self._is_live else 2):
                yield self._held.pop(0).build()
        self._end_packet()
        if self._next.data:
            self._close_without_slices()
        yield from (builder.build() for builder in self._held)

    def _starts_later_picture(self, unit: NalUnit) -> bool:
        if not (self._held and unit.timestamps and unit.aligned):
            return False
        return unit.timestamps.pts != (self._held[-1].timestamps or NO_TIMESTAMPS).pts

    def _add(self, unit: NalUnit) -> None:
        if unit.timestamps:
            self._end_packet()
            self._packet_is_aligned = unit.aligned
        if unit.after_gap:
            self._next.after_gap, self._next.has_delimiter = True, False
            self._next.timestamps = self._timestamps = None
        self._timestamps = unit.timestamps or self._timestamps
        if not unit.out_of_band:
            self._next.data += unit.prefix
            self._next.data += unit.data
        if unit.data:
            self._read(unit)
        else:
            self._packet_has_garbage = True
        if len(self._next.data) > _MAX_LOOSE_BYTES:
            self._next.preceding.clear()
            self._close_without_slices()

    def _read(self, unit: NalUnit) -> None:
        try:
            found = self._parser.read(unit.data)
        except MissingParameterSet:
            self._packet_has_garbage |= unit.truncated
            if self._parser.starts_picture(unit.data):
                self._next.unreadable = self._has_started  # before that, it is a late join
                self._close_without_slices()
                self._next.after_gap |= self._has_started
                self._packet_has_slice |= self._has_started  # so that it is not counted again
            return
        except BadSyntax:
            self._packet_has_garbage = True
            return
        if not isinstance(found, Role):
            self._add_slice(unit, found)
        elif found is Role.SUFFIX and self._follows_slice():
            last = self._held[-1]
            following = (*last.slices[-1].following, unit.data)
            last.slices[-1] = last.slices[-1]._replace(following=following)
            last.data += self._next.data
            self._next.data.clear()
        else:
            self._packet_has_garbage |= unit.truncated
            self._next.preceding.append(unit.data)
            if found is Role.DELIMITER:
                self._next.timestamps, self._timestamps = self._timestamps, None
                self._next.has_delimiter = True

    def _follows_slice(self) -> bool:
        if self._next.preceding or self._next.after_gap or self._timestamps:
            return False
        return bool(self._held and self._held[-1].slices)

    def _add_slice(self, unit: NalUnit, header: SliceHeader) -> None:
        held, arrived = self._held, self._next
        if len(held) == 2 and _interrupts(held[1], held[0], header):
            stray = held.pop()
            arrived.data[:0] = stray.data
            arrived.preceding[:0] = stray.slices[0].preceding
        if not held or not held[-1].accepts(header):
            if self._moves_zero_byte and held and held[-1].data.endswith(b"\0"):
                arrived.data.insert(0, held[-1].data.pop())
            held.append(_Builder(arrived.timestamps))
            # A picture that began in an earlier packet leaves this one's timestamps to the next,
            # unless its muxer is one of those that end each packet with the next delimiter.
            if not arrived.timestamps and (self._packet_is_aligned or not arrived.has_delimiter):
                held[-1].timestamps, self._timestamps = self._timestamps, None
        picture, zeros = held[-1], unit.data.rstrip(b"\0").find(_ZEROED)
        picture.data += arrived.data
        picture.after_gap |= arrived.after_gap
        picture.slices.append(
            Slice(
                unit.data[:zeros] if zeros > 0 else unit.data,
                header.address,
                header.field,
                header,
                unit.truncated or zeros > 0,
                preceding=tuple(arrived.preceding),
            )
        )
        self._next = _Builder()
        self._has_started = self._packet_has_slice = True

    def _end_packet(self) -> None:
        if self._framed and self._packet_has_garbage and not self._packet_has_slice:
            self._next.unreadable = True
            self._close_without_slices()
            self._next.after_gap = True
        self._packet_has_slice = self._packet_has_garbage = False

    def _close_without_slices(self) -> None:
        closed = self._next
        closed.timestamps, self._timestamps = closed.timestamps or self._timestamps, None
        self._held.append(closed)
        self._next = _Builder(after_gap=closed.after_gap, preceding=closed.preceding)


def _interrupts(stray: _Builder, picture: _Builder, header: SliceHeader) -> bool:
    """Tell whether `stray` is a slice of `picture` with a damaged header: `picture` goes on."""
    if len(stray.slices) != 1 or stray.timestamps:
        return False
    return not stray.accepts(header) and picture.accepts(header)
