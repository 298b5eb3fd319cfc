"""What a first reading keeps of each sample, to find it again in another copy."""

import math
import zlib
from array import array

import numpy as np

from muse_video.merging.sample import Sample
from muse_video.packet import Timestamps

_SKETCH = 3  # shingles
_SHINGLE = 8  # bytes
_SHORTEST = 24  # bytes; a shorter payload is the same in many recordings
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Index:
    """Fingerprints: one of the whole payload, and a MinHash sketch, which outlasts most damage."""

    def __init__(self, has_sketches: bool = True) -> None:
        self._has_sketches = has_sketches
        self._fingerprints, self._numbers = array("Q"), array("d")

    def __len__(self) -> int:
        return len(self._fingerprints) // (1 + _SKETCH)

    def add(self, sample: Sample) -> None:
        payload, found = sample.payload, list[int]()
        if len(payload) >= _SHORTEST and payload.count(0) < len(payload):
            found = [len(payload) << 32 | zlib.crc32(payload)]
            found += _sketch(payload) if self._has_sketches else []
        self._fingerprints.extend(found + [0] * (1 + _SKETCH - len(found)))
        stamps = sample.envelope.timestamps or Timestamps()
        known = stamps.pts, stamps.dts, stamps.duration
        times = (math.nan if each is None else float(each) for each in known)
        size = sum(len(packet.data) for packet in sample.packets)
        self._numbers.extend((*times, size, sample.after_gap))

    @property
    def fingerprints(self) -> np.ndarray:
        """A row for each sample, with that of the whole payload first. 0 stands for none."""
        return np.frombuffer(self._fingerprints, np.uint64).reshape(-1, 1 + _SKETCH)

    @property
    def pts(self) -> np.ndarray:
        """NaN where it is unknown. A PES header times only the first of its frames of sound."""
        pts, durations, after_gap = self._column(0).copy(), self._column(2), self._column(4)
        for n in np.flatnonzero(np.isnan(pts[1:]) & (after_gap[1:] == 0)):
            pts[n + 1] = pts[n] + durations[n]
        for n in np.flatnonzero(np.isnan(pts[:-1]) & (after_gap[1:] == 0))[::-1]:
            pts[n] = pts[n + 1] - durations[n]
        return pts

    @property
    def dts(self) -> np.ndarray:
        return self._column(1)

    @property
    def sizes(self) -> np.ndarray:
        """As read, so that damage in place does not change them."""
        return self._column(3)

    def _column(self, number: int) -> np.ndarray:
        return np.frombuffer(self._numbers).reshape(-1, 5)[:, number]


def _sketch(payload: bytes) -> list[int]:
    """Shingles start at bytes of certain values, so a loss before them does not move them."""
    starts = np.flatnonzero(np.frombuffer(payload, np.uint8)[:-_SHINGLE] & 63 == 37)
    shingles = np.ndarray(len(payload) - _SHINGLE, np.uint64, payload, strides=1)[starts] * _MIXER
    if len(shingles) > _SKETCH:
        shingles = np.partition(shingles, _SKETCH)[:_SKETCH]
    return list(set(shingles.tolist()))
