"""Read one elementary stream from a transport stream, and say where bytes are missing.

FFmpeg's demuxer only flags a packet as corrupt. Keeping garbage out takes the exact byte.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

import numpy as np

from muse_video.decoding.bits import START_CODE
from muse_video.decoding.coded import Chunk, Stamp
from muse_video.media.transport import PACKET, pids, read_packets


def read_chunks(file: BinaryIO, pid: int) -> Iterator[Chunk]:
    """Yield the elementary stream on `pid`, split at each PES header and each gap."""
    last = np.empty((0, PACKET), np.uint8)
    header, header_after_gap = b"", False  # a PES header can span packets
    for packets in read_packets(file):
        usable = (pids(packets) == pid) & (packets[:, 1] < 0x80) & (packets[:, 3] & 0xD0 == 0x10)
        packets = np.concatenate((last, packets[usable]))
        for data, starts, after_gap in _runs(packets, len(last)):
            if header and not (starts or after_gap):
                data, starts, after_gap = header + data, True, header_after_gap
            header = b""
            if not starts:
                yield Chunk(data, None, after_gap)
            elif len(data) < 9 or (data.startswith(START_CODE) and len(data) < 9 + data[8]):
                header, header_after_gap = data, after_gap
            elif data.startswith(START_CODE):
                yield Chunk(data[9 + data[8] :], _stamp(data), after_gap)
            else:
                yield Chunk(data, None, after_gap=True)
        last = packets[-1:]


def _runs(packets: np.ndarray, skip: int) -> Iterator[tuple[bytes, bool, bool]]:
    """Yield (payload, starts a PES packet, follows a gap), for all but the first `skip` packets."""
    adapted = packets[:, 3] & 0x20 > 0
    payload = np.arange(PACKET) >= np.where(adapted, 5 + packets[:, 4].astype(np.intp), 4)[:, None]
    step = np.ones(len(packets), np.uint8)
    step[1:] = (packets[1:, 3] - packets[:-1, 3]) & 0x0F
    keep = np.arange(len(packets)) >= skip
    for index in np.flatnonzero(step == 0):
        keep[index] = (packets[index] != packets[index - 1])[payload[index]].any()
    signalled = adapted & (packets[:, 4] > 0) & (packets[:, 5] >= 0x80)
    gaps = ((step != 1) & ~signalled)[keep]
    packets, payload = packets[keep], payload[keep]
    if not len(packets):
        return
    starts = packets[:, 1] & 0x40 > 0
    data = packets[payload].tobytes()
    offsets = np.concatenate(([0], np.cumsum(payload.sum(axis=1))))
    edges = sorted({0, *np.flatnonzero(starts | gaps).tolist()})
    for first, end in zip(edges, [*edges[1:], len(packets)], strict=True):
        yield data[offsets[first] : offsets[end]], bool(starts[first]), bool(gaps[first])


def _stamp(header: bytes) -> Stamp:
    present = header[7] >> 6
    pts = _timestamp(header[9:14]) if present >= 2 and header[8] >= 5 else None
    dts = _timestamp(header[14:19]) if present == 3 and header[8] >= 10 else pts
    return Stamp(pts, dts)


def _timestamp(field: bytes) -> Fraction:
    bits = int.from_bytes(field)
    ticks = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
    return Fraction(ticks, 90000)
