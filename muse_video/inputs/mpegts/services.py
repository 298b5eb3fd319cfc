"""What the PAT, the PMTs and the SDT at the start of a transport stream say of its programmes."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from muse_video.inputs.mpegts.sections import PAT, PMT, SectionReader, listed_in, low_bits
from muse_video.inputs.mpegts.sync import PAT_PID

_log = logging.getLogger(__name__)
SDT_PID, SDT = 0x11, 0x42  # and its table_id
_SERVICE_DESCRIPTOR, _TELETEXT_DESCRIPTOR = 0x48, 0x56
_CHARACTER_TABLES = {0x11: "utf-16-be", 0x12: "euc-kr", 0x13: "gb2312", 0x14: "big5", 0x15: "utf-8"}


class Component(NamedTuple):
    """A PMT's entry for one stream."""

    stream_type: int
    descriptors: tuple[bytes, ...]  # each with its tag and length

    @property
    def is_teletext(self) -> bool:
        return any(each[0] == _TELETEXT_DESCRIPTOR for each in self.descriptors)


@dataclass
class Service:
    """One programme.

    Attributes:
        components: By their PIDs.
        descriptors: Those of its PMT that are not a stream's.
        network_pid: Of the NIT, if the PAT names one.
        sdt: What follows the section header in an SDT that lists this service alone.
    """

    number: int
    pmt_pid: int
    pcr_pid: int
    descriptors: tuple[bytes, ...] = ()
    components: dict[int, Component] = field(default_factory=dict)
    transport_stream_id: int = 1
    network_pid: int | None = None
    sdt: bytes = b""

    @property
    def name(self) -> str:
        for each in _descriptors(self.sdt[8:]):
            if each[0] == _SERVICE_DESCRIPTOR and len(each) > 3:
                return _text(each[5 + each[3] :])  # past the provider's name
        return ""

    def __str__(self) -> str:
        return f"programme {self.number}" + (f" ({self.name})" if self.name else "")


def read_services(blocks: Iterable[np.ndarray]) -> list[Service]:
    """Return the programmes that have a PMT, by their numbers."""
    services, sdts = dict[int, Service](), dict[int, bytes]()
    transport_stream_id, network_pid = 1, None
    reader = SectionReader(SDT_PID)
    sections = ((pid, section) for block in blocks for _, pid, section in reader.read(block))
    for pid, section in dict.fromkeys(sections):
        table_id, extension, body = section[0], int.from_bytes(section[3:5]), section[8:-4]
        if table_id == PMT:
            later = read_pmt(pid, section)
            components = services.setdefault(extension, later).components
            components |= {own: c for own, c in later.components.items() if own not in components}
        elif (pid, table_id) == (PAT_PID, PAT):
            transport_stream_id = extension
            network_pid = listed_in(section).get(0, network_pid)
        elif (pid, table_id) == (SDT_PID, SDT):
            network, rest = body[:3], body[3:]
            while len(rest) >= 5:
                entry, rest = rest, _loop(rest[3:])[1]
                sdts.setdefault(int.from_bytes(entry[:2]), network + entry.removesuffix(rest))
    for service in services.values():
        service.transport_stream_id, service.network_pid = transport_stream_id, network_pid
        service.sdt = sdts.get(service.number, b"")
    return [services[number] for number in sorted(services)]


def read_pmt(pid: int, section: bytes) -> Service:
    descriptors, rest = _loop(section[10:-4])
    service = Service(low_bits(section[3:], 16), pid, low_bits(section[8:], 13), descriptors)
    while len(rest) >= 5:
        stream_type, stream_pid = rest[0], low_bits(rest[1:], 13)
        descriptors, rest = _loop(rest[3:])
        service.components[stream_pid] = Component(stream_type, descriptors)
    return service


def announce(taken: Service | None, services: Sequence[Service]) -> None:
    if taken and len(services) > 1:
        advice = "scan --tracks lists them, and --video N takes another"
        _log.warning("%s is taken, of %d programmes; %s", taken, len(services), advice)


def _loop(data: bytes) -> tuple[tuple[bytes, ...], bytes]:
    """Read a 12-bit length and that many bytes of descriptors. Return them, and the rest."""
    end = 2 + low_bits(data, 12)
    return tuple(_descriptors(data[2:end])), data[end:]


def _descriptors(data: bytes) -> Iterator[bytes]:
    while len(data) >= 2 and len(data) >= (size := 2 + data[1]):
        yield data[:size]
        data = data[size:]


def _text(data: bytes) -> str:
    """Decode a DVB string, whose first bytes may select a character table (EN 300 468, annex A)."""
    encoding = "latin-1"
    if data.startswith(b"\x10\0") and len(data) > 2:
        encoding, data = f"iso8859-{data[2]}", data[3:]
    elif data and data[0] < 0x20:
        encoding, data = _CHARACTER_TABLES.get(data[0], f"iso8859-{data[0] + 4}"), data[1:]
    try:
        text = data.decode(encoding, "replace")
    except LookupError:
        text = data.decode("latin-1")
    return "".join(filter(str.isprintable, text)).strip()
