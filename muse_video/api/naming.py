"""Name a repair that goes beside its input, so that no other file's repair has that name."""

import os
from itertools import chain, count
from pathlib import Path

from muse_video.errors import MuseVideoError
from muse_video.inputs.options import InputOptions
from muse_video.inputs.source import Source
from muse_video.outputs.formats import REPAIRED, repaired_name
from muse_video.pipeline import open_source
from muse_video.support.folders import is_media


def default_output(source: Source) -> Path:
    """Where a.avi and a.mkv would both become a.repaired.mkv, the first is a.avi.repaired.mkv.

    That depends on the folder alone, so it holds for files that are repaired one at a time too.
    """
    path, usual = source.path, repaired_name(source)
    if path.is_dir() or usual.suffix == path.suffix:
        return usual
    numbered = (f"{path.name}-{number}" for number in count(2))
    for stem in chain([path.stem, path.name], numbered):
        if not any(_may_become(other, usual.suffix, path) for other in _others_named(stem, path)):
            break
    return path.with_name(f"{stem}{REPAIRED}{usual.suffix}")


def is_repaired(path: Path, options: InputOptions) -> bool:
    """Tell whether a file's default output exists."""
    repairs = _others_named(f"{path.stem}{REPAIRED}", path)
    if not _others_named(path.stem, path):  # which spares the search of a broken file
        return any(map(is_media, repairs))
    try:
        with open_source(path, options) as source:
            return default_output(source).exists()
    except MuseVideoError:
        return False


def _others_named(stem: str, path: Path) -> list[Path]:
    """Return the files beside `path` with this stem. Some file systems ignore the case."""
    names = os.listdir(path.parent)  # noqa: PTH208  # Paths are too slow for a large folder
    stem = stem.casefold()
    alike = (path.with_name(name) for name in names if name.casefold().startswith(stem))
    return [each for each in alike if each.stem.casefold() == stem and each != path]


def _may_become(other: Path, suffix: str, path: Path) -> bool:
    """Tell whether the repair of a file beside `path` could end in `suffix`."""
    if not other.is_file():
        return False
    try:
        with Source(other) as source:
            return repaired_name(source).suffix.lower() == suffix.lower()
    except MuseVideoError:  # a broken video, or subtitles and the like
        return is_media(other) or not is_media(path)
