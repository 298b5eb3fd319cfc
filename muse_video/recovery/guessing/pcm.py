"""Tell how PCM is laid out: read the right way, it changes little from one sample to the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Bytes in a sample, and whether the top one comes first.
_LAYOUTS = (2, False), (2, True), (3, False), (3, True), (1, False)
_WHOLE_FRAMES = 12  # bytes, in any of those, in mono and in stereo
_LEAST_BYTES, _MOST_BYTES = 192, 1 << 19
_SMOOTH = 0.1  # the mean step, as a share of the full range; noise has a third


class GuessedPcm(NamedTuple):
    bits: int
    is_big_endian: bool
    channels: int


def guess_pcm(runs: Sequence[bytes]) -> GuessedPcm | None:
    """Each run starts with a frame. Nothing in the samples tells their rate."""
    data = b"".join(run[: len(run) - len(run) % _WHOLE_FRAMES] for run in runs)
    if len(data := data[: _MOST_BYTES - _MOST_BYTES % _WHOLE_FRAMES]) < _LEAST_BYTES:
        return None
    signals = {layout: _signal(data, *layout) for layout in _LAYOUTS}
    centred = [each for each in _LAYOUTS if abs(signals[each].mean()) < _SMOOTH / 2]
    layout = min(centred, key=lambda each: _roughness(signals[each]), default=None)
    if not layout or (roughness := _roughness(signals[layout])) > _SMOOTH:
        return None
    # In stereo, a sample is nearer to its channel's last, or the channels are alike.
    even, odd = (np.abs(np.diff(signals[layout])[first::2]).mean() for first in (0, 1))
    is_mono = even + odd < 1.6 * roughness and 0.8 * odd < even < 1.25 * odd
    return GuessedPcm(8 * layout[0], layout[1], 1 if is_mono else 2)


def _signal(data: bytes, width: int, is_big_endian: bool) -> np.ndarray:
    """The top two bytes tell enough. Only samples of one byte are unsigned."""
    columns = np.frombuffer(data, np.uint8).reshape(-1, width)
    if width == 1:
        return columns[:, 0] / 256 - 0.5
    top, second = (0, 1) if is_big_endian else (-1, -2)
    return columns[:, top].view(np.int8) / 256 + columns[:, second] / 65536


def _roughness(signal: np.ndarray) -> float:
    return float(np.abs(signal[2:] - signal[:-2]).mean())
