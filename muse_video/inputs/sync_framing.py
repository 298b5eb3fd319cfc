"""Cut a track of sound into frames by their headers, and keep every one that arrived whole."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import av

from muse_video.inputs.syncframes import LONGEST_HEADER, SYNTAXES, Header
from muse_video.packet import Packet, Timestamps

_LOOKAHEAD = 1 << 15  # bytes, which hold the longest frame and the one after it
_SHORTEST_FRAME = 7  # fewer bytes than this need not show a header
_PADDING = b"\0\xff"


class _Undecided(Exception):
    """More bytes must come first."""


class SyncFramer:
    """Gives a packet's timestamps to the first frame that starts in it.

    A frame that starts and does not arrive whole becomes a packet without data, which keeps its
    timestamps and its place. FFmpeg's parsers would join it to what follows the gap.
    """

    def __init__(self, track: int, probed: av.AudioCodecContext) -> None:
        self._track, self._probed = track, probed
        self._syntax = SYNTAXES[probed.codec.canonical_name]
        self._data, self._at = b"", 0  # the bytes since the last gap, and how many are dealt with
        self._timestamps: deque[tuple[int, Timestamps]] = deque()  # each with its place in those
        self._is_complete = False  # no bytes will continue them
        self._in_sync = False  # a frame is due at `_at`
        self._last: Header | None = None
        self._had_substreams = False
        self._after_gap, self._lost_bytes = False, 0

    def feed(self, packet: Packet) -> Iterator[Packet]:
        if packet.after_gap:
            yield from self._frames(is_complete=True)
            yield from self._break_off()
            self._after_gap = True
            self._lost_bytes += packet.lost_bytes
        self._timestamps = deque((at - self._at, each) for at, each in self._timestamps)
        self._data, self._at = self._data[self._at :], 0
        if packet.timestamps and packet.data:
            self._timestamps.append((len(self._data), packet.timestamps))
        self._data += packet.data
        yield from self._frames(is_complete=False)

    def flush(self) -> Iterator[Packet]:
        """A recording may stop within a frame, so only a gap counts as a loss here."""
        yield from self._frames(is_complete=True)
        if self._after_gap and self._lost_bytes > 0 and self._last:
            self._lost_bytes = max(self._lost_bytes - self._last.size, 0)
            yield self._packet(b"", self._last)

    def _frames(self, is_complete: bool) -> Iterator[Packet]:
        self._is_complete = is_complete
        try:
            while self._in_sync or self._find_sync():
                if (packet := self._next_frame()) is None:
                    return
                yield packet
        except _Undecided:
            return

    def _next_frame(self) -> Packet | None:
        """Take the frame that is due, unless the bytes end within it."""
        start, header = self._at, self._header(self._at)
        if not self._is_credible(start, header):
            if not self._last or len(self._data) - start < _SHORTEST_FRAME:
                return None
            return self._lose(self._last)
        assert header
        end = start + header.size
        while (following := self._header(end)) and following.is_substream:
            end += following.size
        has_substreams = end > start + header.size
        if end > len(self._data):
            return None
        if not following and self._had_substreams > has_substreams and self._is_end(end):
            return None
        resumption = end if following else self._after_padding(end)
        if not (following or self._header(resumption) or self._is_end(resumption)):
            if self._is_spliced(start, end):
                return self._lose(header)
            resumption = end
        packet = self._packet(self._data[start + header.wrapper : end], header)
        self._at, self._last, self._had_substreams = resumption, header, has_substreams
        return packet

    def _is_credible(self, at: int, header: Header | None) -> bool:
        """A change of format is believed only if the next frame has it too."""
        if not header or header.is_substream:
            return False
        is_usual = not self._last or header.signature == self._last.signature
        return is_usual or self._is_confirmed(at, header)

    def _is_spliced(self, start: int, end: int) -> bool:
        """Tell whether a frame that no header follows lost bytes, or just that header is bad."""
        at = start
        while (at := self._data.find(self._syntax.sync_byte, at + 1, start + _LOOKAHEAD)) > 0:
            if self._starts_frame(at):
                break
        else:
            if not self._is_complete and len(self._data) < start + _LOOKAHEAD:
                raise _Undecided
            return False
        if at < end or self._syntax.is_self_checking:
            return at < end
        frames = round((at - end) / (end - start))
        return not frames or abs(at - end - frames * (end - start)) > frames  # for padding_bit

    def _find_sync(self) -> bool:
        while (at := self._data.find(self._syntax.sync_byte, self._at)) >= 0:
            self._skip_to(at)
            if self._starts_frame(at):
                self._in_sync = True
                return True
            self._skip_to(at + 1)
        self._skip_to(len(self._data))
        return False

    def _starts_frame(self, at: int) -> bool:
        """Any bytes can look like a header, so a PES header or the next frame must vouch for it."""
        if not (header := self._header(at)) or header.is_substream:
            return False
        if any(start == at for start, _ in self._timestamps):
            return self._is_credible(at, header)
        is_usual = self._last and header.signature == self._last.signature
        return self._is_confirmed(at, header) or bool(is_usual and self._is_end(at + header.size))

    def _is_confirmed(self, at: int, header: Header) -> bool:
        end = at + header.size
        following = self._header(end) or self._header(self._after_padding(end))
        return following is not None and following.signature == header.signature

    def _header(self, at: int) -> Header | None:
        if at + LONGEST_HEADER > len(self._data) and not self._is_complete:
            raise _Undecided
        return self._syntax.header(self._data[at : at + LONGEST_HEADER])

    def _is_end(self, at: int) -> bool:
        """Tell whether the bytes end here, or within a header that starts here."""
        rest = self._data[at : at + _SHORTEST_FRAME]
        is_short = at <= len(self._data) and len(rest) < _SHORTEST_FRAME
        return is_short and self._syntax.sync_byte.startswith(rest[:1])

    def _after_padding(self, start: int) -> int:
        rest = self._data[start : start + _LOOKAHEAD]
        end = start + len(rest) - len(rest.lstrip(_PADDING))
        # The sync byte may be one that also pads.
        return end - 1 if end > start and self._header(end - 1) else end

    def _skip_to(self, at: int) -> None:
        self._lost_bytes += at - self._at
        self._at = at
        while len(self._timestamps) > 1 and self._timestamps[1][0] <= at:
            self._timestamps.popleft()

    def _lose(self, header: Header) -> Packet:
        """Give up the frame that is due, and look for the next from its second byte on."""
        packet = self._packet(b"", header)
        self._in_sync, self._after_gap, self._lost_bytes = False, True, -header.size
        self._skip_to(self._at + 1)
        return packet

    def _break_off(self) -> Iterator[Packet]:
        header = self._header(self._at) or self._last
        if self._in_sync and header and self._at < len(self._data):
            yield self._lose(header)
        self._skip_to(len(self._data))
        self._in_sync = False
        self._timestamps.clear()

    def _packet(self, data: bytes, header: Header) -> Packet:
        pts = dts = None
        while self._timestamps and self._timestamps[0][0] <= self._at:
            _, (pts, dts, *_) = self._timestamps.popleft()
        if header.samples:
            duration = _duration(header.samples, header.sample_rate)
        else:
            duration = _duration(self._probed.frame_size, self._probed.sample_rate)
        after_gap, lost_bytes = self._after_gap, max(self._lost_bytes, 0) * self._after_gap
        self._after_gap, self._lost_bytes = False, 0
        timestamps = Timestamps(pts, dts, duration)
        return Packet(self._track, data, timestamps, after_gap, True, lost_bytes=lost_bytes)


@lru_cache(maxsize=16)
def _duration(samples: int, sample_rate: int) -> Fraction | None:
    return Fraction(samples, sample_rate) if samples and sample_rate else None
