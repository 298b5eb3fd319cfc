"""Match the chunks that were found with the entries of an index, though data may have shifted."""

from collections.abc import Container

import numpy as np

from muse_video.inputs.avi import index
from muse_video.inputs.avi.chunks import HEADER_BYTES
from muse_video.inputs.file_bytes import FileBytes
from muse_video.recovery.avi.walk import Survey

UNLISTED = -1
_COMPARED = 8  # chunks in a row, by which a shift is found
_TOO_FEW = 3  # which may match anywhere by chance
_NEARBY = 256  # entries


def found_chunks(survey: Survey) -> np.ndarray:
    chunks = np.empty(len(survey.starts), index.ENTRY)
    chunks["start"], chunks["size"] = survey.starts, survey.sizes
    chunks["id"] = np.array(survey.ids, "<u4").view("S4")
    return chunks


class Index:
    """The entries, in the order of the file.

    Attributes:
        first_shift, last_shift: What to add to an entry's offset, at either end of the file.
    """

    def __init__(self, data: FileBytes, survey: Survey) -> None:
        entries = index.read_standard_indexes(data, survey.standard_indexes)
        self.first_shift = self.last_shift = 0
        self.is_damaged = False
        if (idx1 := survey.idx1) and not len(entries):
            entries, invalid = index.read_idx1(data, idx1)
            # Some recorders fill the room that they did not need with zeros.
            self.is_damaged = invalid > 0 and len(entries) < len(survey.starts)
            if len(entries):
                last = entries[entries["start"].argmax()]
                end = int(last["start"]) + HEADER_BYTES + int(last["size"])
                self.first_shift = self.last_shift = idx1.start - end - end % 2
                if movi := survey.lists.get(b"movi"):
                    self.first_shift = movi.content * bool(entries["start"].min() < movi.content)
        entries = entries[~np.char.endswith(entries["id"], b"pc")]  # a palette takes no time
        self.entries = entries[np.argsort(entries["start"], kind="stable")]
        self._starts = np.ascontiguousarray(self.entries["start"])
        # A picture may be shown again by listing its chunk again.
        self.entries["size"][1:][np.diff(self._starts) == 0] = 0

    def is_complete(self, first: int, last: int) -> bool:
        """Tell whether the entries from one to another leave no room for a chunk between them."""
        entries = self.entries[first : last + 1]
        room = np.diff(entries["start"]) - entries["size"][:-1] - HEADER_BYTES
        return bool((room < 2 * HEADER_BYTES).all())

    def match(self, chunks: np.ndarray, resumed: Container[int]) -> np.ndarray:
        """Return the number of each chunk's entry."""
        numbers = np.full(len(chunks), UNLISTED)
        shift, unmatched = self.first_shift, 0  # entries from this one on are still free
        for n in range(len(chunks) if len(self.entries) else 0):
            start, size, chunk_id = chunks[n].item()
            goes_on = n > 0 and n not in resumed and numbers[n - 1] != UNLISTED
            number = int(self._starts.searchsorted(start - shift))
            listed = self.entries[min(number, len(self.entries) - 1)].item()
            is_in_place = number >= unmatched and listed[0] == start - shift
            if not is_in_place or listed[1:] != (size, chunk_id):
                end = next((k for k in range(n + 1, n + _COMPARED) if k in resumed), n + _COMPARED)
                # One field of its header may be wrong. A wrong size leads into a hole.
                is_hit = listed[1] == size or (listed[2] == chunk_id and end == n + 1)
                if not (is_in_place and goes_on and is_hit):
                    is_first = n == 0 or goes_on or n in resumed
                    number = self._search(chunks[n:end], unmatched, shift, is_first)
            if number != UNLISTED:
                numbers[n], unmatched = number, number + 1
                shift = start - int(self._starts[number])
        return numbers

    def _search(self, run: np.ndarray, first: int, shift: int, goes_far: bool) -> int:
        """Return the entry, from the `first` on, at which a run of chunks is listed."""
        end = len(self.entries) if goes_far and len(run) >= _TOO_FEW else first + _NEARBY
        numbers = first + np.flatnonzero(self.entries["size"][first:end] == run[0]["size"])
        shifts = run[0]["start"] - self._starts[numbers]
        for chunk in run:
            places = self._starts.searchsorted(chunk["start"] - shifts)
            listed = self.entries[np.minimum(places, len(self.entries) - 1)]
            agrees = (listed["size"] == chunk["size"]) & (listed["id"] == chunk["id"])
            agrees &= listed["start"] + shifts == chunk["start"]
            numbers, shifts = numbers[agrees], shifts[agrees]
            if not len(numbers):
                return UNLISTED
        distances = np.where(shifts == self.last_shift, 0, np.abs(shifts - shift))
        return int(numbers[distances.argmin()])
