"""Program-specific information: the PAT, and the PMT of each programme."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from muse_video.inputs.mpegts.sections import PAT, PMT, SectionReader, listed_in
from muse_video.inputs.mpegts.services import Component, read_pmt

_PRIVATE_DATA = 6  # a stream_type, which one of these descriptors then explains
_IDENTIFYING_TAGS = {0x56, 0x59, 0x6A, 0x7A, 0x7B, 0x7F}


class Programme(NamedTuple):
    number: int
    streams: dict[int, tuple[int, ...]]  # for each PID, its stream_type and identifying tags
    pcr_pid: int | None = None

    def successors(self, later: "Programme") -> dict[int, int]:
        """Return the PID in which each of this programme's streams goes on, if it does."""
        kept = {pid: pid for pid, kind in self.streams.items() if later.streams.get(pid) == kind}
        free = {pid: kind for pid, kind in later.streams.items() if pid not in kept}
        for pid, kind in self.streams.items():
            alike = [other for other in free if free[other] == kind]
            if pid not in kept and alike:
                kept[pid] = alike[0]
                del free[alike[0]]
        return kept

    def updated(self, later: "Programme") -> "Programme":
        """Return a later PMT with the streams that it drops, since they may come back."""
        moved = self.successors(later)
        dropped = {pid: kind for pid, kind in self.streams.items() if pid not in moved}
        return later._replace(streams=dropped | later.streams)


class Tables:
    """Follows the tables of a transport stream."""

    def __init__(self) -> None:
        self._listed: dict[int, set[int]] = {}  # the programmes in each section of the latest PAT
        self._pat_sections = 1
        self._reader = SectionReader()
        self._latest: dict[tuple[int, bytes, int], bytes] = {}  # by table and section_number

    def replaces(self, table: Programme, programme: Programme) -> bool:
        """Tell whether a PMT is a programme's own, or that of the only one left."""
        numbers = set().union(*self._listed.values()) - {0}  # which is the network's table
        is_only = numbers == {table.number} and len(self._listed) == self._pat_sections
        return table.number == programme.number or is_only

    def read(self, packets: np.ndarray) -> Iterator[tuple[int, Programme]]:
        """Yield each PMT that is new or has changed, with the row of the packet that ends it."""
        for row, pid, section in self._reader.read(packets):
            table_id, extension, section_number = section[0], section[3:5], section[6]
            if self._latest.get(key := (table_id, extension, section_number)) == section:
                continue
            if table_id == PAT:
                self._read_pat(section)
            self._latest[key] = section
            if table_id == PMT:
                service = read_pmt(pid, section)
                streams = {own: _kind(each) for own, each in service.components.items()}
                yield row, Programme(service.number, streams, service.pcr_pid)

    def _read_pat(self, section: bytes) -> None:
        section_number, last_section_number = section[6:8]
        if section_number in self._listed or last_section_number + 1 != self._pat_sections:
            self._listed.clear()  # it is a new table
            self._latest.clear()
        self._listed[section_number] = set(listed_in(section))
        self._pat_sections = last_section_number + 1


def _kind(component: Component) -> tuple[int, ...]:
    tags = _IDENTIFYING_TAGS.intersection(each[0] for each in component.descriptors)
    return component.stream_type, *sorted(tags if component.stream_type == _PRIVATE_DATA else ())
