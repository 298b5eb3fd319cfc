"""Split H.264, HEVC and MPEG-2 video into units, whatever container it came in."""

from collections.abc import Iterable, Iterator

import av

from muse_video.decoding.bits import START_CODE
from muse_video.decoding.coded import Chunk, Stamp, Unit
from muse_video.decoding.transport import read_chunks
from muse_video.media.source import Source

_MAX_UNIT_BYTES = 1 << 28


def read_units(source: Source) -> Iterator[Unit]:
    length_size, parameter_sets = read_configuration(source.codec, source.extradata)
    yield from map(Unit, parameter_sets)
    if source.format == "mpegts":
        with source.path.open("rb") as file:
            yield from split(read_chunks(file, source.stream_id))
    elif not length_size:
        yield from split(Chunk(bytes(p), stamp_of(p, source)) for p in source.packets())
    else:
        for packet in source.packets():
            if packet.has_sidedata("new_extradata"):
                extradata = bytes(packet.get_sidedata("new_extradata"))
                yield from map(Unit, read_configuration(source.codec, extradata)[1])
            yield from split_sized(bytes(packet), length_size, stamp_of(packet, source))


def stamp_of(packet: av.Packet, source: Source) -> Stamp:
    if not source.has_timestamps:
        return Stamp()
    pts, dts = (None if t is None else t * source.time_base for t in (packet.pts, packet.dts))
    if source.format == "avi":  # it stores decoding times only, and FFmpeg guesses the others
        pts = None if source.reorder_depth else dts
    return Stamp(pts, dts, packet.is_discard)


def split(chunks: Iterable[Chunk]) -> Iterator[Unit]:
    """Yield the units between start codes. What lies between a gap and the next one is dropped."""
    buffer = bytearray()
    opened: Unit | None = None  # the unit whose bytes are in the buffer
    stamp: Stamp | None = None
    after_gap = False
    for chunk in chunks:
        if chunk.after_gap or len(buffer) > _MAX_UNIT_BYTES:
            if opened and buffer:
                yield opened._replace(data=bytes(buffer), cut=True)
            buffer.clear()
            opened, stamp, after_gap = None, None, True
        stamp = chunk.stamp or stamp
        searched, start = max(len(buffer) - 2, 0), 0
        buffer += chunk.data
        while (found := buffer.find(START_CODE, searched)) >= 0:
            if opened and found > start:
                yield opened._replace(data=bytes(buffer[start:found]))
            opened, stamp, after_gap = Unit(b"", stamp, after_gap), None, False
            searched = start = found + len(START_CODE)
        del buffer[: start if opened else -2]
    if opened and buffer:
        yield opened._replace(data=bytes(buffer), cut=True)  # the file may be cut short


def split_sized(data: bytes, length_size: int, stamp: Stamp | None) -> Iterator[Unit]:
    """Yield the units of a packet in which each has its length before it."""
    at = 0
    while at + length_size < len(data):
        start = at + length_size
        at = start + int.from_bytes(data[at:start])
        # No intact unit holds a start code, so one marks damage, and would confuse the decoder.
        unit, forbidden, _ = data[start:at].partition(START_CODE)
        if unit:
            yield Unit(unit, stamp, cut=at > len(data) or bool(forbidden))
            stamp = None


def read_configuration(codec: str, extradata: bytes) -> tuple[int, list[bytes]]:
    """Return the size of a unit's length field (0 with start codes), and the parameter sets."""
    if not extradata.startswith(b"\1") or len(extradata) < (7 if codec == "h264" else 23):
        return 0, [unit for unit in extradata.split(START_CODE)[1:] if unit]
    units: list[bytes] = []

    def take(at: int, count: int) -> int:
        for _ in range(min(count, len(extradata))):
            size = int.from_bytes(extradata[at : at + 2])
            units.append(extradata[at + 2 : at + 2 + size])
            at += 2 + size
        return at

    if codec == "h264":
        at = take(6, extradata[5] & 31)
        take(at + 1, int.from_bytes(extradata[at : at + 1]))
    else:
        at = 23
        for _ in range(extradata[22]):
            at = take(at + 3, int.from_bytes(extradata[at + 1 : at + 3]))
    return (extradata[4 if codec == "h264" else 21] & 3) + 1, [unit for unit in units if unit]
