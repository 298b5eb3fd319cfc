"""Find the fragments of a file, also after a broken stretch, and join them into one index."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.boxes import Box, boxes, is_type
from muse_video.inputs.mp4.fragments import Fragment, read_fragment
from muse_video.inputs.mp4.movie import Movie, SampleDefaults, Track, ends_of
from muse_video.recovery.mp4.layout import SECTOR

_MOST_MISSING = 1000  # fragments; a longer step in their numbers is a new count
_WITNESSES = 4  # later fragments, one of which may show that a fragment is not ours


@dataclass
class Placed:
    """A fragment, and the bytes in which its samples are: `growth` more than its boxes say."""

    fragment: Fragment
    media: range
    follows_junk: bool
    is_moved: bool
    growth: int


class Walk:
    """Goes from box to box, and where there is none, on to the next moof.

    Attributes:
        structure: The sound boxes, without the media data.
        junk: The stretches that no moof describes.
        is_broken: Some of that was a fragment or lies before one, or a fragment is cut short.
    """

    def __init__(self, data: FileBytes, defaults: Mapping[int, SampleDefaults], start: int) -> None:
        self._data, self._defaults = data, defaults
        self.fragments: list[Placed] = []
        self.structure: list[range] = []
        self.junk: list[range] = []
        self.is_broken = False
        self._number = 0  # of the last fragment
        self._is_closed = False  # by an mfra box
        while start < len(data):
            start = self._step(start)
        self.is_broken |= any(each.follows_junk or each.is_moved for each in self.fragments)

    def lost_fragments(self) -> list[range]:
        """Return the junk, but for that which the fragments' numbers show to hold none."""
        numbers = [each.fragment.sequence_number for each in self.fragments]
        if len(set(numbers)) < 2:
            return self.junk
        starts = [each.media.start for each in self.fragments]
        places = ((part, bisect(starts, part.start)) for part in self.junk)
        return [p for p, n in places if n in (0, len(numbers)) or numbers[n] > numbers[n - 1] + 1]

    def _step(self, start: int) -> int:
        """Read what starts here, and return where it ends."""
        data, box = self._data, next(boxes(self._data, start), None)
        if box and (fragment := self._fragment(box)):
            return self._place(fragment, box)
        if box and _is_between(box) and box.end <= len(data):
            self._is_closed = box.type == b"mfra"
            if self._is_closed or self._is_boundary(box.end):
                self.structure.append(range(start, box.end))
                return box.end
        self.junk.append(range(start, self._next_moof(start + 1)))
        is_last = self.junk[-1].stop == len(data) and bool(self.fragments)
        self.is_broken |= is_last and self._is_fragment_lost(start)
        return self.junk[-1].stop

    def _fragment(self, box: Box) -> Fragment | None:
        return read_fragment(self._data, box, self._defaults) if box.type == b"moof" else None

    def _place(self, fragment: Fragment, moof: Box) -> int:
        data, runs = self._data, [run.samples for run in fragment.runs if len(run.samples)]
        first = min((int(each["offset"][0]) for each in runs), default=moof.end)
        last = max((int(ends_of(each[-1:])[0]) for each in runs), default=moof.end)
        mdat = next((b for b in boxes(data, moof.end) if not _is_between(b)), None)
        is_moved = False
        if mdat and mdat.type == b"mdat":
            is_moved = fragment.is_absolute and not mdat.content <= first <= last <= mdat.end
            for samples in runs if is_moved else ():
                samples["offset"] += mdat.content - first
            start, end = mdat.content, mdat.end
        else:
            start, end = moof.end, max(last, moof.end)
        stated_end, self._number = end, fragment.sequence_number
        if not self._is_boundary(end):
            # Bytes are lost or inserted, or else what follows is broken.
            following = self._next_moof(start)
            is_whole = following > end and self._holds_more(following)
            self.is_broken |= following < len(data)
            end = end if is_whole else following
        follows_junk = bool(self.junk) and self.junk[-1].start >= self._last_end
        growth = end - stated_end if end < len(data) else 0
        self.fragments.append(Placed(fragment, range(start, end), follows_junk, is_moved, growth))
        self.structure.append(range(moof.start, start))
        return end

    @property
    def _last_end(self) -> int:
        return self.fragments[-1].media.stop if self.fragments else 0

    def _holds_more(self, following: int) -> bool:
        """Tell whether the bytes after a fragment are another, rather than its own last ones."""
        number = int.from_bytes(self._data[following + 20 : following + 24])
        return number != self._number + 1

    def _is_boundary(self, at: int) -> bool:
        if not (box := next(boxes(self._data, at), None)):
            return at == len(self._data)
        return box.type in (b"moof", b"mdat") or (is_type(box.type) and box.end <= len(self._data))

    def _next_moof(self, start: int) -> int:
        ours = (at for at, number in self._moofs(start) if not self._is_foreign(at, number))
        return next(ours, len(self._data))

    def _moofs(self, start: int) -> Iterator[tuple[int, int]]:
        """Yield the offset and the sequence number of each."""
        for at in self._data.find_all(b"moof\0\0\0\x10mfhd", start + 4):
            if (box := next(boxes(self._data, at - 4), None)) and (found := self._fragment(box)):
                yield box.start, found.sequence_number

    def _is_foreign(self, at: int, number: int) -> bool:
        """After another video's fragment, the count goes on from the one before it."""
        if not self._number or number == self._number + 1:
            return False
        later = enumerate(islice(self._moofs(at + 1), _WITNESSES), number + 1)
        return any(0 < n - self._number <= 2 and n != expected for expected, (_, n) in later)

    def _is_fragment_lost(self, start: int) -> bool:
        """Tell what is left of the last fragments from a trailer that some tool has added."""
        data = self._data
        if len(data) - start >= SECTOR and not self._is_closed:
            return True
        return data[start + 4 : start + 8] == b"moof" or any(data.find_all(b"mdat", start))


