"""Know sound by its bytes: AAC, AMR and PCM, between pictures and among telemetry."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from muse_video.codecs.aac.syntax import core_sample_rate
from muse_video.codecs.bits import BadSyntax
from muse_video.errors import MuseVideoError
from muse_video.inputs.amr import AMR, FRAME_SECONDS, Amr
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.movie import Track
from muse_video.inputs.mp4.sample_entry import SoundEntry, read_sound_entry
from muse_video.inputs.mp4.sample_table import BLOCK_FRAMES
from muse_video.recovery.guessing.aac import AacFrames

_SEARCHED = 1 << 17  # bytes of junk, after a frame and before the end of a gap
_CONVINCING_BYTES = 24
_NOISE, _WINDOW = 48, 256  # random top bytes differ by 85; in so many bytes
_FEW = 1024  # bytes; so little between two pictures may be timecode or telemetry
_OTHER_PCM = b"alaw", b"ulaw", b"raw ", b"fl32", b"fl64", b"fpcm", b"lpcm"


class Found(NamedTuple):
    offset: int
    size: int
    seconds: float


class SoundFormat(ABC):
    @abstractmethod
    def is_whole(self, sample: bytes) -> bool: ...

    @abstractmethod
    def find(self, data: FileBytes, gap: range) -> Iterator[Found]:
        """Yield the samples in bytes that hold no picture."""


class _Framed(SoundFormat):
    """Frames count in runs, since one alone can come by chance.

    Attributes:
        slack: The bytes of telemetry that can lie between two frames of a run.
        convincing: The frames of a run that needs no other evidence.
    """

    slack: int
    convincing: int
    longest: int
    seconds: float

    @abstractmethod
    def length_at(self, data: bytes) -> int | None: ...

    @abstractmethod
    def starts(self, block: bytes) -> Iterator[int]:
        """Yield where a frame may start."""

    def is_whole(self, sample: bytes) -> bool:
        at = 0
        while any(sample[at:]) and (length := self.length_at(sample[at:])):
            at += length
        return at > 0 and not any(sample[at:])

    def find(self, data: FileBytes, gap: range) -> Iterator[Found]:
        run, at = list[Found](), gap.start
        while frame := self._next_frame(data, at, gap.stop):
            if frame.offset > at + self.slack:
                yield from self._believed(run, gap)
                run = []
            run.append(frame)
            at = frame.offset + frame.size
        yield from self._believed(run, gap)

    def _next_frame(self, data: FileBytes, start: int, end: int) -> Found | None:
        for at in self._places(data, start, end):
            if length := self.length_at(data[at : min(at + self.longest, end)]):
                return Found(at, length, self.seconds)
        return None

    def _places(self, data: FileBytes, start: int, end: int) -> Iterator[int]:
        yield from range(start, end)[:1]
        near, far = start + 1 + self.slack, start + _SEARCHED
        for first, last in (start + 1, near), (near, far), (max(far, end - _SEARCHED), end):
            yield from (first + at for at in self.starts(data[first : min(last, end)]))

    def _believed(self, run: list[Found], gap: range) -> list[Found]:
        if not run or len(run) >= self.convincing:
            return run
        margins = run[0].offset - gap.start, gap.stop - run[-1].offset - run[-1].size
        is_large = sum(each.size for each in run) >= _CONVINCING_BYTES
        return run if (min if is_large else max)(margins) <= self.slack else []


class Aac(_Framed):
    slack, convincing = 64, 3

    def __init__(self, config: bytes) -> None:
        self._frames = AacFrames(config)
        self.longest, self.seconds = self._frames.longest, 1024 / core_sample_rate(config)
        self._first_bytes = Counter[int]()  # without their last bit: an element and its tag

    def length_at(self, data: bytes) -> int | None:
        if length := self._frames.length_at(data):
            self._first_bytes[data[0] & 0xFE] += 1
        return length

    def starts(self, block: bytes) -> Iterator[int]:
        usual = [each for each, _ in self._first_bytes.most_common(1)] or [0x00, 0x20]
        pattern = b"[%s]" % re.escape(bytes(each | last for each in usual for last in (0, 1)))
        return (match.start() for match in re.finditer(pattern + rb"(?<!\x00(?=\x00))", block))


class AmrFrames(_Framed):
    slack, convincing, longest, seconds = 0, 6, 64, FRAME_SECONDS

    def __init__(self, amr: Amr) -> None:
        self._lengths = amr.lengths
        self._start = re.compile(b"[%s]" % re.escape(bytes(amr.lengths)))

    def length_at(self, data: bytes) -> int | None:
        length = self._lengths.get(data[0], 0)
        return length if 0 < length <= len(data) else None

    def starts(self, block: bytes) -> Iterator[int]:
        return (match.start() for match in self._start.finditer(block))


class Pcm(SoundFormat):
    """PCM has no structure. It is what lies between the pictures, unless that is noise.

    Attributes:
        layouts: By the length of a gap in a healthy clip, where in it the sound was.
    """

    def __init__(self, entry: SoundEntry, rate: int) -> None:
        self._entry, self._rate, self._frame = entry, rate, entry.packet_bytes
        self.layouts: dict[int, range] = {}

    def is_whole(self, sample: bytes) -> bool:
        if not self._entry.is_integer_pcm:  # its bytes do not tell it from noise
            return True
        width, channels = self._frame // self._entry.channels, self._entry.channels
        tops = np.frombuffer(sample, np.int8)[
            0 if self._entry.is_big_endian else width - 1 :: width
        ]
        steps = np.abs(tops[channels:].astype(int) - tops[:-channels])
        sums = np.cumsum(steps)
        if len(steps) <= (window := _WINDOW // width):
            return bool(steps.sum() < _NOISE * window)
        return bool((sums[window:] - sums[:-window]).max() < _NOISE * window)

    def find(self, data: FileBytes, gap: range) -> Iterator[Found]:
        sound, step = self._place(gap, is_cut=gap.stop == len(data)), BLOCK_FRAMES * self._frame
        is_known, at = len(gap) in self.layouts, sound.start
        while (size := min(sound.stop - at, step) // self._frame * self._frame) > 0:
            block = data[at : at + size]
            if is_known or self.is_whole(block):
                if any(block) or gap.stop < len(data) or any(data[gap.stop - step : gap.stop]):
                    yield Found(at, size, size / self._frame / self._rate)
            elif gap.stop < len(data):  # after junk, only the end tells where frames start
                at += (sound.stop - at) % self._frame
            at += size

    def _place(self, gap: range, is_cut: bool) -> range:
        if known := self.layouts.get(len(gap)):
            return gap[known.start : known.stop]
        if not self.layouts or len(gap) < min(_FEW, *map(len, self.layouts.values())):
            return gap if len(gap) >= _FEW or not len(gap) % self._frame else range(0)
        leads = Counter(each.start for each in self.layouts.values())
        trails = Counter(length - each.stop for length, each in self.layouts.items())
        ((lead, _),), ((trail, _),) = leads.most_common(1), trails.most_common(1)
        room = gap[lead : len(gap) - (0 if is_cut else trail)]
        if len(leads) == len(trails) == 1:
            return room
        # Telemetry varies in length, on one side of the sound.
        size = max(
            (len(e) for e in self.layouts.values() if len(e) <= len(room)), default=len(room)
        )
        return room[:size] if is_cut or len(leads) <= len(trails) else room[len(room) - size :]


def sound_format(track: Track) -> SoundFormat | None:
    """Return None unless the samples of a track of sound can be known by their bytes."""
    entry = read_sound_entry(track.entries[0])
    if entry.is_integer_pcm or (entry.tag in _OTHER_PCM and 0 < entry.packet_bytes < _FEW):
        return Pcm(entry, track.timescale)
    if amr := next((each for each in AMR.values() if each.tag == entry.tag), None):
        return AmrFrames(amr)
    try:
        return Aac(entry.audio_specific_config) if entry.audio_specific_config else None
    except (MuseVideoError, BadSyntax):
        return None
