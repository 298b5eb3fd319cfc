"""Read entropy-coded data through its errors, and write it anew. This is too slow for every frame.

A Huffman decoder that has lost its way soon falls into step again. So what follows an error reads
as the true MCUs, without their place and with an unknown offset to their DC coefficients.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from muse_video.codecs.bits import BadSyntax, pack, u, unpack
from muse_video.codecs.jpeg.syntax import EOI, Header

NO_CODE = b"\xff\0" * 4  # only ones, so a decoder that reads this fails
MARKER = re.compile(rb"\xff[^\0]")

_ZEROED = bytes(48)
_EOB, _ZRL = 0x00, 0xF0
_END_OF_BLOCK, _INVALID = 128, 255  # as steps along the zigzag
_LARGEST_DC_SIZE = 11
_OVERREAD = 8  # bytes
_DC_CODE_LENGTH = 4  # in the table that is written, which has every size


class _Lookup(NamedTuple):
    """For each 16 bits that a symbol may start with."""

    length: np.ndarray  # of the code and the additional bits
    size: np.ndarray  # of the additional bits
    step: np.ndarray  # along the zigzag


@dataclass(frozen=True)
class Mcus:
    """The MCUs that some data reads as, in order.

    Attributes:
        data: Without its stuffed bytes.
        coefficients: (MCU, block, zigzag), quantised. The first of each block is the DC difference.
        ac_bits: (MCU, block, 2), where each block's AC coefficients start and end in `data`.
        errors: For each error, how many MCUs came before it.
        ends_in_step: Less than a byte follows the last whole MCU.
    """

    data: bytes
    coefficients: np.ndarray
    ac_bits: np.ndarray
    errors: list[int]
    ends_in_step: bool

    def __len__(self) -> int:
        return len(self.coefficients)

    def reaches(self, count: int) -> bool:
        """Tell whether so many MCUs come before any error."""
        return min(self.errors, default=len(self)) >= count


def read_mcus(stuffed: bytes, header: Header, wanted: int) -> Mcus:
    """Read all of an interval. After `wanted` MCUs, zero bytes at its end count as padding."""
    data = MARKER.sub(NO_CODE, stuffed).replace(b"\xff\0", b"\xff")
    end, blank = 8 * len(data), 8 * len(data.rstrip(b"\0"))
    windows = _windows(data + b"\xff" * _OVERREAD)
    lookups = [(_lookup(c.dc_table), _lookup(c.ac_table)) for c in header.components]
    blocks = [
        [column.data for t in lookups[n] for column in (t.length, t.step)]
        for n in header.block_components
    ]
    peek = (windows >> 16).data
    symbols: list[int] = []  # where each starts
    errors: list[int] = []
    count = position = last_end = 0
    while position < end and not (count >= wanted and position >= blank):
        kept = len(symbols)
        try:
            position, valid = _read_mcu(peek, position, blocks, symbols)
        except IndexError:  # the table has a code of only ones, which the standard reserves
            position, valid = end, False
        if valid and position <= end:
            count, last_end = count + 1, position
            continue
        del symbols[kept:]
        if end - last_end >= 8 and errors[-1:] != [count]:
            errors.append(count)
        position += 1
    rest = max(blank - last_end, 0) if count >= wanted else end - last_end
    coefficients, ac_bits = _values(np.array(symbols, int), windows, header, count)
    return Mcus(data, coefficients, ac_bits, errors, ends_in_step=rest < 8)


def without_zeroed(scan: bytes, header: Header) -> bytes:
    """Put an error in place of each long run of zeros, unless the tables read it as flat MCUs.

    Otherwise it reads as blocks whose coefficients are all the same, which no picture has.
    """
    if _ZEROED not in scan or all(c.ac_table[17:18] == bytes([_EOB]) for c in header.components):
        return scan
    kept = bytes(_OVERREAD)  # they may be the true data's last, before padding
    return re.sub(_ZEROED + b"+", lambda run: kept + NO_CODE * (run.end() < len(scan)), scan)


def write_image(header: Header, dc: np.ndarray, ac_bits: list[list[str] | None]) -> bytes:
    """Return a JPEG of these DC coefficients and AC codes. An MCU that has no codes is flat."""
    flat = [_code_of(header.components[n].ac_table, _EOB) for n in header.block_components]
    differences = np.empty_like(dc)
    for blocks in header.block_ranges:
        own = dc[:, blocks].clip(-1023, 1023)
        differences[:, blocks] = np.diff(own.ravel(), prepend=0).reshape(own.shape)
    bits = "".join(
        _dc_code(difference) + codes
        for mcu, ac in zip(differences.tolist(), ac_bits, strict=True)
        for difference, codes in zip(mcu, ac or flat, strict=True)
    )
    scan = pack(bits + "1" * (-len(bits) % 8)).replace(b"\xff", b"\xff\0")
    # A decoder keeps its tables for frames that have none, so this one takes a spare place.
    spare = max({0, 1, 2, 3} - {c.dc_table[0] for c in header.components}, default=3)
    counts = [(_LARGEST_DC_SIZE + 1) * (length == _DC_CODE_LENGTH) for length in range(1, 17)]
    table = bytes([spare, *counts, *range(_LARGEST_DC_SIZE + 1)])
    components = tuple(c._replace(dc_table=table) for c in header.components)
    return replace(header, components=components, restart_interval=0).write() + scan + EOI


def ac_codes(mcus: Mcus) -> list[list[str]]:
    """Return the bits of each block's AC coefficients."""
    bits = unpack(mcus.data)
    return [[bits[start:end] for start, end in mcu] for mcu in mcus.ac_bits.tolist()]


