"""Tell the frames of sound that are whole from those that are not, and how long each is."""

from collections import deque
from collections.abc import Iterator
from statistics import fmean

import av

from muse_video.audio.coded import CORRUPT, LOST, CodedFrame
from muse_video.audio.waveform import Coding, decode_frame
from muse_video.codecs.access_unit import NO_TIMESTAMPS
from muse_video.inputs import syncframes
from muse_video.packet import Packet

_TRIAL = 32  # frames; if none of the first so many passes, the check is at fault
_CONVINCING = 8  # frames that pass in a row, after which it is believed again
_AVERAGED = 16  # frames, by whose sizes lost bytes are counted in frames
_WITH_HEADERS = {"mp1", "mp2", "mp3", "ac3", "eac3", "aac_latm"}  # in any container
# Other decoders need parameters from the container that PyAV does not pass on.
_CHECKABLE = *syncframes.SYNTAXES, "pcm_", "s302m", "flac", "alac", "vorbis", "dts", "truehd"

_CRC_DEGREE = 15


class Checker:
    """Checks the CRC of AC-3 and E-AC-3, and decodes all other codecs strictly.

    Args:
        quick: Check only the frames next to a gap that the container shows.

    Attributes:
        is_unchecked: Some frames were passed on because there is no way to check them.
        has_skipped: Some were passed on because of `quick`.
    """

    def __init__(self, coding: Coding, quick: bool = False) -> None:
        self._coding, self._quick = coding, quick
        self._decoder = coding.decoder()
        self._held: Packet | None = None  # until the next shows whether a gap or the end follows
        self._on_trial: list[CodedFrame] = []
        self._is_checkable = coding.codec.startswith(_CHECKABLE)
        self._is_trusted, self.is_unchecked = False, not self._is_checkable
        self.has_skipped = False
        self._passes = 0  # in a row
        self._duration, self._size = 0.0, 0  # of the last frame that passed
        self._sizes: deque[int] = deque(maxlen=_AVERAGED)
        self._is_first = True

    def feed(self, packet: Packet) -> Iterator[CodedFrame]:
        held, self._held = self._held, packet
        if held:
            yield from self._check(held, packet)

    def flush(self) -> Iterator[CodedFrame]:
        held, self._held = self._held, None
        if held:
            yield from self._check(held, None)
        yield from self._acquit()

    def _check(self, packet: Packet, following: Packet | None) -> Iterator[CodedFrame]:
        is_first, self._is_first = self._is_first, False
        pts, _, declared, *_ = packet.timestamps or NO_TIMESTAMPS
        frame = CodedFrame(packet, 0.0, None if pts is None else float(pts))
        is_by_gap = packet.after_gap or not following or following.after_gap or not following.data
        if not packet.data:
            frame.fault = LOST
        elif not self._is_checkable or (self._quick and self._is_trusted and not is_by_gap):
            frame.duration = self._presumed_duration(packet.data)
            self.has_skipped |= self._quick
        elif (duration := self._checked_duration(packet)) is not None:
            frame.duration = duration
            self._note_pass(frame)
        elif self._passes and not following and self._may_be_cut(packet.data):
            return  # the recording stops within it
        elif is_first and self._is_headless(packet.data):
            return  # or starts
        else:
            frame.fault, self._passes = CORRUPT, 0
        frame.duration = frame.duration or self._usual_duration(packet.data, float(declared or 0))
        if not frame.fault:
            self._sizes.append(len(packet.data))
        if packet.after_gap:
            size = fmean(self._sizes) if self._sizes else len(packet.data)
            frame.lost = frame.duration * packet.lost_bytes / size if size else 0.0
        if self._is_trusted and not self._on_trial:
            yield frame
        else:
            yield from self._try(frame)

    def _note_pass(self, frame: CodedFrame) -> None:
        if not frame.duration:  # the decoder is waiting for its configuration
            return
        self._passes += 1
        self._is_trusted |= not self.is_unchecked or self._passes >= _CONVINCING
        self._duration, self._size = frame.duration, len(frame.packet.data)

    def _try(self, frame: CodedFrame) -> Iterator[CodedFrame]:
        """Some encoders get every CRC wrong, and FFmpeg lacks some tools. That loses no sound."""
        self._on_trial.append(frame)
        if self._is_trusted and not self.is_unchecked:
            yield from self._on_trial
            self._on_trial = []
        elif self.is_unchecked or len(self._on_trial) == _TRIAL:
            yield from self._acquit()

    def _acquit(self) -> Iterator[CodedFrame]:
        frames, self._on_trial = self._on_trial, []
        for frame in frames:
            if frame.fault == CORRUPT:
                frame.fault, self.is_unchecked = None, True
        return iter(frames)

    def _checked_duration(self, packet: Packet) -> float | None:
        """Return None if the frame is corrupt, and 0 if it is not and gives no samples."""
        if self._coding.codec in ("ac3", "eac3") and syncframes.ac3(packet.data):
            return _ac3_duration(packet.data)
        if self._coding.codec in _WITH_HEADERS and self._is_short(packet.data):
            return None
        try:
            duration = _decoded_duration(self._decoder, packet)
            if duration or not (self._is_trusted and self._coding.codec.startswith("aac")):
                return duration
        except (av.FFmpegError, MemoryError):
            pass
        # Garbage before it may have given the decoder a wrong configuration.
        decoder = self._coding.decoder()
        try:
            duration = 0.0 if self._passes else _decoded_duration(decoder, packet)
        except (av.FFmpegError, MemoryError):
            return None
        if duration:
            self._decoder = decoder
        return duration or None

    def _presumed_duration(self, data: bytes) -> float:
        if self._coding.codec == "opus":
            return syncframes.opus_samples(data) / 48000
        if (header := self._header(data)) and header.samples and header.size == len(data):
            return header.samples / header.sample_rate
        return 0.0

    def _usual_duration(self, data: bytes, declared: float) -> float:
        """MP4 declares a frame before a hole to last through it, so that comes last."""
        if self._coding.is_pcm and self._size and data:
            return self._duration * len(data) / self._size
        if self._coding.codec in syncframes.SYNTAXES:
            return self._duration or declared
        return declared or self._duration

    def _header(self, data: bytes) -> syncframes.Header | None:
        syntax = syncframes.SYNTAXES.get(self._coding.codec)
        return syntax.header(data) if syntax and self._coding.codec != "opus" else None

    def _is_short(self, data: bytes) -> bool:
        header = self._header(data)
        return header is not None and header.size > len(data)

    def _is_headless(self, data: bytes) -> bool:
        return self._coding.codec in _WITH_HEADERS and not self._header(data)

    def _may_be_cut(self, data: bytes) -> bool:
        return not self._header(data) or self._is_short(data)


