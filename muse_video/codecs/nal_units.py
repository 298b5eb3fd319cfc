"""Split a track into NAL units. MPEG-2's headers and slices are framed alike, and count as such."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from muse_video.codecs.bits import START_CODE
from muse_video.packet import Packet, Timestamps

_MAX_BYTES = 1 << 26


class NalUnit(NamedTuple):
    data: bytes  # empty where `prefix` belongs to no unit
    prefix: bytes = START_CODE  # or its length field
    timestamps: Timestamps | None = None  # on the first that starts in a packet
    after_gap: bool = False
    truncated: bool = False  # a gap took what followed, which may have been part of it
    out_of_band: bool = False  # from the container's header, so no part of the track
    aligned: bool = True  # if it has timestamps, whether their packet starts with it


def split_byte_stream(packets: Iterable[Packet]) -> Iterator[NalUnit]:
    """Yield what stands between start codes (Annex B), wherever the packets end."""
    buffer = bytearray()  # from a start code on, unless a gap took that
    timestamps: Timestamps | None = None  # of the unit in the buffer
    upcoming: Timestamps | None = None
    after_gap = aligned = False
    for packet in packets:
        if packet.after_gap or len(buffer) > _MAX_BYTES:
            if buffer:
                yield _unit(bytes(buffer), timestamps, after_gap, aligned, truncated=True)
            buffer.clear()
            timestamps, upcoming, after_gap = None, None, True
        boundary, start = len(buffer), 0
        buffer += packet.data
        found = buffer.find(START_CODE, max(boundary - 2, 0))
        waiting = packet.timestamps
        while found >= 0:
            if found > start:
                unit = _unit(bytes(buffer[start:found]), timestamps, after_gap, aligned)
                after_gap &= not unit.data
                yield unit
            aligned = boundary <= found <= boundary + 1  # after a zero_byte, or without
            if waiting and found >= boundary:
                upcoming, waiting = waiting, None
            timestamps, upcoming, start = upcoming, None, found
            found = buffer.find(START_CODE, found + len(START_CODE))
        upcoming = waiting or upcoming
        del buffer[:start]
        if packet.ends_nal_unit and buffer:
            yield _unit(bytes(buffer), timestamps, after_gap, aligned)
            buffer.clear()
            timestamps, after_gap = None, False
    if buffer:  # the file may be cut
        yield _unit(bytes(buffer), timestamps, after_gap, aligned, truncated=True)


def _unit(
    data: bytes,
    timestamps: Timestamps | None,
    after_gap: bool,
    aligned: bool,
    truncated: bool = False,
) -> NalUnit:
    if not data.startswith(START_CODE):
        return NalUnit(b"", data, timestamps, after_gap)
    content = data[len(START_CODE) :]
    return NalUnit(content, START_CODE, timestamps, after_gap, truncated, aligned=aligned)


def split_sample(packet: Packet, length_size: int) -> Iterator[NalUnit]:
    """Yield the units of a packet in which each has its length before it (ISO/IEC 14496-15)."""
    timestamps, after_gap = packet.timestamps, packet.after_gap
    for unit in _length_prefixed(packet.data, length_size):
        yield unit._replace(timestamps=timestamps, after_gap=after_gap)
        timestamps, after_gap = None, False


def split_any(picture: bytes, length_size: int) -> Iterator[NalUnit]:
    packet = Packet(0, picture)
    return split_sample(packet, length_size) if length_size else split_byte_stream([packet])


def _length_prefixed(data: bytes, length_size: int) -> Iterator[NalUnit]:
    at = 0
    while at < len(data):
        start = at + length_size
        length = int.from_bytes(data[at:start])
        if at == 0 and _is_byte_stream(data):
            length = len(data) - start
        if not length:
            yield NalUnit(b"", data[at:])
            return
        # A start code inside a unit is either such a muxer's, or damage that ends the unit.
        parts = data[start : start + length].split(START_CODE)
        for number, part in enumerate(parts):
            truncated = number < len(parts) - 1 or start + length > len(data)
            yield NalUnit(part, START_CODE if number else data[at:start], truncated=truncated)
        at = start + length


def _is_byte_stream(sample: bytes) -> bool:
    """Some muxers forget to convert a sample. Then no length follows its first "unit"."""
    return sample.startswith(b"\0" + START_CODE) and int.from_bytes(sample[5:9]) > len(sample)


class Configuration(NamedTuple):
    """What a track's extradata says."""

    length_size: int  # of each unit's length field; 0 where units have start codes
    parameter_sets: list[bytes]

    @classmethod
    def of_byte_stream(cls, extradata: bytes) -> "Configuration":
        return cls(0, split_packet(extradata))


def read_array(record: bytes, at: int, count: int) -> tuple[list[bytes], int]:
    """Return `count` units with 16-bit lengths from an avcC or hvcC record, and where they end."""
    units: list[bytes] = []
    for _ in range(min(count, len(record) - at)):
        end = at + 2 + int.from_bytes(record[at : at + 2])
        units += filter(None, record[at + 2 : end].split(START_CODE))
        at = end
    return units, at


def write_array(units: Iterable[bytes]) -> bytes:
    return b"".join(len(unit).to_bytes(2) + unit for unit in units)


def split_packet(data: bytes) -> list[bytes]:
    """Return the units of an intact packet with start codes."""
    return [unit for unit in data.split(START_CODE)[1:] if unit]


def join_nal_units(units: Iterable[bytes]) -> bytes:
    return b"".join(part for unit in units for part in (START_CODE, unit))
