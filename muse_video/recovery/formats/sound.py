"""Find the formats that a track of sound may have, from its samples."""

import struct
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from muse_video.inputs import syncframes
from muse_video.recovery.formats.trial import decoded, strict_decoder
from muse_video.recovery.guessing.aac import guess_config
from muse_video.recovery.guessing.pcm import guess_pcm

FRAMES_TRIED = 64
_MOST = 0.8  # of the frames, since some may be damaged
_SAMPLE_RATES = 48000, 44100, 32000, 16000, 8000, 22050, 24000, 11025, 12000, 96000, 88200
_TRIED_BYTES = 1 << 18
_AAC_SAMPLES, _OPUS_RATE = 1024, 48000
# By FFmpeg's name: the name for people, Matroska's, and the wFormatTag.
_NAMES = {
    "mp2": ("MP2", b"A_MPEG/L2", 0x50),
    "mp3": ("MP3", b"A_MPEG/L3", 0x55),
    "ac3": ("AC-3", b"A_AC3", 0x2000),
    "eac3": ("E-AC-3", b"A_EAC3", 0x2000),
    "aac": ("AAC", b"A_AAC", 0xFF),
    "opus": ("Opus", b"A_OPUS", 0x704F),
    "pcm": ("PCM", b"A_PCM/INT/LIT", 1),
}


class SoundFormat(NamedTuple):
    """Either each sample of the track is a frame of `frame_samples`, or its bytes tell the time."""

    codec: str
    sample_rate: int
    channels: int
    frame_samples: int = 0
    byte_rate: int = 0
    bits: int = 0
    extradata: bytes = b""

    @property
    def codec_id(self) -> bytes:
        return _NAMES[self.codec][1]

    @property
    def format_tag(self) -> int:
        return _NAMES[self.codec][2]

    @property
    def guessed(self) -> list[str]:
        """Other codecs state their format in each frame."""
        layout = {1: "mono", 2: "stereo"}.get(self.channels, f"{self.channels} channels")
        words = f"the sound's format ({_NAMES[self.codec][0]}, {self.sample_rate} Hz, {layout})"
        return [words] if self.bits or self.extradata else []

    def seconds(self, frames: float, size: float) -> float:
        """Return how long so many frames last, which have `size` bytes in all."""
        if self.frame_samples:
            return frames * self.frame_samples / self.sample_rate
        return size / self.byte_rate


def sound_formats(frames: Sequence[bytes]) -> list[SoundFormat]:
    """Return those that fit, the likeliest first. They differ only in their sample rates."""
    frames = [frame for frame in frames if frame]
    if not frames:
        return []
    return _with_sync_words(frames) or _aac(frames) or _pcm(frames) or _opus(frames)


def _with_sync_words(chunks: Sequence[bytes]) -> list[SoundFormat]:
    data = b"".join(chunks)[:_TRIED_BYTES]
    for syntax in (syncframes.SYNTAXES[name] for name in ("mp3", "ac3", "aac")):
        frames = _chained_frames(data, syntax)
        if sum(map(len, frames)) < _MOST * len(data) or not (header := syntax.header(frames[0])):
            continue
        codec = "aac"
        if syntax.header is syncframes.mpeg_audio:
            codec = "mp3" if syncframes.mpeg_layer(frames[0]) == 3 else "mp2"
        elif syntax.header is syncframes.ac3:
            codec = "eac3" if syncframes.is_enhanced_ac3(frames[0]) else "ac3"
        if sound := next(decoded(strict_decoder(codec), frames[:8]), None):
            found = SoundFormat(codec, header.sample_rate, sound.layout.nb_channels)
            if len(set(frames) & set(chunks)) >= _MOST * len(set(frames)) or not header.bit_rate:
                return [found._replace(frame_samples=header.samples)]
            return [found._replace(byte_rate=header.bit_rate // 8)]
    return []


def _chained_frames(data: bytes, syntax: syncframes.Syntax) -> list[bytes]:
    """Return the frames that another follows. AVI may cut its chunks anywhere."""
    frames, at = [], 0
    while (at := data.find(syntax.sync_byte, at)) >= 0:
        header = syntax.header(data[at : at + syncframes.LONGEST_HEADER])
        end = at + (header.size if header else 0)
        following = syntax.header(data[end : end + syncframes.LONGEST_HEADER])
        if header and (end == len(data) or (following and following.signature == header.signature)):
            frames.append(data[at:end])
            at = end
        else:
            at += 1
    return frames


def _aac(frames: Sequence[bytes]) -> list[SoundFormat]:
    formats = [
        SoundFormat("aac", each.sample_rate, each.channels, _AAC_SAMPLES, extradata=each.config)
        for each in guess_config(frames)
    ]
    return formats if formats and _decodes(formats[0], frames) else []


def _pcm(chunks: Sequence[bytes]) -> list[SoundFormat]:
    if not (found := guess_pcm(chunks)) or found.is_big_endian:
        return []
    frame_bytes = found.channels * found.bits // 8
    return [
        SoundFormat("pcm", rate, found.channels, 0, rate * frame_bytes, found.bits)
        for rate in _SAMPLE_RATES
    ]


def _opus(frames: Sequence[bytes]) -> list[SoundFormat]:
    ((samples, count),) = Counter(map(syncframes.opus_samples, frames)).most_common(1)
    channels = 2 if any(frame[0] & 4 for frame in frames) else 1
    head = b"OpusHead" + struct.pack("<BBHIhB", 1, channels, 0, _OPUS_RATE, 0, 0)  # RFC 7845, 5.1
    found = SoundFormat("opus", _OPUS_RATE, channels, samples, extradata=head)
    return [found] if samples and count >= _MOST * len(frames) and _decodes(found, frames) else []


def _decodes(found: SoundFormat, frames: Sequence[bytes]) -> bool:
    count = sum(1 for _ in decoded(strict_decoder(found.codec, found.extradata), frames))
    return count >= _MOST * len(frames)
