"""Marker segments, and how a scan's MCUs cover the picture."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import cv2
import numpy as np

from muse_video.codecs.bits import BadSyntax, require
from muse_video.frame import MAX_PIXELS

SOI, EOI = b"\xff\xd8", b"\xff\xd9"
DHT, SOS, DQT, DRI = 0xC4, 0xDA, 0xDB, 0xDD
DC, AC = 0, 1  # the classes of Huffman tables

_SEQUENTIAL_HUFFMAN = 0xC0, 0xC1
_OTHER_SOF = frozenset(range(0xC2, 0xD0)) - {DHT, 0xC8, 0xCC} | {0xF7}  # the last is JPEG-LS
_MOST_BLOCKS = 12  # in an MCU; the standard allows 10, and decoders more
_MARKER = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])")  # of a segment with a length
_SCAN_END = re.compile(rb"\xff(?:\xd9|\xd8\xff)")
_RST = re.compile(rb"\xff([\xd0-\xd7])")

Tables = dict[tuple[int, int], bytes]  # by their marker and first byte


class OtherProcess(Exception):
    """A JPEG that is not one sequential Huffman scan of 8-bit samples: a progressive one, say."""


class Component(NamedTuple):
    identifier: int
    across: int  # blocks in an MCU
    down: int
    quantisation: bytes  # each table as it is in its segment
    dc_table: bytes
    ac_table: bytes

    @property
    def steps(self) -> np.ndarray:
        """The quantisation table, in zigzag order."""
        dtype = ">u2" if self.quantisation[0] >> 4 else "u1"
        return np.frombuffer(self.quantisation[1:], dtype).astype(np.float32).clip(min=1)


@dataclass(frozen=True)
class Header:
    """`segments` are all before the scan that are not tables, DRI or SOS."""

    segments: tuple[bytes, ...]
    height: int
    width: int
    components: tuple[Component, ...]
    restart_interval: int

    @cached_property
    def sampling(self) -> tuple[int, int]:
        """The most blocks that a component has down and across an MCU."""
        return max(c.down for c in self.components), max(c.across for c in self.components)

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of MCUs."""
        return -(-self.height // (8 * self.sampling[0])), -(-self.width // (8 * self.sampling[1]))

    @property
    def mcus(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def interval(self) -> int:
        """The MCUs from one reset of the DC predictions to the next."""
        return min(self.restart_interval or self.mcus, self.mcus)

    @property
    def intervals(self) -> int:
        return -(-self.mcus // self.interval)

    @cached_property
    def block_components(self) -> list[int]:
        """The component of each block of an MCU."""
        return [n for n, c in enumerate(self.components) for _ in range(c.across * c.down)]

    @cached_property
    def block_ranges(self) -> list[slice]:
        """The blocks of an MCU that each component has."""
        starts = [self.block_components.index(n) for n in range(len(self.components))]
        return list(map(slice, starts, [*starts[1:], None]))

    @property
    def plane_shapes(self) -> list[tuple[int, int]]:
        down, across = self.sampling
        return [
            (-(-self.height * c.down // down), -(-self.width * c.across // across))
            for c in self.components
        ]

    def write(self) -> bytes:
        """Return all that comes before the entropy-coded data, with every table spelt out."""
        huffman = {table for c in self.components for table in (c.dc_table, c.ac_table)}
        selectors = b"".join(
            bytes([c.identifier, c.dc_table[0] << 4 | c.ac_table[0] & 15]) for c in self.components
        )
        parts = [
            _segment(DQT, b"".join(sorted({c.quantisation for c in self.components}))),
            *self.segments,
            _segment(DHT, b"".join(sorted(huffman))),
            _segment(DRI, self.restart_interval.to_bytes(2)),
            _segment(SOS, bytes([len(self.components)]) + selectors + b"\0\x3f\0"),
        ]
        return SOI + b"".join(parts)


class Interval(NamedTuple):
    """Entropy-coded data up to a marker."""

    data: bytes
    rst: int | None  # the number, 0 to 7, of the restart marker that ends it


def parse_header(data: bytes, start: int, tables: Tables) -> tuple[Header, int]:
    """Read up to the entropy-coded data, and return where that is. Adds to `tables`."""
    segments: list[bytes] = []
    sof, restart_interval = b"", 0
    while found := _MARKER.search(data, start):
        marker, length = found[1][0], int.from_bytes(data[found.end() : found.end() + 2])
        start = found.end() + length
        require(length >= 2 and start <= len(data))
        body = data[found.end() + 2 : start]
        if marker in _OTHER_SOF:
            raise OtherProcess
        if marker == SOS:
            height, width = int.from_bytes(sof[1:3]), int.from_bytes(sof[3:5])
            components = _components(sof, body, tables)
            require(0 < height * width <= MAX_PIXELS)
            return Header(tuple(segments), height, width, components, restart_interval), start
        if marker in (DHT, DQT):
            _read_tables(marker, body, tables)
        elif marker == DRI:
            restart_interval = int.from_bytes(body[:2])
        else:
            segments.append(data[found.start() : start])
            sof = body if marker in _SEQUENTIAL_HUFFMAN else sof
    raise BadSyntax


def scan_end(data: bytes, start: int) -> int:
    found = _SCAN_END.search(data, start)
    return found.start() if found else len(data)


def split_scan(scan: bytes) -> list[Interval]:
    parts = _RST.split(scan)
    numbers = [*(marker[0] & 7 for marker in parts[1::2]), None]
    # Any marker may have fill bytes before it.
    intervals = [Interval(p.rstrip(b"\xff"), n) for p, n in zip(parts[::2], numbers, strict=True)]
    if len(intervals) > 1 and not intervals[-1].data.strip(b"\0"):  # some end with a marker
        intervals[-2:] = [intervals[-2]._replace(rst=None)]
    return intervals


@cache
def typical_huffman_tables() -> Tables:
    """Return those of Annex K, which Motion JPEG may leave out and libjpeg writes."""
    tables: Tables = {}
    parse_header(cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8))[1].tobytes(), 0, tables)
    return {key: table for key, table in tables.items() if key[0] == DHT}


def _segment(marker: int, body: bytes) -> bytes:
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def _read_tables(marker: int, body: bytes, tables: Tables) -> None:
    while len(body) > 16:
        if marker == DQT:
            size, key = 129 if body[0] >> 4 else 65, body[0] & 15
        else:
            size, key = 17 + sum(body[1:17]), body[0]
            require(sum(count << (15 - n) for n, count in enumerate(body[1:17])) <= 1 << 16)
        require(size <= len(body) and body[0] & 0xEC == 0)
        tables[marker, key], body = body[:size], body[size:]


def _components(sof: bytes, sos: bytes, tables: Tables) -> tuple[Component, ...]:
    require(len(sof) > 6 and len(sof) == 6 + 3 * sof[5] and sos and len(sos) == 4 + 2 * sos[0])
    if sof[0] != 8 or sos[1:-3:2] != sof[6::3]:
        raise OtherProcess
    components = []
    for identifier, factors, tq, td_ta in zip(
        sof[6::3], sof[7::3], sof[8::3], sos[2:-3:2], strict=True
    ):
        across, down = divmod(factors, 16) if sof[5] > 1 else (1, 1)
        keys = (DQT, tq), (DHT, DC << 4 | td_ta >> 4), (DHT, AC << 4 | td_ta & 15)
        require(across and down and all(key in tables for key in keys))
        components.append(Component(identifier, across, down, *(tables[key] for key in keys)))
    if sum(c.across * c.down for c in components) > _MOST_BLOCKS:
        raise OtherProcess
    return tuple(components)