def _decoded_duration(decoder: av.AudioCodecContext, packet: Packet) -> float:
    frames = decode_frame(decoder, packet)
    return sum(frame.samples / frame.sample_rate for frame in frames if frame.sample_rate)


def _ac3_duration(data: bytes) -> float | None:
    duration = 0.0
    while header := syncframes.ac3(data):
        if header.size > len(data) or not is_multiple_of_generator(data[2 : header.size]):
            return None
        if not header.is_substream:
            duration += header.samples / header.sample_rate
        data = data[header.size :]
    return duration


def is_multiple_of_generator(data: bytes) -> bool:
    """Check AC-3's CRC on a whole frame at once. A loop over bytes would cost more than decoding.

    The generator x^16 + x^15 + x^2 + 1 is (x + 1)(x^15 + x + 1). A multiple of the first factor
    has even parity. Modulo the second, x^15 is x + 1, so x^(15 n) is x^n + 1 for any power of two
    n, which folds the upper half of the bits onto the lower.
    """
    bits = int.from_bytes(data)
    if bits.bit_count() % 2:
        return False
    while (length := bits.bit_length()) > _CRC_DEGREE:
        n = 1 << ((length - 1) // _CRC_DEGREE).bit_length() - 1
        upper = bits >> _CRC_DEGREE * n
        bits ^= upper << _CRC_DEGREE * n ^ upper << n ^ upper
    return not bits
