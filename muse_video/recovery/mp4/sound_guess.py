"""Tell the format of sound from the bytes between a file's pictures."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from muse_video.inputs.amr import AMR
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.movie import SOUND, Part, Track
from muse_video.inputs.mp4.sample_entry import aac_entry, sound_entry
from muse_video.recovery.guessing.aac import guess_config
from muse_video.recovery.guessing.pcm import guess_pcm
from muse_video.recovery.mp4.sound import sound_format

_LONGEST_HEADER = 64  # bytes that a camera puts before each sample
_CHANNEL_PAIR = 1  # id_syn_ele
_AMR_FRAMES = 8
_HEAD_BYTES = 2048
_PCM_RATES = 48000, 44100, 32000, 16000, 8000
_LEAST_PCM, _USUAL_PCM = 256, 0.8  # bytes in a run, and the share of all that is in such runs


class GuessedSound(NamedTuple):
    track: Track
    words: str


def guess_sound(runs: Sequence[bytes]) -> list[GuessedSound]:
    """Return formats that differ only in their sample rate, the likeliest first."""
    coded, pcm = list(_amr(runs)) or list(_aac(runs)), list(_pcm(runs))
    # Quiet PCM parses as a short frame here and there, and padded frames are as smooth as PCM.
    return coded if coded and (not pcm or _is_mostly(coded[0], runs)) else pcm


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
    long = [run for run in runs if len(run) >= _LEAST_PCM]
    if sum(map(len, long)) <= _USUAL_PCM * sum(map(len, runs)) or not any(map(any, long)):
        return
    if not (found := guess_pcm(long)) or found.bits == 8:
        return
    bits, is_big_endian, channels = found
    tag = b"in24" if bits == 24 else b"twos" if is_big_endian else b"sowt"
    parts = [(b"enda", b"\0\1")] * (bits == 24 and not is_big_endian)
    for rate in _PCM_RATES:
        yield _guessed("PCM", rate, channels, sound_entry(tag, rate, channels, bits, *parts))


def _is_mostly(sound: GuessedSound, runs: Sequence[bytes]) -> bool:
    """Tell whether frames of this sound fill half of the bytes with which the runs start."""
    form, heads = sound_format(sound.track), [run[:_HEAD_BYTES] for run in runs]
    frames = (form.find(FileBytes.of(head), range(len(head))) for head in heads if form)
    return 2 * sum(frame.size for each in frames for frame in each) >= sum(map(len, heads))
