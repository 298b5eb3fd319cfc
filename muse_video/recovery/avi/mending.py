"""Tell whether an AVI file is broken, and if so write it anew."""

import re
from collections import defaultdict
from itertools import islice

import numpy as np

from muse_video.inputs.avi import chunks, streams
from muse_video.inputs.avi.chunks import HEADER_BYTES, UNSET
from muse_video.inputs.mended import Mended
from muse_video.recovery.avi.aligning import UNLISTED, Index, found_chunks
from muse_video.recovery.avi.estimating import Estimator
from muse_video.recovery.avi.head import Head
from muse_video.recovery.avi.movi import Movi
from muse_video.recovery.avi.walk import SAMPLE_ID, Survey, landmarks
from muse_video.recovery.case import Case
from muse_video.recovery.formats.video import NoVideo
from muse_video.recovery.searching import (
    PROBED_BYTES,
    is_zeroed,
    merged,
    opens,
    runs_into_zeros,
    starts_as_container,
    without,
)
from muse_video.recovery.signature import Signature

_SAMPLE = re.compile(SAMPLE_ID)
_MOVI = chunks.header(b"LIST", 0) + b"movi"  # which then reaches to the end of the file


def check(case: Case) -> Mended | None:
    if not _starts_as_avi(case):
        return _if_headless(case, PROBED_BYTES)
    survey = Survey(case)
    index = Index(case.data, survey)
    is_closed = survey.is_head_whole and not survey.was_never_closed and not index.is_damaged
    if not survey.starts or (is_closed and _is_whole_or_only_cut(case, survey)):
        return None
    found = found_chunks(survey)
    numbers = index.match(found, survey.resumed)
    if is_closed and not survey.cuts and _index_vouches(index, found, numbers):
        return None
    try:
        return _Mending(case, survey, index, found, numbers).result()
    except NoVideo:  # FFmpeg may still make sense of the header
        return None


def search(case: Case) -> Mended | None:
    return _mended(case) if _starts_as_avi(case) else _if_headless(case, len(case.data))


def _starts_as_avi(case: Case) -> bool:
    return case.data[:4] == b"RIFF" and case.data[8:11] == b"AVI"


def _if_headless(case: Case, end: int) -> Mended | None:
    if starts_as_container(case.data) and case.data[:4] != b"RIFF":
        return None
    ids = case.matches(_SAMPLE, 0, end)
    is_avi = any(next(landmarks(case, at, at + 4), None) is not None for at in islice(ids, 1000))
    return _mended(case) if is_avi else None


def _mended(case: Case) -> Mended | None:
    survey = Survey(case)
    if not survey.starts or (survey.is_head_whole and opens(case.data, "avi")):
        return None
    index, found = Index(case.data, survey), found_chunks(survey)
    mending = _Mending(case, survey, index, found, index.match(found, survey.resumed))
    return mending.result(is_refused=survey.is_head_whole and not survey.holes)


def _is_whole_or_only_cut(case: Case, survey: Survey) -> bool:
    """A file that is only cut short says so itself, and FFmpeg reads all that is left."""
    if survey.has_moved_index:
        return False
    size, riff = len(case.data), survey.riffs[0]
    is_cut = riff.size != UNSET and riff.end > size
    return all(is_cut and hole.stop == size and len(hole) < HEADER_BYTES for hole in survey.holes)


def _index_vouches(index: Index, found: np.ndarray, numbers: np.ndarray) -> bool:
    """Tell whether every chunk is where the index says. Then a writer may put anything between."""
    entries = index.entries[index.entries["size"] > 0]
    is_listed = np.isin(found["id"], entries["id"]) & (found["size"] > 0)
    listed = found[is_listed]
    if not len(entries) or len(listed) != len(entries) or UNLISTED in numbers[is_listed]:
        return False
    shifts = listed["start"] - entries["start"]
    return bool((listed["size"] == entries["size"]).all() and (shifts == shifts[0]).all())


