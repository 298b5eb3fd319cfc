"""Carry a track of sound into the output, with its gaps filled."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import cast

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Stream

from muse_video.audio.coded import LONGEST_FILL, TOO_LONG, CodedFrame, Hole
from muse_video.audio.filling import FrameFiller, SampleFiller
from muse_video.audio.track import SoundTrack
from muse_video.audio.waveform import decode_frame, to_array, to_frame
from muse_video.inputs.amr import AMR, FRAME_SECONDS
from muse_video.inputs.latency import FILLS_SOUND
from muse_video.inputs.video_track import time_base_of
from muse_video.outputs.relay import PRIMING, CopiedStream, Relay
from muse_video.packet import Packet, to_av_packet
from muse_video.timing.timeline import Timeline

_BITS_A_CHANNEL = 96_000
_LOUDEST = 2.0  # times full scale, which lossy sound can overshoot
_RESAMPLING = 64  # samples that a resampler holds back
_COUNTING_SAMPLES = "mov", "mp4", "avi"  # muxers that ignore the timestamps of PCM
_SILENT_BYTE = {"pcm_mulaw": b"\xff", "pcm_alaw": b"\xd5", "pcm_u8": b"\x80"}
# All in seconds:
_SPACING = 0.002  # between frames whose timestamps crowd; a muxer needs them to rise
_LONGEST_OVERLAP = 0.25  # that is kept; more is sound that the video has no time for
_AHEAD, _BEHIND = 0.04, 0.02  # of its timestamps, that converted sound may run


class SoundRelay(Relay):
    def __init__(self, track: SoundTrack, target: Stream) -> None:
        self.track, self.target = track, target
        self._filler = FrameFiller(track.coding, track.stream.index)

    def due(self, now: Fraction | None, timeline: Timeline, lead: Fraction) -> Iterator[av.Packet]:
        shift = float(lead)
        for item in self._filled(now, timeline):
            if isinstance(item, Hole):
                yield from self._skip(item)
            elif item.time + shift >= -PRIMING:
                yield from self._convey(item, item.time + shift)
        if now is None:
            yield from self._finish()

    def _filled(self, now: Fraction | None, timeline: Timeline) -> Iterator[CodedFrame | Hole]:
        for item in self.track.due(now, timeline):
            if self.track.has_time_to_fill:
                yield from self._filler.feed(item)
            elif isinstance(item, Hole):
                item.not_filled = f"that takes a latency of {FILLS_SOUND} s"
            else:
                yield item
        if now is None:
            yield from self._filler.flush()

    @abstractmethod
    def _convey(self, frame: CodedFrame, time: float) -> Iterable[av.Packet]: ...

    def _skip(self, hole: Hole) -> Iterable[av.Packet]:
        """Deal with a hole that cannot be filled in the track's own codec."""
        return ()

    def _finish(self) -> Iterable[av.Packet]:
        return ()


class SoundCopy(SoundRelay):
    def __init__(self, track: SoundTrack, copy: CopiedStream) -> None:
        super().__init__(track, copy.target)
        self._copy, self._tick = copy, time_base_of(track.stream)
        self._ticks_a_second = float(1 / self._tick)
        self._earliest = -np.inf  # for the next frame
        self._is_dropping = False
        muxer = copy.target.container.format.name
        self._writes_pauses = track.coding.is_pcm and muxer in _COUNTING_SAMPLES
        self._end: float | None = None  # of the samples so far, in such a muxer

    def _convey(self, frame: CodedFrame, time: float) -> Iterable[av.Packet]:
        source, overlap = frame.packet, self._earliest - time
        stamps, duration = source.timestamps, frame.duration
        is_unwanted = self._is_dropping or bool(stamps and stamps.discard)
        self._is_dropping = overlap > (0 if is_unwanted else _LONGEST_OVERLAP)
        if self._is_dropping:
            return ()
        time = max(time, self._earliest)
        self._earliest = time + min(_SPACING, duration / 2)
        if stamps and stamps.duration:  # a container can trim the last frame
            duration = min(duration, float(stamps.duration))
        if not (amr := AMR.get(self.track.coding.codec)):
            return chain(self._silence_before(frame, time), self._packets(source, time, duration))
        # Phones put several frames in a sample, and the muxer refuses more than one.
        parts = [replace(source, data=each) for each in amr.frames(source.data)]
        step = min(FRAME_SECONDS, duration / max(len(parts), 1)) or FRAME_SECONDS
        self._earliest += step * max(len(parts) - 1, 0)
        return [
            p for n, part in enumerate(parts) for p in self._packets(part, time + n * step, step)
        ]

    def _silence_before(self, frame: CodedFrame, time: float) -> Iterable[av.Packet]:
        """Return what keeps a pause's length, where the muxer would close it."""
        if not (self._writes_pauses and frame.duration):
            return []
        start = time if self._end is None or time - self._end > LONGEST_FILL else self._end
        count = max(int((time - start + _SPACING) / frame.duration), 0)
        self._end = start + (count + 1) * frame.duration
        silence = _SILENT_BYTE.get(self.track.coding.codec, b"\0") * len(frame.packet.data)
        silent = replace(frame.packet, data=silence)
        times = (start + n * frame.duration for n in range(count))
        return (packet for at in times for packet in self._packets(silent, at, frame.duration))

    def _packets(self, source: Packet, time: float, duration: float) -> Iterator[av.Packet]:
        packet = to_av_packet(source.data, source.side_data)
        packet.time_base, packet.is_keyframe = self._tick, source.keyframe
        packet.pts = packet.dts = round(time * self._ticks_a_second)
        packet.duration = round(duration * self._ticks_a_second)
        if self._copy.accepts(packet):  # not before its turn, since that goes by the last packet
            yield packet


