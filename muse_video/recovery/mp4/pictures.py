"""Find a track's pictures among sound, telemetry, junk and other videos, and put them in order.

Sound looks like a picture about once in a megabyte. So a candidate counts only if its header
follows on from the picture before, or else if it decodes exactly.
"""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from muse_video.codecs.access_unit import RandomAccess
from muse_video.codecs.bits import Unreadable
from muse_video.codecs.display_order import MAX_STAND_INS
from muse_video.codecs.sample_syntax import LENGTH_SIZE
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.movie import SAMPLE
from muse_video.packet import Packet, Timestamps
from muse_video.recovery.mp4.candidates import HEAD_BYTES, Candidate, candidate_at
from muse_video.recovery.mp4.video_format import VideoFormat, split_units

_LOOKAHEAD = 1 << 22  # bytes in which a picture's successor is expected
_RIVALS = 8  # candidates among which it is
_MOST_FAILURES = 16  # trials in a row, after which they thin out
_RARE = 0.1  # as a share of the steps in display order
_LONGEST_HOLE = 16 * MAX_STAND_INS  # frames


class PictureSearch:
    def __init__(self, data: FileBytes, form: VideoFormat, reached: Callable[[int], None]) -> None:
        self._data, self._form, self._syntax, self._reached = data, form, form.syntax, reached
        self._parser = form.parser()
        self._last: Candidate | None = None
        self._kinds: set[bytes] = set()
        self._largest = 0
        self._failures = 0  # since the last picture: what looked like video, and was not ours
        self._at: Callable[..., Candidate | None] = lru_cache(64)(candidate_at)

    def resume_after(self, samples: np.ndarray) -> None:
        """Learn from the pictures that come just before the ranges to be searched."""
        for offset, size in samples[["offset", "size"]].tolist():
            if found := self._candidate(offset, offset + size):
                self._accept(found)

    def samples_in(self, ranges: Iterable[range]) -> np.ndarray:
        """Return the pictures, as yet without times."""
        return np.fromiter((each for part in ranges for each in self._search(part)), SAMPLE)

    def _search(self, part: range) -> Iterator[tuple[int, ...]]:
        at = part.start
        while found := self._next_picture(at, part.stop):
            after_gap = not self._follows(self._last, found) and self._last is not None
            yield found.start, found.size, 0, 0, 0, 0, found.is_key, False, after_gap
            self._accept(found)
            self._reached(at := found.end)

    def _next_picture(self, start: int, end: int) -> Candidate | None:
        judged = (self._judged(each, end) for each in self._candidates(start, end, end))
        return next(filter(None, judged), None)

    def _candidate(self, start: int, end: int) -> Candidate | None:
        return self._at(self._data, self._syntax, start, end, self._parser)

    def _candidates(self, start: int, stop: int, end: int) -> Iterator[Candidate]:
        """Yield those that start before `stop`."""
        offsets = self._data.matches(self._syntax.start, start, min(stop + HEAD_BYTES, end))
        return filter(None, (self._candidate(at, end) for at in offsets if at < stop))

    def _accept(self, found: Candidate) -> None:
        self._last, self._parser, self._failures = found, found.parser or self._parser, 0
        self._kinds.add(found.kind)
        self._largest = max(self._largest, found.size)

    def _follows(self, earlier: Candidate | None, later: Candidate) -> bool:
        return earlier is not None and self._syntax.follows(earlier.last, later.first)

    def _successor(self, found: Candidate, end: int) -> Candidate | None:
        """Return the next picture, if one of the next few candidates follows on."""
        offsets = self._data.matches(
            self._syntax.start, found.end, min(found.end + _LOOKAHEAD, end)
        )
        later = (self._at(self._data, self._syntax, at, end, found.parser) for at in offsets)
        for rivals, other in enumerate(filter(None, later)):
            if self._follows(found, other):
                return other
            if rivals == _RIVALS:
                break
        return None

    def _judged(self, found: Candidate, end: int) -> Candidate | None:
        """Return a candidate if it is ours, cut short if the next picture starts inside it."""
        last = self._last
        if last and found.parser is not self._parser and not self._has_our_size(found):
            return None
        is_adjacent = last is not None and found.start == last.end
        if found.may_be_pcm and not (is_adjacent or self._is_exact(found)):
            return None
        follows = self._follows(last, found) and not (self._failures and found.is_key)
        if found.is_cut:
            is_likely = is_adjacent or (
                found.kind in self._kinds and found.size < 2 * self._largest
            )
            if not (follows and is_likely):
                return None
        successor = self._successor(found, end)
        is_chained = successor is not None and successor.start == found.end
        if follows and is_chained:
            return found
        if not (follows or successor or (found.is_key and found.end + _LOOKAHEAD > end)):
            return None
        may_swallow = follows and (not successor or found.size > self._largest)
        if may_swallow and (inner := self._swallowed(found, end)):
            is_real = is_adjacent or not self._follows(last, inner)
            return found._replace(end=inner.start) if is_real else None
        is_usual = is_adjacent or found.units > 1 or found.kind in self._kinds
        is_undisputed = successor or is_adjacent or not (last and self._is_disputed(found, end))
        if follows and is_usual and is_undisputed:
            return found
        # The first keyframe may be damaged, and yet most of it be there.
        is_opening = not last and found.is_key and is_chained and not self._failures
        return found if is_opening or self._decodes(found, is_video=bool(successor)) else None

    def _has_our_size(self, found: Candidate) -> bool:
        assert self._last
        return self._syntax.size(found.first) == self._syntax.size(self._last.first)

    def _swallowed(self, found: Candidate, end: int) -> Candidate | None:
        """Return a picture that starts inside a candidate, and has two successors."""
        for inner in self._candidates(found.start + 1, found.end, end):
            second = (
                inner.end != found.end and inner.kind in self._kinds and self._successor(inner, end)
            )
            if second and self._successor(second, end) and self._is_exact(inner):
                return inner
        return None

    def _is_disputed(self, found: Candidate, end: int) -> bool:
        """Tell whether the next candidate follows on from the last picture instead."""
        other = next(self._candidates(found.end, found.end + _LOOKAHEAD, end), None)
        return other is not None and self._follows(self._last, other)

    def _decodes(self, found: Candidate, is_video: bool) -> bool:
        is_due = (
            self._failures < _MOST_FAILURES or found.is_key or not self._failures % _MOST_FAILURES
        )
        if is_due and self._is_exact(found):
            return True
        self._failures += is_video
        return False

    def _is_exact(self, found: Candidate) -> bool:
        units = split_units(self._data[found.start : found.end])
        return self._form.is_exact([*found.first.parameter_sets, *units])


