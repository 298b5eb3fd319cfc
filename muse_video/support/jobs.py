"""Run independent jobs here or on workers, and clean up after those that die."""

import os
import secrets
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from muse_video.errors import describe
from muse_video.support import files
from muse_video.support.workers import Cluster, Processes, start_workers

Result = TypeVar("Result")
Announce = Callable[[Path], None]  # names a partial file, which a killed worker cannot remove


@dataclass(frozen=True)
class Failure:
    message: str
    traceback: str = ""


def run_all(
    tasks: Sequence[Callable[[], Result]], jobs: int = 1, scheduler: str | None = None
) -> Iterator[tuple[int, Result | Failure]]:
    """Yield each task's number and outcome as it ends. A failure never stops the others."""
    if not (workers := start_workers(jobs, scheduler)):
        yield from enumerate(map(_attempt, tasks))
        return
    partials = _in_topic(workers) if isinstance(workers, Cluster) else _in_folder(workers)
    with workers, partials as announce:
        outcomes, ended = {}, SimpleQueue[int]()
        for number, task in enumerate(tasks):
            outcomes[number] = workers.submit(partial(_work, task, announce))
            outcomes[number].add_done_callback(partial(_put, ended, number))
        while outcomes:
            number = ended.get()
            yield number, _attempt(outcomes.pop(number).result)


def _put(queue: SimpleQueue[int], number: int, _: object) -> None:
    queue.put(number)


def _attempt(call: Callable[[], Result]) -> Result | Failure:
    try:
        return call()
    except Exception as error:
        return Failure(describe(error), traceback.format_exc())


def _work(task: Callable[[], Result], announce: Announce) -> Any:
    with files.announcing(announce):
        return _attempt(task)


@contextmanager
def _in_folder(workers: Processes) -> Iterator[Announce]:
    try:
        yield partial(_note_in_folder, workers.folder)
    finally:
        workers.kill()
        for note in workers.folder.iterdir():
            files.discard(Path(os.fsdecode(note.read_bytes())))


def _note_in_folder(folder: Path, path: Path) -> None:
    (folder / path.name).write_bytes(os.fsencode(path))


@contextmanager
def _in_topic(cluster: Cluster) -> Iterator[Announce]:
    topic, partials = f"muse-video-{secrets.token_hex(8)}", list[bytes]()
    cluster.client.subscribe_topic(topic, lambda event: partials.append(event[1]))
    yield partial(_note_in_topic, topic)
    # Not after Ctrl-C: a cluster's workers go on with the task in hand, and finish its files.
    for path in partials:
        files.discard(Path(os.fsdecode(path)))


def _note_in_topic(topic: str, path: Path) -> None:
    import distributed

    distributed.get_worker().log_event(topic, os.fsencode(path))
