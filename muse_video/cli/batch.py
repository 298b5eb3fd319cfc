"""Run a command over several files."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from muse_video.cli import messages
from muse_video.errors import MuseVideoError
from muse_video.support import files
from muse_video.support.jobs import Failure, run_all

if TYPE_CHECKING:
    from muse_video.report import Report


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


def located(path: Path | None, scheduler: str | None) -> Any:
    """A cluster's workers have working directories of their own."""
    return path.absolute() if path and scheduler else path
