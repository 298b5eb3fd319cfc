"""Follow a file from chunk to chunk, and find the way again where that breaks off."""

import re
from array import array
from collections.abc import Iterator

from muse_video.inputs.avi import streams
from muse_video.inputs.avi.chunks import HEADER_BYTES, LISTS, UNSET, Chunk, chunk_at
from muse_video.inputs.avi.streams import Stream
from muse_video.recovery.case import Case

SAMPLE_ID = rb"0\d(?:d[bc]|wb|tx|__)"
_LANDMARK = re.compile(
    SAMPLE_ID + rb"|ix0\d|idx1|JUNK|LIST....(?:movi|rec |strl)|RIFF....AVIX", re.DOTALL
)
_ANY_SAMPLE = re.compile(rb"\d\d(?!ix|pc)[!-z]{2}")
_STANDARD_INDEX = re.compile(rb"ix\d\d|\d\dix")
_AMONG_SAMPLES = re.compile(rb"ix\d\d|\d\d(?:ix|pc)|JUN[KQ]|LIST|RIFF|idx1|indx")
_ANY_ID = re.compile(rb"[ -z]{4}")
_ENTERED = b"AVI ", b"AVIX", b"hdrl", b"movi", b"rec "
_STREAMED_LENGTH = 1 << 30  # what FFmpeg states where it cannot seek back
_HEAD_SLACK = 16  # bytes, by which writers miscount a header