def _read_mcu(
    peek: memoryview, position: int, blocks: list[list[memoryview]], symbols: list[int]
) -> tuple[int, bool]:
    """Return where the reading stopped, and whether that is the MCU's end.

    Each block's first symbol is noted as the complement of its position.
    """
    for dc_length, dc_step, ac_length, ac_step in blocks:
        bits = peek[position]
        if dc_step[bits] == _INVALID:
            return position, False
        symbols.append(~position)
        position += dc_length[bits]
        index = 0
        while index < 63:
            bits = peek[position]
            symbols.append(position)
            position += ac_length[bits]
            index += ac_step[bits]
        if 63 < index < _END_OF_BLOCK or index >= _INVALID:
            return position, False
    return position, True


def _values(
    symbols: np.ndarray, windows: np.ndarray, header: Header, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients that the symbols stand for, and the extent of each block's AC."""
    per_mcu, is_dc = len(header.block_components), symbols < 0
    positions, block = np.where(is_dc, ~symbols, symbols), is_dc.cumsum() - 1
    component, window = np.array(header.block_components)[block % per_mcu], windows[positions]
    length, size, step = fields = np.zeros((3, len(symbols)), int)
    for n, each in enumerate(header.components):
        for table, of_class in (each.dc_table, is_dc), (each.ac_table, ~is_dc):
            own = of_class & (component == n)
            fields[:, own] = [column[window[own] >> 16] for column in _lookup(table)]
    bits = (windows[positions + length - size].astype(int) >> 32 - size) & (1 << size) - 1
    values = np.where(2 * bits < 1 << size, bits + 1 - (1 << size), bits)
    index = step.cumsum()
    index -= index[is_dc][block]
    coefficients, coded = np.zeros((count * per_mcu, 64), np.int16), size > 0
    coefficients[block[coded], index[coded]] = values[coded]
    ends = positions + length
    ac_bits = np.stack([ends[is_dc], ends[np.roll(is_dc, -1)]], axis=1)
    return coefficients.reshape(count, per_mcu, 64), ac_bits.reshape(count, per_mcu, 2)


def _windows(data: bytes) -> np.ndarray:
    """Return the 32 bits from each bit on, of which at least the first 25 are right."""
    words = np.ndarray(len(data) - 3, ">u4", data, strides=1).astype(np.uint32)
    return (words[:, None] << np.arange(8, dtype=np.uint32)).ravel()


def _codes(table: bytes) -> Iterator[tuple[int, int, int]]:
    """Yield each symbol with its code and the code's length, as Annex C assigns them."""
    symbols, code = iter(table[17:]), 0
    for length, count in enumerate(table[1:17], 1):
        for _ in range(count):
            yield next(symbols), code, length
            code += 1
        code *= 2


@lru_cache(maxsize=16)
def _lookup(table: bytes) -> _Lookup:
    lookup = _Lookup(*np.zeros((3, 1 << 16), np.uint8))
    lookup.step[:] = _INVALID
    for symbol, code, length in _codes(table):
        run, size = divmod(symbol, 16)
        if table[0] >> 4:
            step = run + 1 if size or symbol == _ZRL else _END_OF_BLOCK if not run else _INVALID
        else:
            step = 0 if symbol <= _LARGEST_DC_SIZE else _INVALID
        span = slice(code << 16 - length, code + 1 << 16 - length)
        lookup.length[span], lookup.size[span], lookup.step[span] = length + size, size, step
    return lookup


def _code_of(table: bytes, wanted: int) -> str:
    for symbol, code, length in _codes(table):
        if symbol == wanted:
            return u(code, length)
    raise BadSyntax


@lru_cache(maxsize=4096)
def _dc_code(difference: int) -> str:
    size = difference.bit_length()
    return u(size, _DC_CODE_LENGTH) + u(difference - (difference < 0), size)
