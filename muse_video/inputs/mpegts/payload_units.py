"""Gather a PID's packets into payload units: a PES packet, or a run of sections."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from muse_video.inputs.mpegts.sync import payload_of

START_CODE = b"\0\0\1"
_LARGEST_UNIT = 1 << 20  # bytes, where a PES header gives no length
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass
class PayloadUnit:
    pid: int
    packets: list[bytes] = field(default_factory=list)
    payload: bytearray = field(default_factory=bytearray)

    @property
    def is_pes(self) -> bool:
        return self.payload.startswith(START_CODE)

    @property
    def is_complete(self) -> bool:
        if self.is_pes:
            return 0 < int.from_bytes(self.payload[4:6]) <= len(self.payload) - 6
        spans = list(section_spans(self.payload))
        return bool(spans) and spans[-1].stop <= len(self.payload)

    @property
    def may_end(self) -> bool:
        """Where the next one starts. A section can go on there, before the pointer_field's mark."""
        return not (self.is_pes and any(self.payload[4:6]))


class UnitAssembler:
    """Leaves out the units that have lost a packet."""

    def __init__(self) -> None:
        self._open: dict[int, PayloadUnit] = {}
        self._last: dict[int, bytes] = {}

    def feed(self, pid: int, packet: bytes) -> Iterator[PayloadUnit]:
        """Take a packet with a clear payload, and yield the units that it ends."""
        last, self._last[pid] = self._last.get(pid), packet
        unit = self._open.pop(pid, None)
        if packet == last:  # a duplicate
            self._open |= {pid: unit} if unit else {}
            return
        if last and (packet[3] - last[3]) % 16 != 1:
            unit = None
        if packet[1] & 0x40:  # payload_unit_start_indicator
            if unit and unit.may_end:
                yield unit
            unit = PayloadUnit(pid)
        if not unit:
            return
        unit.packets.append(packet)
        unit.payload += payload_of(packet)
        if unit.is_complete:
            yield unit
        elif len(unit.payload) < _LARGEST_UNIT:
            self._open[pid] = unit

    def flush(self) -> Iterator[PayloadUnit]:
        return (unit for unit in self._open.values() if unit.is_pes and unit.may_end)


def section_spans(payload: bytes | bytearray) -> Iterator[slice]:
    """Yield where each section lies that starts in a unit. The last may reach beyond it."""
    at = 1 + payload[0] if payload else 0
    while at < len(payload) and payload[at] != 0xFF:
        size = 3 + int.from_bytes(payload[at + 1 : at + 3]) % (1 << 12)
        yield slice(at, at + size)
        at += size


def crc_of(data: bytes | bytearray) -> bytes:
    """MPEG's CRC-32 is zlib's with all bits reversed. That of an intact section is zero."""
    reflected = zlib.crc32(data.translate(_REVERSED_BITS)) ^ 0xFFFFFFFF
    return reflected.to_bytes(4, "little").translate(_REVERSED_BITS)
