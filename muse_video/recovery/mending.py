"""Choose how to mend a file by its content, whatever its name."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from muse_video.errors import MuseVideoError
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mended import Mended
from muse_video.inputs.options import InputOptions
from muse_video.recovery import surplus
from muse_video.recovery.avi import mending as avi
from muse_video.recovery.case import Case
from muse_video.recovery.copies import Method, mend_with_copies
from muse_video.recovery.matroska import mending as matroska
from muse_video.recovery.mp4 import mending as mp4

# For every file. Each returns None at once for another kind, and soon for an intact file.
_CHECKS: list[Method] = [mp4.check, matroska.check, avi.check]
# For a file that FFmpeg refuses, the surest sign first. Each returns None for another kind.
_SEARCHES: list[Method] = [matroska.search, avi.search, mp4.search]
_BLANKS = {b"\0": "zeros", b"\xff": "bytes of 0xFF, as an erased card does"}
_MEGABYTE = 1 << 20


class Mending:
    """A `Mender` that remembers its results, since a job opens its input several times.

    `progress` is told the megabytes that a search has read.
    """

    def __init__(self, progress: Callable[[int, int | None], None] | None = None) -> None:
        self._progress = progress
        self._results: dict[tuple[Path, InputOptions, bool], Mended | None] = {}

    def __call__(
        self, data: FileBytes, path: Path | None, options: InputOptions, is_refused: bool
    ) -> Mended | None:
        def reached(offset: int) -> None:
            if self._progress:
                self._progress(offset // _MEGABYTE, len(data) // _MEGABYTE + 1)

        case = Case(data, path, options, reached)
        if not path:
            return mend(case, is_refused)
        if (key := (path, options, is_refused)) not in self._results:
            self._results[key] = mend_with_copies(case, partial(mend, is_refused=is_refused))
        return self._results[key]


def mend(case: Case, is_refused: bool) -> Mended | None:
    first, blocks = case.data[:1], case.data.blocks(0, len(case.data))
    if is_refused and first in _BLANKS and all(b == first * len(b) for _, b in blocks):
        raise MuseVideoError(
            f"{case.name} holds only {_BLANKS[first]}; nothing of a recording is in it"
        )
    if not is_refused and (mended := surplus.check(case, _CHECKS)):
        return mended
    found = (method(case) for method in (_SEARCHES if is_refused else _CHECKS))
    return next(filter(None, found), None)