class Survey:
    """All that a walk through the file finds. Only the samples' chunks are numbered.

    Attributes:
        starts, sizes, ids: Of those chunks, as their headers say. An ID is kept as a number.
        cuts: Where a chunk ends, if another starts inside it or the file ends there.
        resumed: The chunks that something other than the movi list's structure comes before.
        broken_off: The chunks that a hole follows.
        streams: The description in each strl list, or None if that is damaged.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._data = case, case.data
        self.starts, self.sizes, self.ids = array("q"), array("I"), array("I")
        self.cuts: dict[int, int] = {}
        self.resumed: set[int] = set()
        self.broken_off: set[int] = set()
        self.holes: list[range] = []
        self.streams: list[Stream | None] = []
        self.lists: dict[bytes, Chunk] = {}  # the first of each form
        self.riffs: list[Chunk] = []
        self.idx1: Chunk | None = None
        self.standard_indexes: list[Chunk] = []
        self._is_sample: dict[bytes, bool] = {}
        self._movi_end = 0
        self._walk()

    @property
    def is_head_whole(self) -> bool:
        if not {b"AVI ", b"hdrl", b"movi"} <= self.lists.keys() or not self.has_all_streams:
            return False
        in_head = (hole for hole in self.holes if hole.stop <= self.lists[b"movi"].start)
        return all(len(hole) < _HEAD_SLACK or self._is_padding(hole) for hole in in_head)

    @property
    def has_all_streams(self) -> bool:
        if not (hdrl := self.lists.get(b"hdrl")) or not self.streams or not all(self.streams):
            return False
        return not any(hole.start + _HEAD_SLACK < hdrl.end for hole in self.holes)

    @property
    def was_never_closed(self) -> bool:
        if not self.riffs or any(s and s.length == _STREAMED_LENGTH for s in self.streams):
            return False
        riff = self.riffs[-1]
        is_unset = riff.size == UNSET or (bool(self.starts) and riff.end <= self.starts[0])
        return is_unset and not (self.idx1 and self.idx1.start > riff.start)

    @property
    def has_moved_index(self) -> bool:
        """Whole chunks that are taken out or put in leave no other trace."""
        if not self.idx1 or not (movi := self.lists.get(b"movi")) or movi.size in (0, UNSET):
            return False
        is_padded = self._data[movi.padded_end : movi.padded_end + 4] == b"JUNK"
        return abs(self.idx1.start - movi.end) >= _HEAD_SLACK and not is_padded

    def _is_padding(self, hole: range) -> bool:
        return not any(self._data[hole.start : hole.start + _HEAD_SLACK])

    def _walk(self) -> None:
        at, last, size = 0, None, len(self._data)
        while at < size or (last and last.end > size and not self._is_entered(last)):
            chunk = self._valid_at(at)
            if not chunk and last and last.size % 2:  # not every writer pads
                chunk = self._valid_at(at - 1)
            if chunk:
                at, last = self._note(chunk), chunk
            elif self._is_past_the_end(at):
                return
            else:
                at, last = self._resume(at, last), None

    def _is_past_the_end(self, at: int) -> bool:
        """What follows a whole RIFF chunk is no part of it."""
        is_end = bool(self.riffs and self.starts) and at == self.riffs[-1].padded_end
        return is_end and at <= len(self._data) and not self.broken_off

    def _valid_at(self, at: int) -> Chunk | None:
        if not (chunk := chunk_at(self._data, at)):
            return None
        if (is_sample := self._is_sample.get(chunk.id)) is None:
            is_sample = self._names_sample(chunk.id)
        if is_sample or _AMONG_SAMPLES.match(chunk.id):
            return chunk
        is_outside = at >= self._movi_end and chunk.end <= len(self._data)
        return chunk if is_outside and _ANY_ID.match(chunk.id) else None

    def _names_sample(self, chunk_id: bytes) -> bool:
        if not _ANY_SAMPLE.match(chunk_id):
            return False
        is_known, number = self.has_all_streams, int(chunk_id[:2])
        stream = self.streams[number] if is_known and number < len(self.streams) else None
        is_sound = chunk_id.endswith(b"wb")
        fits = not is_known or (stream is not None and is_sound == (stream.type == streams.AUDIO))
        self._is_sample[chunk_id] = fits
        return fits

    def _is_entered(self, chunk: Chunk) -> bool:
        return chunk.id in LISTS and chunk.form in _ENTERED

    def _note(self, chunk: Chunk) -> int:
        """Return where the next chunk should be."""
        if self._is_sample.get(chunk.id):
            self.starts.append(chunk.start)
            self.sizes.append(chunk.size)
            self.ids.append(int.from_bytes(chunk.id, "little"))
            if chunk.start >= self._movi_end:
                self._movi_end = len(self._data)
        elif self._is_entered(chunk):
            self.lists.setdefault(chunk.form, chunk)
            self.riffs += [chunk] * (chunk.id == b"RIFF")
            if chunk.form == b"movi":
                self._movi_end = chunk.end
                self.resumed.add(len(self.starts))
            return chunk.content + 4
        elif chunk.id == b"LIST" and chunk.form == b"strl" and not self.starts:
            self.streams.append(streams.read_stream(self._data, chunk))
        elif chunk.id == b"idx1":
            self.idx1, self._movi_end = self.idx1 or chunk, 0
            self.resumed.add(len(self.starts))
        elif _STANDARD_INDEX.match(chunk.id):
            self.standard_indexes.append(chunk)
        return chunk.padded_end

    def _resume(self, at: int, last: Chunk | None) -> int:
        """If bytes were taken out of the `last` chunk, what follows starts inside it."""
        is_leaf = last is not None and not self._is_entered(last)
        inside = last.content if last and is_leaf else at + 1
        found = next(landmarks(self._case, inside, len(self._data), self), len(self._data))
        number = len(self.starts) - 1
        if last and number >= 0 and self.starts[number] == last.start:
            self.broken_off.add(number)
            if found < last.end:
                self.cuts[number] = found
        elif last and is_leaf and found < last.end and last is not self.idx1:
            at = last.start
        self.holes.append(range(min(at, found), found))
        self.resumed.add(number + 1)
        return found

    def accepts(self, at: int) -> bool:
        return self._valid_at(at) is not None


def landmarks(case: Case, start: int, end: int, survey: Survey | None = None) -> Iterator[int]:
    """Yield the chunks that another follows. An ID alone may be an entry of an index."""
    data = case.data
    for at in case.matches(_LANDMARK, start, end):
        if not (chunk := chunk_at(data, at)) or (survey and not survey.accepts(at)):
            continue
        ends = chunk.padded_end, chunk.end
        is_followed = any(_LANDMARK.match(data[each : each + HEADER_BYTES + 4]) for each in ends)
        is_index = chunk.id == b"idx1" and _ANY_ID.match(chunk.form) and chunk.size % 16 == 0
        if chunk.id in LISTS or is_index or is_followed or len(data) in ends:
            yield at