class _Mending:
    """`numbers` has the entry in the index for each chunk that was `found`."""

    def __init__(
        self, case: Case, survey: Survey, index: Index, found: np.ndarray, numbers: np.ndarray
    ) -> None:
        self._case, self._data, self._survey, self._index = case, case.data, survey, index
        self._found, self._numbers = found, numbers
        self._unused, self._restored = list(survey.holes), list[range]()
        self._has_estimated = self._is_end_lost = False

    def result(self, is_refused: bool = False) -> Mended:
        survey = self._survey
        self._head = head = Head(self._case, survey, self._found, is_refused)
        self._estimator = Estimator(self._found, head.streams, survey.resumed)
        self._signatures = [
            Signature(self._data, head.samples(n)) for n in range(len(head.streams))
        ]
        lists = b"AVI " + streams.hdrl(head.streams) + _MOVI
        self._movi = movi = Movi(head.streams, HEADER_BYTES + len(lists))
        self._write_chunks()
        # A RIFF chunk that outlasts the file tells the reader that the file ends early.
        size = min(movi.offset + 2, UNSET) if self._is_end_lost else UNSET
        pieces = [chunks.header(b"RIFF", size) + lists, *movi.pieces]
        guessed = head.guessed + ["how long the broken stretches lasted"] * self._has_estimated
        unused = without(merged(self._unused), self._restored)
        rebuilt = self._rebuilt()
        return Mended("avi", pieces, rebuilt, guessed, head.like, unused, movi.gaps, movi.delays)

    def _rebuilt(self) -> list[str]:
        survey, first, last = self._survey, self._survey.starts[0], self._survey.starts[-1]
        is_broken = any(first < hole.stop <= last for hole in survey.holes)
        parts = {
            "the header": self._head.is_rebuilt or not survey.is_head_whole,
            "the sequence of chunks": is_broken or survey.has_moved_index,
            "the end of a recording that was never closed": survey.was_never_closed,
        }
        return [words for words, is_rebuilt in parts.items() if is_rebuilt] or ["the index"]

    def _write_chunks(self) -> None:
        survey, entries, movi = self._survey, self._index.entries, self._movi
        kept, numbers = self._kept(), self._numbers
        last, end = None, 0  # the chunk that was written, and where it ends
        for place, n in enumerate(kept):
            start, size, chunk_id = self._found[n].item()
            number, before = int(numbers[n]), UNLISTED if last is None else int(numbers[last])
            follows = last == n - 1 and n not in survey.resumed
            if number != UNLISTED and (last is None or before != UNLISTED):
                if number > before + 1:
                    self._write_listed(entries[before + 1 : number], last, n, range(end, start))
                    follows = False
            elif last in survey.broken_off:
                self._write_unlisted(n, range(end, start))
            following = survey.starts[kept[place + 1]] if place + 1 < len(kept) else len(self._data)
            content = start + HEADER_BYTES
            listed = entries[number].item()[1:] if number != UNLISTED else (size, chunk_id)
            stop = min(content + listed[0], following)
            if listed == (size, chunk_id) and n not in survey.broken_off:
                if not follows:
                    movi.pad()
                movi.copy(range(end if follows else start, stop))
            else:
                self._write_doubtful(listed[1], range(content, stop), listed[0])
            last, end = n, stop
        if last is not None:
            self._write_tail(last, end)

    def _kept(self) -> np.ndarray:
        """Leave out the chunks that lie where the index lists others: repeats, or not ours."""
        is_kept = np.ones(len(self._found), bool)
        matched = np.flatnonzero(self._numbers != UNLISTED)
        for place in np.flatnonzero(np.diff(matched) > 1):
            one, other = matched[place : place + 2]
            if self._index.is_complete(self._numbers[one], self._numbers[other]):
                is_kept[one + 1 : other] = False
                starts = self._survey.starts
                self._unused.append(range(starts[one + 1], starts[other]))
        return np.flatnonzero(is_kept)

    def _write_doubtful(self, chunk_id: bytes, content: range, size: int) -> None:
        """Write a chunk that damage may have reached. A part of a picture is of some use."""
        number = int(chunk_id[:2])
        stream = self._head.streams[number]
        is_whole = len(content) == size and not runs_into_zeros(self._data, content.stop)
        if stream.type == streams.VIDEO:
            is_of_use = len(content) > 0 and not is_zeroed(self._data, content.start)
        else:
            is_of_use = is_whole
        if is_of_use:
            self._movi.rewrite(chunk_id, content)
            self._restored.append(range(content.start, content.stop + size % 2))
        else:
            self._movi.skip(number, stream.ticks(min(size, len(self._data))))
            self._unused.append(content)
        if size and not (is_whole and is_of_use):
            self._movi.mark_gap()

    def _write_listed(
        self, entries: np.ndarray, before: int | None, after: int | None, hole: range
    ) -> None:
        """Write the chunks that the index lists between two that were found, or their time."""
        shifts = [self._shift(n) for n in (before, after) if n is not None]
        lost: dict[int, float] = defaultdict(float)
        for start, size, chunk_id in entries.tolist():
            if (number := int(chunk_id[:2])) >= len(self._head.streams):
                continue
            places = (range(at := start + shift + HEADER_BYTES, at + size) for shift in shifts)
            inside = (each for each in places if hole.start < each.start < each.stop <= hole.stop)
            if content := next((e for e in inside if self._survives(number, e)), None):
                self._skip(lost)
                self._write_doubtful(chunk_id, content, size)
                hole = range(content.stop, hole.stop)
            else:
                lost[number] += self._head.streams[number].ticks(min(size, len(self._data)))
                if size and self._movi.gaps[-1:] != [self._movi.offset]:
                    self._movi.mark_gap()
        if after is None:
            self._is_end_lost = bool(lost)
        else:
            self._skip(lost)

    def _write_unlisted(self, n: int, hole: range) -> None:
        """The hole may be one chunk with a damaged header."""
        content = range(hole.start + hole.start % 2 + HEADER_BYTES, hole.stop)
        owners = [number for number, each in enumerate(self._signatures) if each.fits(content)]
        if owners:
            kind = b"wb" if self._head.streams[owners[0]].type == streams.AUDIO else b"dc"
            self._write_doubtful(b"%02d" % owners[0] + kind, content, len(content))
            return
        self._movi.mark_gap()
        self._skip(self._estimator.lost_ticks(n, len(hole)))
        self._has_estimated = True

    def _write_tail(self, last: int, end: int) -> None:
        number, survey = int(self._numbers[last]), self._survey
        if number != UNLISTED:
            tail = range(end, len(self._data))
            self._write_listed(self._index.entries[number + 1 :], last, None, tail)
        elif last in survey.broken_off and not survey.was_never_closed:
            self._is_end_lost = not survey.idx1 and survey.is_head_whole

    def _skip(self, lost: dict[int, float]) -> None:
        for number, ticks in lost.items():
            self._movi.skip(number, ticks)
        lost.clear()

    def _shift(self, n: int) -> int:
        return self._survey.starts[n] - int(self._index.entries["start"][self._numbers[n]])

    def _survives(self, number: int, content: range) -> bool:
        """Tell whether the damage to a chunk's header stopped short of its content."""
        end_of_size = self._data[content.start - 2 : content.start]
        is_spared = end_of_size in (len(content).to_bytes(4, "little")[2:], bytes(2))
        if is_spared and not is_zeroed(self._data, content.start):
            return True
        return self._signatures[number].fits(content)
