"""Carry one audio or subtitle track into the output, in step with the video."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import cast

import av
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from muse_video.media.formats import mux_if_valid
from muse_video.media.source import fraction, read_packets
from muse_video.media.timeline import Timeline
from muse_video.streams import with_upcoming

_JUMP = 1  # seconds off its neighbours at which a timestamp is in doubt
_PRIMING = Fraction(1, 8)  # an audio decoder needs the packets just before the start
_AUDIO_BITS_A_CHANNEL = 96_000


class Relay:
    """Gives a track's packets their times in the output."""

    def __init__(self, container: InputContainer, stream: Stream, target: Stream) -> None:
        self.target, self._stream = target, stream
        self._tick = fraction(stream.time_base) or Fraction(1, 90000)
        self._packets = with_upcoming(read_packets(container, [stream]), 1)
        self._next = next(self._packets, None)
        self._expected: Fraction | None = None  # the end of the last packet
        self._last: Fraction | None = None

    def due(self, now: Fraction | None, timeline: Timeline, lead: Fraction) -> Iterator[av.Packet]:
        """Yield the packets up to the video's time `now`, or with None, all that remain."""
        while self._next:
            packet, upcoming = self._next
            time = self._time(packet, upcoming[0] if upcoming else None, now, timeline)
            if time is None or (now is not None and time > now):
                return
            if time + lead >= -_PRIMING and (self._last is None or time >= self._last):
                self._last, self._expected = time, time + (packet.duration or 0) * self._tick
                yield from self._convey(packet, time + lead)
            self._next = next(self._packets, None)
        yield from self._finish()

    def _time(
        self,
        packet: av.Packet,
        following: av.Packet | None,
        now: Fraction | None,
        timeline: Timeline,
    ) -> Fraction | None:
        """Return when a packet is due, or None if the video has yet to show that."""
        expected = self._expected
        if packet.pts is None:
            return expected or Fraction(0)
        continuous = self._stream.type == "audio" and expected is not None
        near = expected if continuous or now is None else now
        time = timeline.place(packet.pts * self._tick, near or Fraction(0))
        if expected is None or not continuous or abs(time - expected) < _JUMP:
            return time
        later = None if following is None else following.pts
        if later and abs(timeline.place(later * self._tick, expected) - expected) < _JUMP:
            return expected  # only this timestamp is off
        if time > expected:
            return time
        # The clock went back. The video is about to find that too, unless it was sound alone.
        return None if now is not None and now < expected + 2 * _JUMP else expected

    def _convey(self, packet: av.Packet, time: Fraction) -> Iterator[av.Packet]:
        packet.pts = packet.dts = round(time / self._tick)
        packet.stream = self.target
        yield packet

    def _finish(self) -> Iterator[av.Packet]:
        return iter(())


class Copy(Relay):
    """Passes packets on unchanged, except those that are too damaged for the muxer.

    The output's muxer queues packets, and would refuse one later, at a cost to the others in the
    queue. So each is first written to a `rehearsal`, which holds this track alone.
    """

    def __init__(
        self,
        container: InputContainer,
        stream: Stream,
        output: OutputContainer,
        rehearsal: OutputContainer,
    ) -> None:
        super().__init__(container, stream, output.add_stream_from_template(stream, opaque=True))
        self._rehearsal = rehearsal
        self._understudy = rehearsal.add_stream_from_template(stream, opaque=True)

    def _convey(self, packet: av.Packet, time: Fraction) -> Iterator[av.Packet]:
        for timed in super()._convey(packet, time):
            timed.stream = self._understudy
            if mux_if_valid(self._rehearsal, timed):
                timed.stream = self.target
                yield timed


class AudioConversion(Relay):
    """Decodes and encodes again. Gaps become silence, which keeps the sync."""

    def __init__(
        self, container: InputContainer, stream: Stream, output: OutputContainer, encoder: str
    ) -> None:
        self._decoder = cast(av.AudioStream, stream).codec_context
        rates = av.Codec(encoder, "w").audio_rates or []
        self._rate = self._decoder.sample_rate if self._decoder.sample_rate in rates else 48000
        channels = self._decoder.layout.nb_channels
        self._layout = {1: "mono", 2: "stereo", 6: "5.1"}.get(channels, f"{channels}c")
        self._encoder = cast(
            av.AudioStream, output.add_stream(encoder, self._rate, layout=self._layout)
        )
        self._encoder.codec_context.bit_rate = min(_AUDIO_BITS_A_CHANNEL, 4 * self._rate) * channels
        self._resamplers: dict[tuple[str, str, int], av.AudioResampler] = {}
        self._written: int | None = None  # in samples; None before the first and after the last
        super().__init__(container, stream, self._encoder)

    def _convey(self, packet: av.Packet, time: Fraction) -> Iterator[av.Packet]:
        try:
            frames = [
                part for frame in self._decoder.decode(packet) for part in self._resampled(frame)
            ]
        except av.FFmpegError:
            return
        start = round(time * self._rate)
        self._written = start if self._written is None else self._written
        if start < self._written - self._rate // 25:
            return
        while (gap := start - self._written) > self._rate // 50:
            silence = av.AudioFrame("fltp", self._layout, min(gap, self._rate))
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            yield from self._encode(silence)
        for frame in frames:
            yield from self._encode(frame)

    def _resampled(self, frame: av.AudioFrame) -> list[av.AudioFrame]:
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if kind not in self._resamplers:
            self._resamplers[kind] = av.AudioResampler("fltp", self._layout, self._rate)
        frame.pts = None
        return self._resamplers[kind].resample(frame)

    def _encode(self, frame: av.AudioFrame) -> list[av.Packet]:
        assert self._written is not None
        frame.sample_rate, frame.time_base, frame.pts = (
            self._rate,
            Fraction(1, self._rate),
            self._written,
        )
        self._written += frame.samples
        return self._encoder.encode(frame)

    def _finish(self) -> Iterator[av.Packet]:
        if self._written is not None:
            self._written = None
            yield from self._encoder.encode(None)


class TextConversion(Relay):
    """Keeps the words and times of text subtitles, without their styling."""

    def __init__(
        self, container: InputContainer, stream: Stream, output: OutputContainer, encoder: str
    ) -> None:
        target = output.add_stream(encoder)
        target.codec_context.subtitle_header = _PLAIN_STYLE  # type: ignore[union-attr]
        target.codec_context.time_base = Fraction(1, 1000)
        super().__init__(container, stream, target)

    def _convey(self, packet: av.Packet, time: Fraction) -> Iterator[av.Packet]:
        text, codec = bytes(packet), self._stream.codec_context.codec.canonical_name
        if codec == "mov_text":
            text = text[2 : 2 + int.from_bytes(text[:2])]
        elif codec == "ass":
            text = re.sub(rb"\{.*?\}", b"", text.split(b",", 8)[-1]).replace(rb"\N", b"\n")
        if not (text := re.sub(rb"</?(?:[biu]|font)\b[^>]*>", b"", text)[:0xFFFF]):
            return
        if self.target.codec_context.name == "mov_text":
            text = len(text).to_bytes(2) + text
        converted: av.Packet = av.Packet(text)
        converted.time_base, converted.duration = self._tick, packet.duration
        yield from super()._convey(converted, time)


_PLAIN_STYLE = b"""[Script Info]
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour, Alignment
Style: Default,Arial,16,&Hffffff,2

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
"""
