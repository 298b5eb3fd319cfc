"""Take the elementary stream out of one track's PES packets."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from statistics import median_low

import numpy as np

from muse_video.inputs.mpegts.sync import PACKET, starts_payload_unit
from muse_video.packet import TIME_BASE_SPACING, Packet, Timestamps

_START_CODE = b"\0\0\1"
_FIXED_HEADER = 9  # bytes, of which the last is PES_header_data_length
_USUAL_HEADER = _FIXED_HEADER + 5  # with a PTS
_PAYLOAD = PACKET - 4
_PRIVATE_STREAM_2 = 0xBF  # a stream_id whose header ends after its length
_WRAP = 1 << 33
_LONGEST_PES = 1  # seconds; H.222.0 asks for a PTS every 0.7


class Clock:
    """A programme's 90 kHz clock, counted on past the wrap of its 33 bits."""

    def __init__(self, origin: Fraction = Fraction(0)) -> None:
        self._origin = int(origin * 90000)
        self._recent: deque[int] = deque(maxlen=5)

    def successor(self) -> "Clock":
        """Return the clock of the next time base."""
        latest = Fraction(max(self._recent, default=self._origin), 90000)
        return Clock((latest // TIME_BASE_SPACING + 2) * TIME_BASE_SPACING)

    def seconds(self, field: bytes) -> Fraction:
        """Read a PTS or DTS field."""
        bits = int.from_bytes(field)
        ticks = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
        ticks += self._origin
        if self._recent:
            ticks += round((median_low(self._recent) - ticks) / _WRAP) * _WRAP
        self._recent.append(ticks)
        return Fraction(ticks, 90000)


class PesReader:
    def __init__(self, track: int, clock: Clock) -> None:
        self._track, self._clock = track, clock
        self._header, self._header_after_gap = b"", False  # a PES header can span packets
        self.remaining: int | None = None  # bytes of the PES packet, if its header gave a length
        self._lost_bytes = 0
        self.pts: Fraction | None = None  # the last
        self._next_clock: Clock | None = None

    def change_clock(self, clock: Clock, may_lag: bool) -> None:
        """A track that `may_lag` keeps the old clock for as long as its timestamps go on."""
        self._clock, self._next_clock = (self._clock, clock) if may_lag else (clock, None)

    def is_whole(self, last: np.ndarray) -> bool:
        """Tell whether the PES packet has ended, by its length or its `last` packet's stuffing."""
        if self.remaining is not None:
            return not self.remaining
        return bool((last[:, 3] & 0x20).all())

    def lost_end(self, lost: int) -> Packet:
        """Return the gap that so many packets leave at the end of the track."""
        return Packet(self._track, b"", None, True, lost_bytes=self._payload_in(lost))

    def read(self, packets: np.ndarray, gaps: np.ndarray) -> Iterator[Packet]:
        """Yield the payload, split at each PES header and each gap. `gaps` counts lost packets."""
        for data, starts, lost in _runs(packets, gaps):
            after_gap = lost > 0
            self._lost_bytes += self._payload_in(lost)
            if self._header and not (starts or after_gap):
                data, starts, after_gap = self._header + data, True, self._header_after_gap
            self._header = b""
            if starts or after_gap:
                self.remaining = None
            if not starts:
                yield self._packet(data, None, after_gap)
            elif _is_partial_header(data):
                self._header, self._header_after_gap = data, after_gap
            elif data.startswith(_START_CODE):
                yield self._first_packet(data, after_gap)
            else:
                yield self._packet(data, None, after_gap=True)

    def _payload_in(self, lost: int) -> int:
        """Estimate the bytes of the elementary stream in so many packets, lost at this point."""
        size = lost * _PAYLOAD
        if self.remaining is None or size < self.remaining:
            return size
        size -= -self.remaining % _PAYLOAD  # the stuffing that ends the PES packet
        return size - _USUAL_HEADER if size > self.remaining else size

    def _first_packet(self, data: bytes, after_gap: bool) -> Packet:
        pes_packet_length, pts_dts_flags = int.from_bytes(data[4:6]), data[7] >> 6
        end = _FIXED_HEADER + data[8]
        if data[3] == _PRIVATE_STREAM_2:
            pts_dts_flags, end = 0, 6
        if 6 + pes_packet_length >= end:
            self.remaining = 6 + pes_packet_length - end
        pts = self._pts(data[9:14]) if pts_dts_flags >= 2 and end >= 14 else None
        dts = self._clock.seconds(data[14:19]) if pts_dts_flags == 3 and end >= 19 else pts
        return self._packet(data[end:], Timestamps(pts, dts), after_gap)

    def _pts(self, field: bytes) -> Fraction:
        pts = self._clock.seconds(field)
        if self._next_clock and not (self.pts is not None and 0 < pts - self.pts < _LONGEST_PES):
            self._clock, self._next_clock = self._next_clock, None
            pts = self._clock.seconds(field)
        self.pts = pts
        return pts

    def _packet(self, data: bytes, timestamps: Timestamps | None, after_gap: bool) -> Packet:
        if self.remaining is not None:
            # A length can be wrong, so only stuffing is dropped from beyond it.
            if not data[self.remaining :].strip(b"\xff"):
                data = data[: self.remaining]
            self.remaining = self.remaining - len(data) if len(data) <= self.remaining else None
        lost_bytes, self._lost_bytes = self._lost_bytes, 0
        return Packet(self._track, data, timestamps, after_gap, lost_bytes=lost_bytes)


def decoding_time_field(payload: bytes) -> bytes | None:
    """Return the DTS of a PES header that starts here, or its PTS in lieu of one."""
    if not payload.startswith(_START_CODE) or payload[7:8] < b"\x80":
        return None
    field = payload[14:19] if payload[7] & 0x40 else payload[9:14]
    return field if len(field) == 5 else None


def _is_partial_header(data: bytes) -> bool:
    if len(data) < _FIXED_HEADER:
        return True
    has_more = data.startswith(_START_CODE) and data[3] != _PRIVATE_STREAM_2
    return has_more and len(data) < _FIXED_HEADER + data[8]


def _runs(packets: np.ndarray, gaps: np.ndarray) -> Iterator[tuple[bytes, bool, int]]:
    """Yield (payload, starts a PES packet, packets lost before it)."""
    if not len(packets):
        return
    has_adaptation_field = packets[:, 3] & 0x20 > 0
    headers = np.where(has_adaptation_field, 5 + packets[:, 4].astype(np.intp), 4).clip(max=PACKET)
    data = packets[np.arange(PACKET) >= headers[:, None]].tobytes()
    offsets = np.concatenate(([0], np.cumsum(PACKET - headers)))
    starts = starts_payload_unit(packets)
    edges = sorted({0, *np.flatnonzero(starts | (gaps > 0)).tolist()})
    for first, end in zip(edges, [*edges[1:], len(packets)], strict=True):
        yield data[offsets[first] : offsets[end]], bool(starts[first]), int(gaps[first])
