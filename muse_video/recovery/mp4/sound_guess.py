"""Tell the format of sound from the bytes between a file's pictures."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from muse_video.inputs.amr import AMR
from muse_video.inputs.mp4.movie import SOUND, Part, Track
from muse_video.inputs.mp4.sample_entry import aac_entry, sound_entry
from muse_video.recovery.guessing.aac import guess_config

_LONGEST_HEADER = 64  # bytes that a camera puts before each sample
_CHANNEL_PAIR = 1  # id_syn_ele
_AMR_FRAMES = 8
_PCM_RATES = 48000, 44100, 32000, 16000, 8000
_LEAST_PCM, _USUAL_PCM = 256, 0.8  # bytes in a run, and the share of all that is in such runs
_SMOOTH = 0.15  # of the steps between random samples


class GuessedSound(NamedTuple):
    track: Track
    words: str


def guess_sound(runs: Sequence[bytes]) -> list[GuessedSound]:
    """Return formats that differ only in their sample rate, the likeliest first."""
    return list(_amr(runs)) or list(_aac(runs)) or list(_pcm(runs))


def _guessed(name: str, rate: int, channels: int, entry: Part) -> GuessedSound:
    layout = {1: "mono", 2: "stereo"}.get(channels, f"{channels} channels")
    return GuessedSound(Track(2, SOUND, rate, [entry]), f"{name} sound ({rate} Hz, {layout})")


def _amr(runs: Sequence[bytes]) -> Iterator[GuessedSound]:
    for amr in AMR.values():
        frames = [frame for run in runs for frame in amr.frames(run) if frame[0] in amr.lengths]
        if len(frames) >= _AMR_FRAMES and 2 * sum(map(len, frames)) > sum(map(len, runs)):
            yield _guessed("AMR", amr.sample_rate, 1, sound_entry(amr.tag, amr.sample_rate, 1))
            return


def _aac(runs: Sequence[bytes]) -> Iterator[GuessedSound]:
    """Frames may come after a header, which ends where most runs have the same element."""
    pairs = Counter(
        (at, byte >> 1)
        for run in runs
        for at, byte in enumerate(run[:_LONGEST_HEADER])
        if byte >> 5 == _CHANNEL_PAIR
    )
    skips = [at for (at, _), count in pairs.most_common(1) if at and 2 * count > len(runs) > 2]
    for skip in *skips, 0:
        if found := guess_config([run[skip:] for run in runs]):
            for config, rate, channels in found:
                yield _guessed("AAC", rate, channels, aac_entry(config, rate, channels))
            return


def _pcm(runs: Sequence[bytes]) -> Iterator[GuessedSound]:
    """Sound changes little from one sample to the next, if its bytes are read the right way."""
    data = b"".join(run[: len(run) // 12 * 12] for run in runs if len(run) >= _LEAST_PCM)
    if len(data) <= _USUAL_PCM * sum(map(len, runs)) or not any(data):
        return
    layouts = {(b"sowt", 2): (1, 0), (b"twos", 2): (0, 1), (b"in24", 3): (0, 1)}
    signals = {}
    for (tag, width), (high, low) in layouts.items():
        columns = np.frombuffer(data, np.uint8).reshape(-1, width)
        signals[tag, width] = columns[:, high].astype(np.int8) * 256.0 + columns[:, low]
    tag, width = min(signals, key=lambda layout: _roughness(signals[layout], 2))
    signal = signals[tag, width]
    if _roughness(signal, 2) > _SMOOTH * 2**16 / 3:
        return
    even, odd = (np.abs(np.diff(signal)[first::2]).mean() for first in (0, 1))
    is_mono = even + odd < 1.6 * _roughness(signal, 2) and 0.8 * odd < even < 1.25 * odd
    for rate in _PCM_RATES:
        yield _guessed(
            "PCM", rate, 2 - is_mono, sound_entry(tag, rate, 2 - int(is_mono), 8 * width)
        )


def _roughness(signal: np.ndarray, lag: int) -> float:
    return float(np.abs(signal[lag:] - signal[:-lag]).mean())
