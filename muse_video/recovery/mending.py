"""Choose how to mend a file by its content, whatever its name."""

from collections.abc import Callable
from pathlib import Path

from muse_video.errors import MuseVideoError
from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.mended import Mended
from muse_video.inputs.options import InputOptions
from muse_video.recovery.avi import mending as avi
from muse_video.recovery.case import Case
from muse_video.recovery.matroska import mending as matroska

Method = Callable[[Case], Mended | None]

# For every file. Each returns None at once for another kind, and soon for an intact file.
_CHECKS: list[Method] = [matroska.check, avi.check]
# For a file that FFmpeg refuses, the surest sign first. Each returns None for another kind.
_SEARCHES: list[Method] = [matroska.search, avi.search]
_MEGABYTE = 1 << 20


def mend(
    data: FileBytes,
    path: Path | None,
    options: InputOptions,
    is_refused: bool,
    progress: Callable[[int, int | None], None] | None = None,
) -> Mended | None:
    """See `Mender`. `progress` is told the megabytes that a search has read."""

    def reached(offset: int) -> None:
        if progress:
            progress(offset // _MEGABYTE, len(data) // _MEGABYTE + 1)

    case = Case(data, path, options, reached)
    if is_refused and all(block.count(0) == len(block) for _, block in data.blocks(0, len(data))):
        raise MuseVideoError(f"{case.name} holds only zeros; nothing of a recording is in it")
    found = (method(case) for method in (_SEARCHES if is_refused else _CHECKS))
    return next(filter(None, found), None)
