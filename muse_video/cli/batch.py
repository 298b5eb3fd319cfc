"""Run a command over several files."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from muse_video.cli import messages
from muse_video.errors import MuseVideoError
from muse_video.support import datasets, documents, files
from muse_video.support.jobs import Failure, run_all

if TYPE_CHECKING:
    from muse_video.report import Report

_MEDIA = """.mp4 .m4v .mov .3gp .mkv .webm .ts .m2ts .mts .mpg .mpeg .vob .m2v .avi
.dv .nut .flv .mxf .wmv .ivf .mjpeg .mjpg .264 .h264 .jsv .265 .h265 .hevc .y4m .yuv
.pcap .pcapng .png .jpg .jpeg .tif .tiff .bmp .pgm .ppm .webp""".split()  # noqa: SIM905


def expand(paths: Sequence[Path], sequence: bool = False) -> list[Path]:
    """Replace each folder with the videos and images directly in it, or with its sequences."""
    if sequence:
        return list(dict.fromkeys(clip for path in paths for clip in datasets.sequences_in(path)))
    found = []
    for path in paths:
        if path == files.STANDARD or not path.is_dir():
            found.append(path)
            continue
        media = [p for p in files.visible_in(path) if p.suffix.lower() in _MEDIA and p.is_file()]
        if not media:
            raise MuseVideoError(f"{path} holds no video or image files{_sequence_hint(path)}")
        found += media
    return list(dict.fromkeys(found))


def _sequence_hint(folder: Path) -> str:
    has_clips = any(path.is_dir() and files.images_in(path) for path in folder.iterdir())
    return "; --sequence reads its folders of images as clips" * has_clips


def distinct_stems(paths: Sequence[Path]) -> list[str]:
    """Return a name for what is made from each file, unlike that of any other."""
    stems = Counter(datasets.name_of(path).lower() for path in paths)
    taken: dict[str, str] = {}
    for path in paths:
        stem = datasets.name_of(path)
        wanted = stem if stems[stem.lower()] == 1 else path.name
        choices = (f"{wanted}-{n}" if n > 1 else wanted for n in range(1, len(paths) + 2))
        name = next(choice for choice in choices if choice.lower() not in taken)
        taken[name.lower()] = name
    return list(taken.values())


def run_each(
    paths: Sequence[Path],
    calls: Sequence[Callable[..., "Report"]],
    outputs: Sequence[Path],
    jobs: int,
    scheduler: str | None,
    concealer: str | None = None,
) -> Iterator[tuple[Path, "Report | str"]]:
    """Yield each file with its report, or with the error that was printed for it."""
    from muse_video.concealers.plugins.shipping import Task

    if (jobs > 1 or scheduler) and any(map(files.is_pipe, paths)):
        raise MuseVideoError("a pipe cannot be read under --jobs or --scheduler")
    if len(paths) == 1:  # so the workers share its segments
        calls, jobs, scheduler = [partial(calls[0], jobs=jobs, scheduler=scheduler)], 1, None
    local = jobs == 1 and not scheduler
    if local:
        calls = [partial(_with_bar, path, call) for path, call in zip(paths, calls, strict=True)]
    with files.sweeping([*paths, *outputs]) as tag:
        tasks = [Task(partial(files.tagged, tag, call), concealer) for call in calls]
        with closing(run_all(tasks, jobs, scheduler)) as outcomes:
            for number, outcome in outcomes:
                yield paths[number], _told(paths[number], outcome, local, len(paths) == 1)


def _told(
    path: Path, outcome: "Report | Failure", is_local: bool, is_alone: bool
) -> "Report | str":
    """Print an error, or the warnings of a worker."""
    if isinstance(outcome, Failure):
        is_named = is_alone or path.name in outcome.message
        messages.error(outcome.message if is_named else f"{path}: {outcome.message}")
        logging.getLogger(__name__).debug(outcome.traceback)
        return outcome.message
    outcome.input = str(path)
    for note in () if is_local else outcome.notes:
        messages.say(f"warning: {note}" if path.name in note else f"warning: {path}: {note}")
    return outcome


def _with_bar(path: Path, call: Callable[..., "Report"]) -> "Report":
    with messages.progress_bar(path.name) as progress:
        return call(progress=progress)


def mask_folders(masks: Path | None, paths: Sequence[Path], many: bool) -> list[Path | None]:
    return [masks / name if masks and many else masks for name in distinct_stems(paths)]


def located(path: Path | None, scheduler: str | None) -> Any:
    """A cluster's workers have working directories of their own."""
    return path.absolute() if path and scheduler else path


def reports_json(paths: Sequence[Path], outcomes: dict[Path, "Report | str"]) -> str:
    from muse_video.report import as_content

    listed = []
    for path in paths:
        outcome = outcomes[path]
        listed.append(
            {"input": str(path), "error": outcome}
            if isinstance(outcome, str)
            else as_content(outcome)
        )
    return documents.to_json("reports", {"files": listed})
