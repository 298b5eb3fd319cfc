"""Sequence and picture headers (ITU-T H.262, clause 6.2), read and written."""

from dataclasses import dataclass, field, replace

from muse_video.decoding.bits import BadSyntax, Reader, pack, require, u
from muse_video.decoding.coded import Slice

PICTURE, LAST_SLICE, USER_DATA, SEQUENCE, EXTENSION, GROUP = 0x00, 0xAF, 0xB2, 0xB3, 0xB5, 0xB8
INTRA, P, B = 1, 2, 3
_SEQUENCE_EXTENSION, _PICTURE_EXTENSION = 1, 8
_FRAME = 3
UNUSED_RANGE = 15


@dataclass(frozen=True)
class Coding:
    """A picture's header and coding extension."""

    sequence: tuple[bytes, ...]
    columns: int
    count: int  # temporal_reference
    kind: int
    ranges: tuple[int, ...] = (UNUSED_RANGE,) * 4  # f_code: forward and backward, x and y
    precision: int = 0
    structure: int = _FRAME
    flags: int = 0  # from top_field_first to progressive_frame
    after_group: bool = False
    serial: int = 0

    @property
    def interlaced(self) -> bool:
        return not self.flags & 1

    def stand_in(self) -> Slice:
        """Return an intra frame with this count, and a slice that fails at once."""
        intra = replace(self, kind=INTRA, ranges=(UNUSED_RANGE,) * 4)
        parity = None if self.structure == _FRAME else self.structure - 1
        return Slice(b"\1\0\xff\xff\xff", 0, parity, headers=intra.units())

    def as_frame(self) -> "Coding":
        return replace(self, structure=_FRAME)

    def units(self) -> tuple[bytes, ...]:
        header = u(PICTURE, 8) + u(self.count, 10) + u(self.kind, 3) + u(0xFFFF, 16)
        extension = (
            u(EXTENSION, 8) + u(_PICTURE_EXTENSION, 4) + "".join(u(r, 4) for r in self.ranges)
        )
        extension += u(self.precision, 2) + u(self.structure, 2) + u(self.flags, 9)
        return pack(header + "0111" * (self.kind - 1) + "0"), pack(extension + "0")


@dataclass(frozen=True)
class Header:
    """A slice. Those that outlived their picture's header carry the last one seen."""

    coding: Coding
    orphaned: bool
    address: int = field(compare=False)

    @property
    def picture(self) -> "Header":
        return self

    @property
    def intra(self) -> bool:
        return self.coding.kind == INTRA and not self.orphaned

    @property
    def field(self) -> int | None:
        return None if self.coding.structure == _FRAME else self.coding.structure - 1


class Parser:
    def __init__(self) -> None:
        self._sequence: tuple[bytes, ...] = ()
        self._columns = self._rows = self._serial = 0
        self._opened: Coding | None = None  # a header that waits for its extension
        self._coding: Coding | None = None
        self._after_group = self._orphaned = False
        self._addresses = [-1, -1]  # of the last two slices

    def read(self, unit: bytes) -> Header | None:
        code, bits = unit[0], Reader(unit[1:12])
        if PICTURE < code <= LAST_SLICE:
            return self._read_slice(code - 1, bits)
        require(code in (PICTURE, USER_DATA, SEQUENCE, EXTENSION, GROUP))
        if code == SEQUENCE:
            width, height = bits.u(12), bits.u(12)
            require(width and height)
            self._sequence, self._columns, self._rows = (unit,), -(-width // 16), height // 16 + 2
        elif code == GROUP:
            self._after_group = True
        elif code == PICTURE:
            count, kind = bits.u(10), bits.u(3)
            require(self._sequence and INTRA <= kind <= B)
            self._serial += 1
            self._opened = Coding(
                self._sequence,
                self._columns,
                count,
                kind,
                after_group=self._after_group,
                serial=self._serial,
            )
        elif code == EXTENSION:
            self._read_extension(unit, bits)
        return None

    def _read_extension(self, unit: bytes, bits: Reader) -> None:
        kind = bits.u(4)
        if kind == _SEQUENCE_EXTENSION:
            self._sequence = (*self._sequence[:1], unit)
        elif kind == _PICTURE_EXTENSION:
            if not self._opened:
                raise BadSyntax
            ranges, precision, structure = tuple(bits.u(4) for _ in range(4)), bits.u(2), bits.u(2)
            require(structure)
            self._coding = replace(
                self._opened,
                ranges=ranges,
                precision=precision,
                structure=structure,
                flags=bits.u(9),
            )
            self._opened, self._addresses = None, [-1, -1]
            self._after_group = self._orphaned = False

    def _read_slice(self, row: int, bits: Reader) -> Header:
        if not self._coding or row >= self._rows:
            raise BadSyntax
        require(bits.u(5))  # quantiser_scale_code
        while bits.flag():
            bits.u(8)
        address = row * self._columns + min(_read_column(bits), self._columns - 1)
        before_last, last = self._addresses
        if before_last < address <= last and not self._opened:
            raise BadSyntax  # this or the last slice has a damaged start code
        if address <= last or self._opened:
            self._serial += 1
            self._coding = replace(self._coding, serial=self._serial)
            self._opened, self._orphaned, last = None, True, -1
        self._addresses = [last, address]
        return Header(self._coding, self._orphaned, address)


def _read_column(bits: Reader) -> int:
    """Decode the first macroblock_address_increment (table B-1), less one."""
    column = 0
    while True:
        zeros = 0
        while not bits.flag():
            zeros += 1
        if zeros == 7:  # an escape
            bits.u(3)
            column += 33
        elif zeros < 4:
            return column + (2 * zeros - bits.u(1) if zeros else 0)
        elif zeros == 4:
            return column + (8 - bits.u(1) if bits.flag() else 12 - bits.u(2))
        elif zeros == 5:
            if bits.flag():
                return column + 14 - bits.u(1)
            code = bits.u(3)
            return column + (22 - code if code >= 2 else 24 - 2 * code - bits.u(1))
        else:
            require(zeros == 6)
            return column + (32 - bits.u(3) if bits.flag() else 33)
