"""Turn the files and folders of a command line into inputs, and name what is made from each."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from muse_video.errors import MuseVideoError
from muse_video.support import datasets, files
from muse_video.support.folders import Listing, listing_of
from muse_video.verdict import count

_log = logging.getLogger(__name__)
_NAMED_EXTENSIONS = 5


def expand(
    paths: Sequence[Path],
    sequence: bool = False,
    recursive: bool | None = None,
    outputs: Collection[Path] = (),
) -> dict[Path, Path]:
    """Replace each folder with the videos and images in it, or with its sequences.

    Return each input with its subfolder in a tree of results. `recursive` is None for a command
    that has no such flag.
    """
    if sequence and recursive:
        raise MuseVideoError("--sequence reads a folder as one clip, so it cannot be --recursive")
    if sequence:
        return {clip: Path() for path in paths for clip in datasets.sequences_in(path)}
    folders = [path for path in paths if path != files.STANDARD and path.is_dir()]
    tops = dict(zip(folders, distinct_stems(folders), strict=True))
    found: dict[Path, Path] = {}
    for path in paths:
        if path not in tops:
            found.setdefault(path, Path())
            continue
        listing = listing_of(path, bool(recursive), outputs)
        if not listing.media:
            raise MuseVideoError(f"{path} holds no video or image files{_hint(listing, recursive)}")
        _tell_passed_over(path, listing, recursive)
        top = Path(tops[path] if recursive and len(paths) > 1 else "")
        for each in listing.media:
            found.setdefault(each, top / each.parent.relative_to(path))
    return found


def _hint(listing: Listing, recursive: bool | None) -> str:
    hint = "; --recursive takes its subfolders" if listing.subfolders and recursive is False else ""
    if any(map(files.images_in, listing.subfolders)):
        hint += "; --sequence reads its folders of images as clips"
    return hint


def _tell_passed_over(folder: Path, listing: Listing, recursive: bool | None) -> None:
    parts = []
    if others := listing.other_files:
        common = Counter(path.suffix.lower() or "no extension" for path in others).most_common()
        kinds = [kind for kind, _ in common[:_NAMED_EXTENSIONS]]
        kinds += ["..."] * (len(common) > _NAMED_EXTENSIONS)
        parts.append(f"{count(len(others), 'other file')} ({', '.join(kinds)})")
    if subfolders := len(listing.subfolders):
        advice = " (see --recursive)" if recursive is False else ""
        parts.append(count(subfolders, "linked folder" if recursive else "subfolder") + advice)
    if parts:
        _log.info("%s: passed over %s", folder, " and ".join(parts))


def copies_of(paths: Sequence[Path], merge: Sequence[Path] | None) -> tuple[Path, ...]:
    if merge and (len(paths) != 1 or paths[0].is_dir()):
        raise MuseVideoError("--merge names copies of one file; give that file as the only input")
    return tuple(merge or ())


def places_in_tree(subfolders: dict[Path, Path]) -> dict[Path, Path]:
    """Return for each input a relative path without an extension, unlike that of any other."""
    together: dict[Path, list[Path]] = defaultdict(list)
    for path, subfolder in subfolders.items():
        together[subfolder].append(path)
    return {
        path: subfolder / name
        for subfolder, paths in together.items()
        for path, name in zip(paths, distinct_stems(paths), strict=True)
    }


def mask_folders(
    masks: Path | None, subfolders: dict[Path, Path], many: bool
) -> dict[Path, Path | None]:
    places = places_in_tree(subfolders).items()
    return {path: masks / place if masks and many else masks for path, place in places}


def distinct_stems(paths: Iterable[Path]) -> list[str]:
    paths = list(paths)
    stems = Counter(datasets.name_of(path).lower() for path in paths)
    taken: dict[str, str] = {}
    for path in paths:
        stem = datasets.name_of(path)
        wanted = stem if stems[stem.lower()] == 1 else path.name
        choices = (f"{wanted}-{n}" if n > 1 else wanted for n in range(1, len(paths) + 2))
        name = next(choice for choice in choices if choice.lower() not in taken)
        taken[name.lower()] = name
    return list(taken.values())
