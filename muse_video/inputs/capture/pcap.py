"""Read the records of a pcap or pcapng file.

dpkt's readers are not used: they trust any length, hide that a packet was truncated, and give
every interface of a pcapng file the link type of the first.
"""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

_PCAP_ORDERS = {
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
}
_SECTION_HEADER = b"\n\r\r\n"
_SECTION_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_INTERFACE_DESCRIPTION, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6  # Block Type
_IF_TSRESOL = 9
_LONGEST_RECORD = 1 << 24
_PCAP_VERSION = 2

Read = Callable[[int], bytes]  # gives fewer bytes only at the end


class Record(NamedTuple):
    time: float
    link_type: int
    data: bytes
    truncated: bool  # by the snapshot length


class BrokenCapture(Exception):
    """No more records can be read. The message completes "the capture is"."""


def is_capture(head: bytes) -> bool:
    if head[:4] in _PCAP_ORDERS:
        order, _ = _PCAP_ORDERS[head[:4]]
        return head[4:6] == struct.pack(order + "H", _PCAP_VERSION)
    return head.startswith(_SECTION_HEADER) and head[8:12] in _SECTION_ORDERS


def read_records(read: Read) -> Iterator[Record]:
    """Read a file that `is_capture`."""
    magic = read(4)
    try:
        yield from _pcap(read, magic) if magic in _PCAP_ORDERS else _pcapng(read, magic)
    except (struct.error, IndexError, KeyError):
        raise BrokenCapture("corrupt: a block cannot be read") from None


def _exactly(read: Read, size: int) -> bytes:
    if not 0 <= size <= _LONGEST_RECORD:
        raise BrokenCapture("corrupt: a record has an impossible length")
    if len(data := read(size)) < size:
        raise BrokenCapture("truncated: it ends within a record")
    return data


def _pcap(read: Read, magic: bytes) -> Iterator[Record]:
    order, tick = _PCAP_ORDERS[magic]
    (link_type,) = struct.unpack(order + "16xI", _exactly(read, 20))
    while header := read(16):
        header += _exactly(read, 16 - len(header))
        seconds, ticks, captured, original = struct.unpack(order + "4I", header)
        data = _exactly(read, captured)
        yield Record(seconds + ticks * tick, link_type & 0xFFFF, data, captured < original)


def _pcapng(read: Read, magic: bytes) -> Iterator[Record]:
    interfaces: list[tuple[int, float]] = []  # the link type and the tick of each
    order, time, start = "<", 0.0, magic
    while start:
        start += _exactly(read, 12 - len(start))  # no block is shorter
        if start.startswith(_SECTION_HEADER):
            order, interfaces = _SECTION_ORDERS[start[8:]], []
        block_type, length = struct.unpack_from(order + "2I", start)
        body = (start[8:] + _exactly(read, length - 12))[:-4]
        if block_type == _INTERFACE_DESCRIPTION:
            interfaces.append((struct.unpack_from(order + "H", body)[0], _tick(body[8:], order)))
        elif block_type == _ENHANCED_PACKET:
            interface, high, low, captured, original = struct.unpack_from(order + "5I", body)
            link_type, tick = interfaces[interface]
            time = (high << 32 | low) * tick
            yield Record(time, link_type, body[20 : 20 + captured], captured < original)
        elif block_type == _SIMPLE_PACKET:
            (original,) = struct.unpack_from(order + "I", body)
            yield Record(time, interfaces[0][0], body[4 : 4 + original], len(body) - 4 < original)
        start = read(12)


def _tick(options: bytes, order: str) -> float:
    at = 0
    while at + 4 < len(options):
        code, length = struct.unpack_from(order + "2H", options, at)
        if code == _IF_TSRESOL:
            is_binary, exponent = divmod(options[at + 4], 128)
            return float((2 if is_binary else 10) ** -exponent)
        at += 4 + length + -length % 4
    return 1e-6