def put_in_order(data: FileBytes, form: VideoFormat, samples: np.ndarray) -> np.ndarray:
    """Return each sample's place in display order, in frames, and mark the keyframes.

    Places are left free for the pictures that the headers show to be lost.
    """
    positions = np.full(len(samples), np.nan)
    packets = (
        Packet(0, _headers(data, offset, size), Timestamps(dts=Fraction(number)), after_gap)
        for number, (offset, size, after_gap) in enumerate(
            samples[["offset", "size", "after_gap"]].tolist()
        )
    )
    try:
        for unit in form.syntax.codec.access_units(packets, form.track, lambda _: None):
            if unit.position is not None and (number := unit.timestamps.dts) is not None:
                positions[int(number)] = unit.position
                is_start = unit.intra and unit.random_access != RandomAccess.NONE
                samples["is_sync"][int(number)] |= is_start
    except Unreadable:
        return np.arange(len(samples))
    if not len(known := np.flatnonzero(~np.isnan(positions))):
        return np.arange(len(samples))
    # One that cannot be decoded goes before the next that can.
    following = known[np.searchsorted(known, np.arange(len(samples))).clip(max=len(known) - 1)]
    positions = positions[following]
    order = np.argsort(positions, kind="stable")
    steps = np.diff(positions[order]).round().clip(1, _LONGEST_HOLE).astype(int)
    if np.count_nonzero(steps > 1) > max(_RARE * len(steps), 2):  # so the POC does not count frames
        steps[:] = 1
    places = np.zeros(len(samples), int)
    places[order[1:]] = np.cumsum(steps)
    return places


def _headers(data: FileBytes, start: int, size: int) -> bytes:
    """Return a sample with only the start of each unit."""
    parts, end = [], start + size
    while start + LENGTH_SIZE < end:
        head = data[start : min(start + HEAD_BYTES, end)]
        length = int.from_bytes(head[:LENGTH_SIZE])
        unit = head[LENGTH_SIZE : LENGTH_SIZE + length]
        parts += [len(unit).to_bytes(LENGTH_SIZE), unit]
        start += LENGTH_SIZE + (length or size)
    return b"".join(parts)
