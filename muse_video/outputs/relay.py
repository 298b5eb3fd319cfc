"""Carry a track into the output, in step with the video."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av
from av.container import OutputContainer
from av.stream import Stream

from muse_video.inputs.video_track import time_base_of
from muse_video.outputs.muxing import for_muxer, mux_if_valid
from muse_video.packet import Packet, Timestamps
from muse_video.support.spool import Spool
from muse_video.timing.timeline import Timeline

PRIMING = 0.125  # seconds; a decoder needs the packets just before the start


class Relay(ABC):
    target: Stream

    @abstractmethod
    def due(self, now: Fraction | None, timeline: Timeline, lead: Fraction) -> Iterator[av.Packet]:
        """Yield the packets up to the video's time `now`, or with None, all that remain."""


class CopiedStream:
    """Takes packets unchanged, except those that are too damaged for the muxer.

    The output's muxer queues packets, and would refuse one later, at a cost to the others in the
    queue. So each is first written to a `rehearsal`, which holds this track alone.
    """

    def __init__(self, stream: Stream, output: OutputContainer, rehearsal: OutputContainer) -> None:
        self.target = output.add_stream_from_template(stream, opaque=True)
        self._rehearsal = rehearsal
        self._understudy = rehearsal.add_stream_from_template(stream, opaque=True)

    def accepts(self, packet: av.Packet) -> bool:
        packet.stream = self._understudy
        is_valid = mux_if_valid(self._rehearsal, packet)
        packet.stream = self.target
        return is_valid


class _Cues(Relay):
    """For a track whose packets each have a time of their own, such as subtitles."""

    def __init__(self, packets: Spool[Packet], stream: Stream, target: Stream) -> None:
        self.target, self._stream, self._packets = target, stream, packets
        self._tick = time_base_of(stream)
        self._next: Packet | None = None
        self._end = Fraction(0)  # of the last packet
        self._last: Fraction | None = None

    def due(self, now: Fraction | None, timeline: Timeline, lead: Fraction) -> Iterator[av.Packet]:
        while packet := self._next or self._packets.take():
            pts, _, duration, *_ = packet.timestamps or Timestamps()
            near = self._end if now is None else now
            time = self._end if pts is None else timeline.place(pts, near)
            if now is not None and time > now:
                self._next = packet
                return
            self._next, self._end = None, time + (duration or 0)
            if time + lead >= -PRIMING and (self._last is None or time >= self._last):
                self._last = time
                yield from self._convey(packet, time + lead)

    def _convey(self, packet: Packet, time: Fraction) -> Iterator[av.Packet]:
        yield for_muxer(packet, self.target, self._tick, time, time)


class StreamCopy(_Cues):
    def __init__(self, packets: Spool[Packet], stream: Stream, copy: CopiedStream) -> None:
        super().__init__(packets, stream, copy.target)
        self._copy = copy

    def _convey(self, packet: Packet, time: Fraction) -> Iterator[av.Packet]:
        return filter(self._copy.accepts, super()._convey(packet, time))


class TextConversion(_Cues):
    """Keeps the words and times of text subtitles, without their styling."""

    def __init__(
        self, packets: Spool[Packet], stream: Stream, output: OutputContainer, encoder: str
    ) -> None:
        target = output.add_stream(encoder)
        target.codec_context.subtitle_header = _PLAIN_STYLE  # type: ignore[union-attr]
        target.codec_context.time_base = Fraction(1, 1000)
        super().__init__(packets, stream, target)

    def _convey(self, packet: Packet, time: Fraction) -> Iterator[av.Packet]:
        text, codec = packet.data, self._stream.codec_context.codec.canonical_name
        if codec == "mov_text":
            text = text[2 : 2 + int.from_bytes(text[:2])]
        elif codec == "ass":
            text = re.sub(rb"\{.*?\}", b"", text.split(b",", 8)[-1]).replace(rb"\N", b"\n")
        if not (text := re.sub(rb"</?(?:[biu]|font)\b[^>]*>", b"", text)[:0xFFFF]):
            return
        if self.target.codec_context.name == "mov_text":
            text = len(text).to_bytes(2) + text
        yield from super()._convey(replace(packet, data=text, side_data=()), time)


_PLAIN_STYLE = b"""[Script Info]
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour, Alignment
Style: Default,Arial,16,&Hffffff,2

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
"""