def _is_between(box: Box) -> bool:
    """Tell whether it is one of those that fragments can do without, such as sidx."""
    return is_type(box.type) and box.type not in (b"moof", b"mdat")


def join_fragments(movie: Movie, fragments: list[Placed]) -> bool:
    """Add the fragments' samples to their tracks. Tell whether some are missing or misplaced."""
    if not fragments:
        return False
    ordered = _in_order(fragments)
    numbers = [each.fragment.sequence_number for each in ordered]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    counts_by_one = (bool(steps) and Counter(steps).most_common(1)[0][0] == 1) or len(steps) == 1
    missing = [
        0,
        *(step - 1 if counts_by_one and 1 < step < _MOST_MISSING else 0 for step in steps),
    ]
    has_loss = False
    for track in movie.tracks:
        runs = list(_timed_runs(track, ordered, missing))
        has_loss |= any(samples["after_gap"][0] for samples in runs)
        track.samples = np.concatenate([track.samples, *runs])
        track.lift_end()
    return has_loss or [id(each) for each in ordered] != [id(each) for each in fragments]


def _in_order(fragments: list[Placed]) -> list[Placed]:
    """Sort fragments by number and drop repeats, if only that makes their times rise."""
    if _times_rise(fragments):
        return fragments
    best_first = sorted(fragments, key=lambda each: _lost_samples(each.fragment))
    distinct = {_identity(each.fragment): each for each in reversed(best_first)}
    ordered = [distinct[identity] for identity in sorted(distinct)]
    are_numbered = len({each.fragment.sequence_number for each in ordered}) == len(ordered)
    return ordered if are_numbered and _times_rise(ordered) else fragments


def _times_rise(fragments: list[Placed]) -> bool:
    latest: dict[int, int] = {}
    for run in (run for each in fragments for run in each.fragment.runs if len(run.samples)):
        if run.start is None or run.start <= latest.get(run.track_id, -1):
            return False
        latest[run.track_id] = run.start
    return True


def _lost_samples(fragment: Fragment) -> int:
    return sum(int(run.samples["is_lost"].sum()) for run in fragment.runs)


def _identity(fragment: Fragment) -> tuple[int, ...]:
    return fragment.sequence_number, *(int(run.samples["size"].sum()) for run in fragment.runs)


def _timed_runs(track: Track, fragments: list[Placed], missing: list[int]) -> Iterator[np.ndarray]:
    end = int((track.samples["dts"] + track.samples["duration"]).max(initial=0))
    shift, length, skipped, follows_junk = 0, 0, 0, False
    for placed, count in zip(fragments, missing, strict=True):
        skipped, follows_junk = skipped + count, follows_junk or placed.follows_junk
        for track_id, told, samples in placed.fragment.runs:
            if track_id != track.id or not len(samples):
                continue
            step = int(samples["duration"][0])
            if told is None:  # junk is searched later, and then takes the time of its samples
                start = end if follows_junk else end + skipped * length
            else:
                shift = end - told if told + shift < end - max(length // 2, step) else shift
                start = told + shift
            samples["after_gap"][0] = bool(length and (skipped or follows_junk)) and (
                2 * (start - end) > step
            )
            samples["dts"] += start
            samples["pts"] += start
            length = int(samples["duration"].sum())
            end, skipped, follows_junk = start + length, 0, False
            yield samples


def start_at_zero(movie: Movie) -> None:
    """A recording that was joined late has a clock far from its edit lists."""
    tracks = [track for track in movie.tracks if len(track.samples)]
    start = min((track.samples["dts"][0] / track.timescale for track in tracks), default=0)
    for track in tracks:
        for clock in "dts", "pts":
            track.samples[clock] -= int(start * track.timescale)
