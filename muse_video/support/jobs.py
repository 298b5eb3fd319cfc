"""Run independent jobs, here or on workers."""

import traceback
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

from muse_video.errors import describe
from muse_video.support.workers import start_workers

Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    message: str
    traceback: str = ""


def run_all(
    tasks: Sequence[Callable[[], Result]], jobs: int = 1, scheduler: str | None = None
) -> Generator[tuple[int, Result | Failure], None, None]:
    """Yield each task's number and outcome as it ends. A failure never stops the others."""
    if not (workers := start_workers(jobs, scheduler)):
        yield from enumerate(map(_attempt, tasks))
        return
    with workers:
        numbers = {workers.submit(partial(_attempt, task)): n for n, task in enumerate(tasks)}
        ended = SimpleQueue[Future[Result | Failure]]()
        for outcome in numbers:
            outcome.add_done_callback(ended.put)
        while numbers:
            outcome = ended.get()
            yield numbers.pop(outcome), _attempt(outcome.result)


def _attempt(call: Callable[[], Result]) -> Result | Failure:
    try:
        return call()
    except Exception as error:
        return Failure(describe(error), traceback.format_exc())
