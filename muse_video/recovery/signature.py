"""Tell whether bytes start as a track's samples do, whatever its codec."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from muse_video.inputs.file_bytes import FileBytes
from muse_video.recovery.searching import is_zeroed

_BYTES, _SAMPLES = 4, 200
_ENOUGH_SAMPLES, _ENOUGH_BITS = 8, 6


class Signature:
    """The bits that the first bytes of all `samples` have in common."""

    def __init__(self, data: FileBytes, samples: Sequence[range]) -> None:
        self._data = data
        starts = [self._start(each) for each in samples[:_SAMPLES] if len(each) >= _BYTES]
        self._value = starts[0] if starts else 0
        varying = reduce(or_, (start ^ self._value for start in starts), 0)
        self._mask = ~varying % (1 << 8 * _BYTES) if len(starts) >= _ENOUGH_SAMPLES else 0

    def fits(self, sample: range) -> bool:
        """Never, if the samples have so little in common that noise would often fit."""
        if self._mask.bit_count() < _ENOUGH_BITS or len(sample) < _BYTES:
            return False
        differs = (self._start(sample) ^ self._value) & self._mask
        return not differs and not is_zeroed(self._data, sample.start)

    def _start(self, sample: range) -> int:
        return int.from_bytes(self._data[sample.start : sample.start + _BYTES])
