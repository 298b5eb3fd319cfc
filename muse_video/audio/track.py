"""Follow a track of sound in step with the video, as frames and the holes between them."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import av
import numpy as np
from av.stream import Stream

from muse_video.audio import reservoir
from muse_video.audio.coded import JUMP, LOST, CodedFrame, Hole
from muse_video.audio.frame_check import Checker
from muse_video.audio.pacing import LOOKAHEAD, Pacer
from muse_video.audio.waveform import Coding, decode_frame, to_array
from muse_video.decoding.picture import DecodedPicture
from muse_video.findings import Finding, Unchecked
from muse_video.inputs.latency import FILLS_SOUND, SOUND
from muse_video.inputs.source import Source
from muse_video.packet import Packet
from muse_video.report import SoundGap
from muse_video.timing.timeline import Timeline

_log = logging.getLogger(__name__)
_EMPTY = 3  # bytes; an Opus packet of no more is comfort noise, or digital silence
_QUIET = 0.01  # RMS, -40 dBFS
_REPEATS = 8  # CELT codes a frame's energy against that of the one before


class SoundTrack:
    """Takes the packets that `source` keeps for a stream. See `Checker` for `quick`."""

    def __init__(self, source: Source, stream: Stream, quick: bool = False) -> None:
        self.stream, self.coding = stream, Coding.of(stream)
        self._packets = source.spools[stream.index]
        self._checker = Checker(self.coding, quick)
        self._pacer = Pacer(self._excuses_hole, SOUND * source.latency.seconds)
        self.has_time_to_fill = source.latency.seconds >= FILLS_SOUND
        self._hole: Hole | None = None  # one that may still grow
        self._holes: list[Hole] = []
        self._offset: float | None = None  # of the last frame that was passed on
        self._has_dtx = False

    def start(self, timeline: Timeline) -> float | None:
        """Return when the track is first heard, if any of it has been read."""
        self._read_ahead(is_complete=False)
        if (start := self._pacer.start(timeline)) is None:
            return None
        return start + self.coding.priming(self._pacer.upcoming[0].packet)

    def due(self, now: Fraction | None, timeline: Timeline) -> Iterator[CodedFrame | Hole]:
        """Yield what lies before the video's time `now`, or with None, all that remains."""
        until = None if now is None else float(now)
        while self._read_ahead(now is None) and (items := self._pacer.advance(until, timeline)):
            for item in items:
                if isinstance(item, Hole):
                    self._widen(item)
                elif item.fault:
                    self._widen(Hole(item.time, item.duration, item.fault))
                elif self._hole:
                    yield from self._resume(self._hole, item)
                else:
                    self._offset = item.offset
                    yield item
        if now is None and self._hole:
            yield self._close(self._hole, self._offset)

    def findings(self, timeline: Timeline) -> Iterator[Finding]:
        """Yield what the track has shown, once it has ended."""
        index = self.stream.index
        for hole in self._holes:
            start, end = round(hole.time, 6), round(hole.time + hole.duration, 6)
            if hole.cause != JUMP or timeline.closes_outage(start, end):
                cause = LOST if hole.cause == JUMP else hole.cause
                in_input = timeline.input_span(start, end, hole.offsets)
                yield SoundGap(index, start, end, cause, hole.is_filled, hole.not_filled, *in_input)
            elif hole.not_filled:
                where = f"audio track {index} keeps a hole at {start:.2f} s, where the clock jumps"
                _log.warning("%s: %s", where, hole.not_filled)
        if self._checker.is_unchecked:
            codec = self.coding.codec
            yield Unchecked(f"the frames of audio track {index} ({codec}) cannot be verified")
        elif self._has_dtx:
            holes = "has holes where it is quiet, which Opus allows (DTX)"
            yield Unchecked(f"audio track {index} {holes}")

    @property
    def was_trusted(self) -> bool:
        return self._checker.has_skipped

    def _read_ahead(self, is_complete: bool) -> int:
        upcoming = self._pacer.upcoming
        while len(upcoming) < LOOKAHEAD:
            if not (packet := self._packets.take()):
                upcoming += self._checker.flush() if is_complete else ()
                break
            upcoming += self._checker.feed(packet)
        return len(upcoming)

    def _widen(self, more: Hole) -> None:
        if self._hole:
            self._hole.duration += more.duration
            self._hole.orphans = ()
            if self._hole.cause == JUMP:
                self._hole.cause = more.cause
        else:
            self._hole = more

    def _resume(self, hole: Hole, frame: CodedFrame) -> Iterator[CodedFrame | Hole]:
        # What looked like a broken frame may have been junk, which took no time.
        if (room := frame.time - hole.time) < hole.duration - frame.duration / 2:
            hole.duration = room
        if hole.duration < min(frame.duration, 0.01) / 2:
            self._hole = None
        elif self.coding.codec in ("mp2", "mp3") and reservoir.is_orphan(
            frame.packet.data, hole.orphans
        ):
            hole.duration += frame.duration
            hole.orphans += (frame.packet,)
            return
        else:
            yield self._close(hole, frame.offset)
        self._offset = frame.offset
        yield frame

    def _close(self, hole: Hole, offset: float | None) -> Hole:
        self._hole, hole.offsets = None, (self._offset, offset)
        self._holes.append(hole)
        return hole

    def _excuses_hole(self, frame: CodedFrame) -> bool:
        """Tell whether a hole after a frame proves nothing by itself."""
        if self._checker.is_unchecked:  # so the frame's length is in doubt
            return True
        is_dtx = self.coding.codec == "opus" and _may_start_dtx(frame.packet, self.coding)
        self._has_dtx |= is_dtx
        return is_dtx


def is_sound(stream: Stream) -> bool:
    """A damaged header can give an audio track a video codec."""
    context = stream.codec_context
    return isinstance(context, av.AudioCodecContext) and context.codec.type == "audio"


def keep_sound(source: Source, quick: bool = False) -> list[SoundTrack]:
    """Return the input's tracks of sound. Its video must not have been read yet."""
    streams = list(filter(is_sound, source.tracks.companions))
    source.keep(streams)
    return [SoundTrack(source, stream, quick) for stream in streams]


def checking_sound(
    pictures: Iterable[DecodedPicture], tracks: Sequence[SoundTrack], timeline: Timeline
) -> Iterator[DecodedPicture]:
    """Pass on `pictures`, and check sound that no output takes."""
    for picture in pictures:
        yield picture
        _drain(tracks, picture.time, timeline)
    _drain(tracks, None, timeline)


def _drain(tracks: Iterable[SoundTrack], now: Fraction | None, timeline: Timeline) -> None:
    for track in tracks:
        for _ in track.due(now, timeline):
            pass


def _may_start_dtx(packet: Packet, coding: Coding) -> bool:
    """In silence, an Opus encoder may send nothing: discontinuous transmission (DTX)."""
    data = packet.data
    if len(data) <= _EMPTY:
        return True
    config, code = data[0] >> 3, data[0] & 3
    if config < 16 and code == 0:  # one frame, which starts with SILK's voice activity flag
        return data[1] < 0x80
    decoder = coding.decoder()
    try:
        for _ in range(_REPEATS):
            decoded = decode_frame(decoder, packet)
    except av.FFmpegError:
        return False
    return all(np.std(to_array(frame)) < _QUIET for frame in decoded)
