"""Read a broken file as the file that it should have been."""

from bisect import bisect
from collections import Counter, defaultdict, deque
from collections.abc import Container, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Protocol

import av

from muse_video.inputs import probe
from muse_video.inputs.avi.timing import GapClock
from muse_video.inputs.byte_stream import ByteStream
from muse_video.inputs.container import ContainerDemuxer
from muse_video.inputs.file_bytes import FileBytes, Patchwork, Piece
from muse_video.inputs.options import InputOptions
from muse_video.packet import Packet, Timestamps
from muse_video.report import Recovery


class Delay(NamedTuple):
    """From an offset in the mended file on, a track is later than its container can say."""

    offset: int
    track: int
    seconds: Fraction


@dataclass
class Mended:
    """A file that FFmpeg can read, made of a broken one's bytes and of new ones.

    Attributes:
        format: FFmpeg's name for its demuxer.
        rebuilt: What was wrong and is put right, each to follow the word "rebuilt".
        guessed: What nothing in the file tells, each to follow the word "guessed".
        like: The healthy clip that told it instead.
        unused: The bytes of the broken file that are neither samples nor sound structure.
        gaps: Rising offsets in the mended file, just before which samples are lost.
        delays: By rising offsets. They add up.
        lists_lost_pictures: Each has a sample at its time, which holds no picture.
    """

    format: str
    pieces: list[Piece]
    rebuilt: list[str]
    guessed: list[str] = field(default_factory=list)
    like: Path | None = None
    unused: list[range] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    lists_lost_pictures: bool = False


class Mender(Protocol):
    def __call__(
        self, data: FileBytes, path: Path | None, options: InputOptions, is_refused: bool
    ) -> Mended | None:
        """Return None for an intact file. If FFmpeg has refused it, None says nothing helps."""


class MendedDemuxer(ContainerDemuxer):
    def __init__(
        self, data: FileBytes, mended: Mended, path: Path, options: InputOptions, cleanup: ExitStack
    ) -> None:
        stream = ByteStream(Patchwork(data, mended.pieces, str(path)), cleanup)  # type: ignore[arg-type]
        head = stream.peek(probe.HEAD_BYTES)
        container = cleanup.enter_context(
            probe.open_container(stream, head, options, mended.format)
        )
        super().__init__(stream, container, head, options)
        self._mended = mended
        self._gaps_passed: Counter[int] = Counter()  # by track
        self._delays: dict[int, deque[Delay]] = defaultdict(deque)  # by track
        for delay in mended.delays:
            self._delays[delay.track].append(delay)
        self._late: dict[int, Fraction] = defaultdict(Fraction)  # by track
        self._clock = GapClock(1 / self.tracks.video.rate)

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        seconds: dict[int, float] = dict.fromkeys(range(len(self.tracks.container.streams)), 0)
        unshown = None  # the seconds of video before its first keyframe
        for packet in super().packets(wanted):
            duration = packet.timestamps and packet.timestamps.duration
            is_video = packet.track == self.tracks.video.index
            if is_video and packet.keyframe and unshown is None:
                unshown = seconds[packet.track]
            seconds[packet.track] += float(duration or is_video / self.tracks.video.rate)
            yield packet
        sounds = [seconds[stream.index] for stream in self.tracks.container.streams.audio]
        mended = self._mended
        self.findings.append(
            Recovery(
                mended.rebuilt,
                mended.guessed,
                str(mended.like) if mended.like else None,
                round(seconds[self.tracks.video.index] - (unshown or 0), 3),
                round(max(sounds, default=0), 3),
                [[part.start, part.stop] for part in mended.unused],
            )
        )

    def _follows_gap(self, packet: av.Packet) -> bool:
        before = self._gaps_passed[packet.stream_index]
        now = max(bisect(self._mended.gaps, packet.pos or 0), before)  # not every frame has a pos
        self._gaps_passed[packet.stream_index] = now
        resumes = self._clock.resumes and packet.stream_index == self.tracks.video.index
        return now > before or resumes or super()._follows_gap(packet)

    def _timestamps(self, packet: av.Packet, tick: Fraction) -> Timestamps:
        delays = self._delays[packet.stream_index]
        while delays and delays[0].offset <= (packet.pos or 0):
            self._late[packet.stream_index] += delays.popleft().seconds
        stated = super()._timestamps(packet, tick)
        is_video = packet.stream_index == self.tracks.video.index
        if is_video and stated.pts is None and stated.dts is not None:
            gaps = bisect(self._mended.gaps, packet.pos or 0)
            stated = stated._replace(pts=self._clock.shown_at(packet, stated.dts, gaps))
        if is_video and self._mended.lists_lost_pictures:
            stated = stated._replace(lost_nearby=())
        if not (late := self._late.get(packet.stream_index)):
            return stated
        pts, dts = (None if time is None else time + late for time in (stated.pts, stated.dts))
        return stated._replace(pts=pts, dts=dts)
