"""Check an index against the data, and correct it where the data has moved or is not ours.

The lengths of a picture's NAL units add up to its size, which few other bytes do. Between two
pictures that pass, with some that do not, each sample is looked at more closely.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain, islice

import numpy as np

from muse_video.codecs.sample_syntax import LENGTH_SIZE
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mp4.movie import SOUND, Track
from muse_video.recovery.mp4.layout import SECTOR
from muse_video.recovery.mp4.sound import sound_format
from muse_video.recovery.mp4.video_format import VideoFormat, split_units

_WITNESSES = 2  # later pictures that must agree to a shift of another size
_MOST_UNITS, _MOST_MATCHES = 256, 8  # of one candidate
_LARGEST_SAMPLE = 1 << 26
_PIXELS_TO_TRY, _MOST_TRIES = 1 << 30, 2048  # in the search for one insertion
_TRIES_OF_BYTES = 0.25  # of those
_LAST_SECTORS = 4  # that are tried in a sample that seems whole


class Alignment:
    """Changes the samples that it is given.

    Attributes:
        inserted: Foreign bytes that lie within samples.
        has_shift: Some samples are not where the index says.
        has_foreign: Other bytes, and not just zeros, have taken the place of some.
        has_match: Some picture is there at all.
    """

    def __init__(self, data: FileBytes, video: Track, form: VideoFormat) -> None:
        self._data, self._video, self._form = data, video, form
        self._sound_format = cache(lambda track: track.handler == SOUND and sound_format(track))
        self.inserted: list[range] = []
        self.has_shift = self.has_foreign = self.has_match = False

    def check(
        self, tracks: Sequence[tuple[Track, np.ndarray]], part: range, last_shift: int | None = None
    ) -> None:
        """Look for samples of these tracks in `part`, which is the file or one fragment.

        Where the boxes show harm, `last_shift` is how far they say that the data's end has moved.
        Then the sound before the first picture and after the last is checked as well.
        """
        listed = [samples for track, samples in tracks if track is self._video]
        pictures = _Pictures(self._data, self._form, listed, part)
        number, shift, stretches = 0, 0, []
        while (failed := pictures.first_failure(number, shift)) is not None:
            number, later_shift = pictures.next_match(failed, shift)
            span = range(pictures.offset(failed - 1), pictures.offset(number))
            stretches.append((span, shift, later_shift, number - failed == 1))
            shift = later_shift
            self.has_match |= failed > 0 or number < len(pictures)
        self.has_match |= not stretches
        if last_shift is not None and len(pictures):
            if not stretches or stretches[0][0].start >= pictures.offset(0):
                stretches.insert(0, (range(pictures.offset(-1), pictures.offset(0)), 0, 0, False))
            if last_shift not in (0, shift) and number < len(pictures):
                span = range(pictures.offset(len(pictures) - 1), pictures.offset(len(pictures)))
                stretches.append((span, shift, last_shift, False))
        offsets = [samples["offset"].copy() for _, samples in tracks] if stretches else []
        for span, shift, later_shift, is_lone in stretches:
            inside = []
            for (track, samples), listed_at in zip(tracks, offsets, strict=True):
                samples["offset"][listed_at >= span.stop] += later_shift - shift
                chosen = np.flatnonzero((listed_at >= span.start) & (listed_at < span.stop))
                inside += [(int(listed_at[n]), track, samples[n : n + 1]) for n in chosen]
            inside.sort(key=lambda each: each[0])
            end = min(span.stop + later_shift, part.stop)
            self._settle(inside, (shift, later_shift), range(part.start, end), is_lone)
            self.has_shift |= shift != later_shift

    def _settle(
        self,
        samples: list[tuple[int, Track, np.ndarray]],
        shifts: tuple[int, int],
        room: range,
        is_lone: bool,
    ) -> None:
        """Place each sample of a stretch by the shift before or after it, or mark it as lost."""
        order, growth = list(dict.fromkeys(shifts)), shifts[1] - shifts[0]
        taken = room.start  # by the samples before
        for listed, track, sample in samples:
            size, is_whole = int(sample["size"][0]), self._test(track, is_close=bool(growth))
            sample["offset"] = start = listed + order[0]
            if not size or (start + size > len(self._data) == room.stop):
                continue  # the file is cut, which its demuxer reports
            if not is_whole:
                sample["is_lost"] = start not in room or start + size > room.stop
                continue
            places = [listed + shift for shift in order if listed + shift >= taken]
            places = [at for at in places if size <= min(room.stop - at, _LARGEST_SAMPLE)]
            found = next((at for at in places if is_whole(self._data[at : at + size])), None)
            # Garbage can pass for a picture's end, so see if a sector starts after that.
            next_sector = start + size + -(start + size) % SECTOR
            is_last = growth % SECTOR == 0 and next_sector + growth > room.stop
            may_hold = order[0] < shifts[1] and (found is None or (found == start and is_last))
            if may_hold and (cut := self._insertion(track, start, size, growth, found is None)):
                self.inserted.append(cut)
                found = None
            elif found is not None:
                sample["offset"], taken = found, found + size
            else:
                self._give_up(track, sample, room, is_lone and not growth)
            if found != listed + shifts[0]:
                order.sort(key=lambda shift: shift != shifts[1])

    def _test(self, track: Track, is_close: bool) -> Callable[[bytes], bool] | None:
        """Bytes that are inserted or lost inside a NAL unit show only when it is decoded."""
        if track is not self._video:
            return form.is_whole if (form := self._sound_format(track)) else None

        def is_whole(sample: bytes) -> bool:
            if not _adds_up(FileBytes.of(sample), 0, len(sample)):
                return False
            return not is_close or self._form.is_exact(split_units(sample))

        return is_whole

    def _insertion(
        self, track: Track, start: int, size: int, length: int, is_broken: bool
    ) -> range | None:
        """Return the `length` bytes without which a sample is whole."""
        is_whole, data = self._test(track, is_close=True), self._data
        if not is_whole or size > _LARGEST_SAMPLE or start < 0:
            return None
        early, late = data[start : start + size], data[start + length : start + length + size]
        latest, tries = size, _MOST_TRIES
        if track is self._video:
            latest = min(self._form.bytes_read(early) + SECTOR // 16, size)
            width, height = self._form.size
            tries = min(_PIXELS_TO_TRY // max(width * height, 1), tries)
        sectors = range(latest - 1 - (start + latest - 1) % SECTOR, 0, -SECTOR)
        others = range(latest - 1, 0, -1)[: int(_TRIES_OF_BYTES * tries)]
        for at in (
            chain(sectors[:tries], others) if is_broken else reversed(sectors[:_LAST_SECTORS])
        ):
            if is_whole(early[:at] + late[at:]):
                return range(start + at, start + at + length)
        return None

    def _give_up(self, track: Track, sample: np.ndarray, room: range, is_lone: bool) -> None:
        """A picture whose start is ours stays, since part of it can be decoded."""
        start, size = int(sample["offset"][0]), int(sample["size"][0])
        head = self._data[max(start, 0) : max(start, 0) + 16]
        if track is self._video and start in room:
            has_length = int.from_bytes(head[:LENGTH_SIZE]) < size
            # Alone, it may have no more than a wrong bit in its length.
            judged = head if has_length else b"\0\0\0\2" + head[LENGTH_SIZE:] if is_lone else b""
            if self._form.syntax.start.match(judged):
                sample["size"] = min(size, room.stop - start)
                return
            self.has_foreign |= any(head[:LENGTH_SIZE]) and any(head[LENGTH_SIZE:])
        sample["is_lost"] = True


class _Pictures:
    """The video's samples as they are listed, in the file's order."""

    def __init__(
        self, data: FileBytes, form: VideoFormat, listed: list[np.ndarray], part: range
    ) -> None:
        pairs = (pair for samples in listed for pair in samples[["offset", "size"]].tolist())
        self._spans: list[tuple[int, int]] = sorted(pair for pair in pairs if pair[1])
        self._data, self._syntax, self._part = data, form.syntax, part

    def __len__(self) -> int:
        return len(self._spans)

    def offset(self, number: int) -> int:
        if not 0 <= number < len(self):
            return -(1 << 62) if number < 0 else 1 << 62
        return self._spans[number][0]

    def first_failure(self, first: int, shift: int) -> int | None:
        return next((n for n in range(first, len(self)) if not self._passes(n, shift)), None)

    def next_match(self, failed: int, shift: int) -> tuple[int, int]:
        """Return the next picture that is somewhere, and its shift; or the end."""
        start = self.offset(failed - 1) + shift + 1 if failed else self._part.start
        for at in self._data.matches(self._syntax.start, start, self._part.stop):
            sizes = islice(_running_sizes(self._data, at), _MOST_UNITS)
            numbers = (n for size in sizes for n in self._nearest(size, at - shift, failed))
            changes = [(at - self.offset(n) - shift, n) for n in numbers]
            for change, number in sorted(changes, key=lambda c: (c[0] % SECTOR > 0, abs(c[0]))):
                needed = 0 if not change else 1 if change % SECTOR == 0 else _WITNESSES
                later = range(number, len(self))[: 1 + needed]
                is_enough = len(later) > needed or needed < _WITNESSES
                if is_enough and all(self._passes(n, shift + change) for n in later):
                    return number, shift + change
        return len(self), shift

    def _nearest(self, size: int, offset: int, first: int) -> list[int]:
        """Return the pictures of this size, from the `first` on, that are listed near an offset."""
        numbers = self._by_size.get(size, [])
        at = bisect_left(numbers, offset, key=self.offset)
        at = max(at - _MOST_MATCHES, bisect_left(numbers, first))
        return numbers[at : at + 2 * _MOST_MATCHES]

    @cached_property
    def _by_size(self) -> dict[int, list[int]]:
        numbers = defaultdict(list)
        for number, (_, size) in enumerate(self._spans):
            numbers[size].append(number)
        return numbers

    def _passes(self, number: int, shift: int) -> bool:
        offset, size = self._spans[number]
        is_inside = self._part.start <= offset + shift <= self._part.stop - size
        return is_inside and _adds_up(self._data, offset + shift, size)


def _running_sizes(data: FileBytes, start: int) -> Iterator[int]:
    """Yield the size of a sample that ends with the first unit, the second, and so on."""
    size = 0
    while len(head := data[start + size : start + size + LENGTH_SIZE + 1]) > LENGTH_SIZE:
        if not (length := int.from_bytes(head[:LENGTH_SIZE])) or head[LENGTH_SIZE] >= 0x80:
            return
        size += LENGTH_SIZE + length
        yield size


def _adds_up(data: FileBytes, start: int, size: int) -> bool:
    return next((total for total in _running_sizes(data, start) if total >= size), 0) == size