class AudioConversion(SoundRelay):
    """Decodes and encodes again. Pauses become silence, which keeps the sync."""

    def __init__(self, track: SoundTrack, output: OutputContainer, encoder: str) -> None:
        self._decoder = cast(av.AudioStream, track.stream).codec_context
        rates = av.Codec(encoder, "w").audio_rates or []
        self._rate = self._decoder.sample_rate if self._decoder.sample_rate in rates else 48000
        channels = self._decoder.layout.nb_channels
        channels = min(channels, 6) if encoder == "ac3" else channels  # which ends at 5.1
        name = {1: "mono", 2: "stereo", 6: "5.1"}.get(channels, f"{channels}c")
        self._layout = av.AudioLayout(name)
        self._encoder = cast(av.AudioStream, output.add_stream(encoder, self._rate, layout=name))
        self._encoder.codec_context.bit_rate = min(_BITS_A_CHANNEL, 4 * self._rate) * channels
        self._resamplers: dict[tuple[str, str, int], av.AudioResampler] = {}
        self._samples = SampleFiller(channels, self._rate)
        self._frame_size = 0
        self._taken: int | None = None  # the end of the samples so far; None before the first
        self._written = 0  # the end of those that the filler has released
        super().__init__(track, self._encoder)

    def _convey(self, frame: CodedFrame, time: float) -> Iterator[av.Packet]:
        try:
            decoded = decode_frame(self._decoder, frame.packet)
            parts = [to_array(part) for each in decoded for part in self._resampled(each)]
        except av.FFmpegError:
            return
        start = round(time * self._rate)
        if self._taken is None:
            trimmed = round(self.track.coding.priming(frame.packet) * self._rate)
            self._taken = self._written = start + trimmed
        if start < self._taken - _AHEAD * self._rate:
            return
        if (pause := start - self._taken) > _BEHIND * self._rate:
            silence = np.zeros((self._layout.nb_channels, self._rate))
            for done in range(0, pause, self._rate):
                yield from self._encode(self._samples.feed(silence[:, : pause - done]))
            self._taken = start
        self._frame_size = round(frame.duration * self._rate)
        for part in parts:
            self._taken += part.shape[1]
            yield from self._encode(self._samples.feed(part))

    def _skip(self, hole: Hole) -> Iterator[av.Packet]:
        if self._taken is None or hole.duration > LONGEST_FILL:
            hole.not_filled = "no sound comes before it" if self._taken is None else TOO_LONG
            return
        hole.not_filled = None
        hole.is_filled, missing = True, round(hole.duration * self._rate)
        self._taken += missing
        overlap = self._frame_size if self._decoder.codec.lossy else 0
        yield from self._encode(self._samples.skip(missing, overlap + _RESAMPLING))

    def _resampled(self, frame: av.AudioFrame) -> list[av.AudioFrame]:
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if kind not in self._resamplers:
            self._resamplers[kind] = av.AudioResampler("flt", self._layout, self._rate)
        frame.pts = None
        return self._resamplers[kind].resample(frame)

    def _encode(self, pieces: Iterable[np.ndarray]) -> Iterator[av.Packet]:
        for samples in pieces:
            # Garbage can decode to huge values, on which FFmpeg's AAC encoder never ends.
            samples = np.nan_to_num(samples).clip(-_LOUDEST, _LOUDEST)
            frame = to_frame(samples, self._layout, self._rate)
            frame.time_base, frame.pts = Fraction(1, self._rate), self._written
            self._written += frame.samples
            yield from self._encoder.encode(frame)

    def _finish(self) -> Iterator[av.Packet]:
        if self._taken is not None:
            yield from self._encode(self._samples.flush())
            yield from self._encoder.encode(None)
