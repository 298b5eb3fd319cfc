"""Write a transport stream as the programme that it came from.

FFmpeg's muxer packs the pictures, sound and subtitles. It cannot write a given descriptor or
section, so its packets pass through here: they get the input's PIDs and tables, and the input's
other streams go in between them.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO

import av
import numpy as np
from av.stream import Stream

from muse_video.inputs.mpegts.opaque import OPAQUE, decodable_pids
from muse_video.inputs.mpegts.services import SDT_PID, Service
from muse_video.inputs.mpegts.sync import PACKET, PAT_PID, payload_of, pids, starts_payload_unit
from muse_video.inputs.source import Source
from muse_video.outputs import transport_packets as syntax
from muse_video.outputs.formats import Format
from muse_video.outputs.muxing import Output, muxer_options
from muse_video.packet import Packet
from muse_video.support.files import STANDARD
from muse_video.timing.timeline import Timeline

_FIRST_PID = 0x200  # of the streams as the muxer writes them, clear of its own tables
_ARRIVAL_STAMP = 4  # bytes before each packet of an M2TS file
_ALIGNED_UNIT = 32  # packets; an M2TS file is a whole number of these
_STDOUT = 1  # its file descriptor
_TICKS = 90000  # a second


class TransportOutput(Output):
    def __init__(self, path: Path, form: Format, source: Source, timeline: Timeline) -> None:
        assert source.tracks.service
        self._service: Service = source.tracks.service
        self._timeline, self._units = timeline, source.spools[OPAQUE]
        self._prefix = _ARRIVAL_STAMP if form.is_m2ts else 0
        self._muxed: list[bytes] = []
        # No Python code runs in the muxer's callback, where Ctrl-C would be lost.
        collector = SimpleNamespace(write=self._muxed.append)
        options = muxer_options(form, source.latency.is_bounded)
        super().__init__(av.open(collector, "w", form.muxer, container_options=options))  # type: ignore[call-overload]
        self._file: BinaryIO = (
            open(_STDOUT, "wb", closefd=False) if path == STANDARD else path.open("wb")  # noqa: SIM115
        )
        self._components = dict(self._service.components)
        self._left_out = decodable_pids(source.tracks)
        self._pids: list[int] = []  # the input's, by the index of the output's stream
        self._counters: Counter[int] = Counter()
        self._next: Packet | None = None
        self._first_pts: int | None = None  # of the video, in ticks from the first picture
        self._start: int | None = None  # the first picture's time in the output, in ticks
        self._now, self._stamp, self._written = 0, bytes(self._prefix), 0

    def describe(self, stream: Stream, target: Stream, is_copy: bool) -> None:
        super().describe(stream, target, is_copy)
        target.id = _FIRST_PID + target.index
        self._pids.append(stream.id)
        self._left_out.discard(stream.id)
        codec = target.codec_context.codec.canonical_name
        original = self._components.get(stream.id)
        self._components[stream.id] = syntax.component(original, codec, is_copy)

    def mux_video(self, packets: Iterable[av.Packet]) -> None:
        for packet in packets:
            if self._first_pts is None:
                self._first_pts = round(((packet.pts or 0) * packet.time_base - self.lead) * _TICKS)
            super().mux_video([packet])

    def flush(self) -> None:
        self._write(self._rewritten())

    def close(self) -> None:
        with self._file:
            super().close()
            self._write(self._rewritten())
            self._write(self._due(None))
            if self._prefix:
                self._write([self._own([syntax.NULL_PACKET] * (-self._written % _ALIGNED_UNIT))])

    def _write(self, parts: Iterable[bytes]) -> None:
        data = b"".join(parts)
        self._file.write(data)
        self._file.flush()
        self._written += len(data) // (self._prefix + PACKET)

    def _rewritten(self) -> Iterator[bytes]:
        """Yield the packets that the muxer has written since the last time."""
        data, stride = bytearray().join(self._muxed), self._prefix + PACKET
        whole = len(data) - len(data) % stride
        self._muxed[:] = [bytes(data[whole:])]
        rows = np.frombuffer(data, np.uint8, whole).reshape(-1, stride)
        packets = rows[:, self._prefix :]
        ids = pids(packets)
        for index, pid in enumerate(self._pids):
            own = ids == _FIRST_PID + index
            packets[own, 1], packets[own, 2] = packets[own, 1] & 0xE0 | pid >> 8, pid & 0xFF
        is_table = (ids < _FIRST_PID) | (ids >= _FIRST_PID + len(self._pids))
        start = 0
        for row in np.flatnonzero(is_table | (ids == _FIRST_PID) & starts_payload_unit(packets)):
            yield rows[start:row].tobytes()
            start, self._stamp = row + is_table[row], rows[row, : self._prefix].tobytes()
            if is_table[row]:
                yield self._own(self._tables_for(ids[row]))
            else:
                yield from self._due(self._time_of(packets[row].tobytes()))
        yield rows[start:].tobytes()

    def _tables_for(self, pid: int) -> list[bytes]:
        """Return what takes the place of one of the muxer's tables."""
        service = self._service
        if pid == PAT_PID:
            kept = {n: each for n, each in self._components.items() if n not in self._left_out}
            return syntax.pat(service) + syntax.pmt(service, kept, pcr_pid=self._pids[0])
        return syntax.sdt(service) if pid == SDT_PID and service.sdt else []

    def _time_of(self, video_packet: bytes) -> Fraction:
        """Return a PES packet's DTS, in seconds from the first picture."""
        pts, *dts = syntax.timestamps_of(payload_of(video_packet))
        if self._start is None:  # the muxer moves all timestamps so that none is negative
            self._start = pts - (self._first_pts or 0)
        step = (dts or [pts])[0] - self._start - self._now
        self._now += round(math.remainder(step, syntax.CLOCK_PERIOD))
        return Fraction(self._now, _TICKS)

    def _due(self, now: Fraction | None) -> Iterator[bytes]:
        """Yield the other streams' units up to the video's time `now`, or with None, all."""
        while unit := self._next or self._units.take():
            assert unit.timestamps and unit.timestamps.dts is not None
            time = self._timeline.place(unit.timestamps.dts, Fraction(self._now, _TICKS))
            if now is not None and time > now:
                self._next = unit
                return
            self._next = None
            shift = round((time - unit.timestamps.dts) * _TICKS) + (self._start or 0)
            yield self._own(syntax.shifted(unit.data, shift, self._components))

    def _own(self, packets: Iterable[bytes]) -> bytes:
        """Return packets that are not the muxer's, with their continuity counters in order."""
        parts = []
        for packet in packets:
            pid = syntax.pid_of(packet)
            flags = packet[3] & 0xF0 | self._counters[pid] % 16
            parts += [self._stamp, packet[:3], bytes([flags]), packet[4:]]
            self._counters[pid] += 1
        return b"".join(parts)
