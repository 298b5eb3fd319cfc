"""Find the clips of a data set, and what belongs to each in another folder."""

from collections.abc import Sequence
from pathlib import Path

from muse_video.errors import MuseVideoError
from muse_video.support import files


def sequences_in(path: Path) -> list[Path]:
    """Return a folder of images itself, or else the folders of images in it, as DAVIS has them."""
    if not path.is_dir() or files.images_in(path):
        return [path]
    folders = [each for each in files.visible_in(path) if each.is_dir() and files.images_in(each)]
    if not folders:
        raise MuseVideoError(f"{path} holds neither images nor folders of them")
    return folders


def name_of(clip: Path) -> str:
    return clip.resolve().name if clip.is_dir() else clip.stem


def partner(path: Path, clip: Path, clips: Sequence[Path]) -> Path:
    """Return the entry of a folder that is named as the clip. Any other path serves all `clips`."""
    if not path.is_dir():
        return path
    entries = files.visible_in(path)
    if named := _named_as(clip, entries):
        if len(named) > 1:
            raise MuseVideoError(f"both {named[0]} and {named[1]} are named as {clip}")
        return named[0]
    if any(_named_as(other, entries) for other in clips):
        raise MuseVideoError(f"{path} holds nothing named {name_of(clip)}")
    return path


def _named_as(clip: Path, entries: Sequence[Path]) -> list[Path]:
    name = name_of(clip)
    named = [entry for entry in entries if name in (entry.stem, entry.name)]
    if name.isdigit() and not files.is_image(clip):  # 7.png is a frame, not the partner of 7.mp4
        return [entry for entry in named if not files.is_image(entry)]
    return named
