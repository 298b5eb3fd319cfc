"""Cut a track's bytes into frames with FFmpeg's parser, where the container does not."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import av

from muse_video.packet import Packet, Timestamps

_MAX_FRAME_BYTES = 1 << 26
_PADDING = 4  # bytes by which frames differ at a constant bit rate


def has_parser(probed: av.CodecContext) -> bool:
    try:
        av.CodecContext.create(probed.name, "r").parse()
    except ValueError:
        return False
    return True


class Framer:
    """Gives a packet's timestamps to the first frame that starts in it."""

    def __init__(self, track: int, probed: av.CodecContext) -> None:
        self._track, self._probed = track, probed
        self._context = self._new_context()
        self._unclaimed = bytearray()  # what the parser has been given and has not returned
        self._position = 0  # of those bytes in the track
        self._timestamps: deque[tuple[int, Timestamps]] = deque()  # each with its position
        self._after_gap = False
        self._last_size = 0
        self._is_headless = False  # the next frame lost its start, so it is none

    def feed(self, packet: Packet) -> Iterator[Packet]:
        if packet.after_gap or len(self._unclaimed) > _MAX_FRAME_BYTES:
            # A frame of sound that is cut short makes a player's parser swallow the next.
            shortest = self._last_size - _PADDING if self._probed.type == "audio" else 0
            yield from (frame for frame in self.flush() if len(frame.data) >= shortest)
            self._after_gap = True
        if packet.after_gap or not (self._position or self._unclaimed or self._timestamps):
            self._is_headless = not packet.timestamps and self._probed.type == "audio"
        if packet.timestamps:
            self._timestamps.append((self._position + len(self._unclaimed), packet.timestamps))
        self._unclaimed += packet.data
        if packet.data:
            yield from self._parse(packet.data)

    def flush(self) -> Iterator[Packet]:
        yield from self._parse(None)
        self._context = self._new_context()
        self._unclaimed.clear()
        self._timestamps.clear()

    def _new_context(self) -> av.CodecContext:
        context = av.CodecContext.create(self._probed.name, "r")
        context.extradata = self._probed.extradata
        return context

    def _parse(self, data: bytes | None) -> Iterator[Packet]:
        try:
            frames = self._context.parse(data)
        except av.FFmpegError:
            return
        for frame in frames:
            content = bytes(frame)
            timestamps = self._claim(content)._replace(duration=self._duration(frame))
            if self._is_headless:
                self._is_headless = False
                continue
            self._last_size = len(content)
            keyframe = frame.is_keyframe or self._probed.type == "audio"
            yield Packet(self._track, content, timestamps, self._after_gap, keyframe)
            self._after_gap = False

    def _claim(self, frame: bytes) -> Timestamps:
        skipped = max(self._unclaimed.find(frame), 0)  # some parsers leave out a header
        timestamps = Timestamps()
        while self._timestamps and self._timestamps[0][0] <= self._position + skipped:
            _, timestamps = self._timestamps.popleft()
        del self._unclaimed[: skipped + len(frame)]
        self._position += skipped + len(frame)
        return timestamps

    def _duration(self, frame: av.Packet) -> Fraction | None:
        if not isinstance(self._probed, av.AudioCodecContext) or not self._probed.sample_rate:
            return None
        samples = frame.duration or self._probed.frame_size
        return Fraction(samples, self._probed.sample_rate) or None


class Joiner:
    """For a track without a parser: each frame reaches from one timestamp to the next."""

    def __init__(self) -> None:
        self._parts: list[Packet] = []
        self._size = 0

    def feed(self, packet: Packet) -> Iterator[Packet]:
        if packet.timestamps or packet.after_gap or self._size > _MAX_FRAME_BYTES:
            yield from self.flush()
        if packet.timestamps or self._parts:
            self._parts.append(packet)
            self._size += len(packet.data)

    def flush(self) -> Iterator[Packet]:
        parts, self._parts, self._size = self._parts, [], 0
        if data := b"".join(part.data for part in parts):
            yield Packet(
                parts[0].track, data, parts[0].timestamps, parts[0].after_gap, keyframe=True
            )


class SoundJoiner(Joiner):
    """For LPCM, whose decoder would take what is left of a frame for a shorter one."""

    def __init__(self) -> None:
        super().__init__()
        self._is_lost = False  # the bytes up to the next timestamp

    def feed(self, packet: Packet) -> Iterator[Packet]:
        if packet.after_gap and not self._is_lost and (self._parts or not packet.timestamps):
            first = self._parts[0] if self._parts else packet
            self._parts, self._size, self._is_lost = [], 0, True
            yield replace(first, data=b"", lost_bytes=0)
        if packet.timestamps and self._is_lost:
            packet, self._is_lost = replace(packet, after_gap=True), False
        yield from super().feed(packet)


def framed(packets: Iterable[Packet], track: int, probed: av.CodecContext) -> Iterator[Packet]:
    framer = Framer(track, probed) if has_parser(probed) else Joiner()
    for packet in packets:
        yield from framer.feed(packet)
    yield from framer.flush()
