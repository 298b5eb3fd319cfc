"""Put frames, or samples, in the place of a track's holes as the track goes by."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from muse_video.audio.bridging import CONTEXT, bridge_in_pieces
from muse_video.audio.coded import LONGEST_FILL, TOO_LONG, CodedFrame, Hole
from muse_video.audio.patching import Surroundings, patch
from muse_video.audio.waveform import Coding
from muse_video.packet import Packet, Timestamps

_KEPT_FRAMES = 96
_WARM_UP = 0.1  # seconds, and a frame, that a decoder takes to give the right samples


class FrameFiller:
    """Fills holes in the track's own codec, and passes on those for which it has no encoder."""

    def __init__(self, coding: Coding, track: int) -> None:
        self._coding, self._track = coding, track
        self._primer: Packet | None = None
        self._before: deque[CodedFrame] = deque(maxlen=_KEPT_FRAMES)
        self._hole: Hole | None = None
        self._after: list[CodedFrame] = []
        self._owed = 0.0  # seconds, since a hole need not be a whole number of frames

    def feed(self, item: CodedFrame | Hole) -> Iterator[CodedFrame | Hole]:
        if isinstance(item, Hole):
            yield from self.flush()
            self._hole = item
        elif self._hole:
            self._after.append(item)
            if len(_context(self._after)) < len(self._after) or len(self._after) == _KEPT_FRAMES:
                yield from self.flush()
        else:
            self._before.append(item)
            if not self._primer or "new_extradata" in dict(item.packet.side_data):
                self._primer = item.packet
            yield item

    def flush(self) -> Iterator[CodedFrame | Hole]:
        hole, after, self._hole, self._after = self._hole, self._after, None, []
        if hole:
            yield from self._fill(hole, [frame.packet for frame in after])
        for frame in after:
            yield from self.feed(frame)

    def _fill(self, hole: Hole, after: list[Packet]) -> Iterator[CodedFrame | Hole]:
        before = _context(reversed(self._before))[::-1]
        around = Surroundings(self._primer, before, hole.orphans, after)
        seconds = hole.duration + self._owed
        frames = patch(self._coding, around, seconds) if hole.duration <= LONGEST_FILL else None
        if frames is None:
            unlike = f"no frames like those of this {self._coding.codec} track can be encoded"
            hole.not_filled = TOO_LONG if hole.duration > LONGEST_FILL else unlike
            yield hole
            return
        hole.is_filled, time = True, hole.time
        for data, duration in frames:
            packet = Packet(self._track, data, Timestamps(duration=duration), keyframe=True)
            self._before.append(CodedFrame(packet, float(duration), time=time))
            yield self._before[-1]
            time += float(duration)
        self._owed = seconds - (time - hole.time)


def _context(outward: Iterable[CodedFrame]) -> list[Packet]:
    """Return as many of the frames, from a hole outward, as it takes to fill it."""
    packets, seconds = [], 0.0
    for frame in outward:
        if seconds >= CONTEXT + _WARM_UP + frame.duration:
            break
        packets.append(frame.packet)
        seconds += frame.duration
    return packets


class SampleFiller:
    """Fills holes in decoded sound. Arrays have a row a channel, and lengths are in samples."""

    def __init__(self, channels: int, sample_rate: int) -> None:
        self._rate, self._context = sample_rate, round(CONTEXT * sample_rate)
        self._before = np.zeros((channels, 1))
        self._after = self._before[:, :0]
        self._missing = self._settling = 0

    def feed(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        self._after = np.hstack((self._after, samples))
        if not self._missing or self._after.shape[1] >= self._settling + self._context:
            yield from self.flush()

    def skip(self, missing: int, settling: int) -> Iterator[np.ndarray]:
        """Note a hole, after which the decoder's first `settling` samples are wrong."""
        yield from self.flush()
        self._missing, self._settling = missing, settling

    def flush(self) -> Iterator[np.ndarray]:
        wrong = min(self._settling, self._after.shape[1])
        after, length = self._after[:, wrong:], self._missing + wrong
        self._after, self._missing, self._settling = after[:, :0], 0, 0
        if length:
            yield from map(
                self._remember, bridge_in_pieces(self._before, after, length, self._rate)
            )
        if after.size:
            yield self._remember(after)

    def _remember(self, samples: np.ndarray) -> np.ndarray:
        self._before = np.hstack((self._before, samples))[:, -self._context :]
        return samples
