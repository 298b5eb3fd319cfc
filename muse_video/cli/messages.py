"""What the commands say on stderr, and the tables they print."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

DAMAGE_FOUND, UNUSABLE = 1, 2


def printable(text: str) -> str:
    """Keep a name's control characters from reaching the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    with suppress(OSError):  # the terminal may have hung up
        print(printable(text), file=sys.stderr)


def error(text: str) -> None:
    say(f"error: {text}")


def print_table(rows: Sequence[Sequence[str]], left: Sequence[int] = (), indent: str = "") -> None:
    """Print aligned columns: those in `left` flush left, the others flush right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(widths[n]) if n in left else cell.rjust(widths[n])
            for n, cell in enumerate(row)
        )
        print(indent + "  ".join(cells).rstrip())


@contextmanager
def until_pipe_closes() -> Iterator[None]:
    """End the block quietly if the reader of standard output has had enough."""
    try:
        yield
        print(end="", flush=True)
    except BrokenPipeError:
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())  # or Python would try to flush it again at exit
        os.close(nowhere)


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.DEBUG:
            print(record.getMessage(), file=sys.stderr)
        elif (message := record.getMessage()) not in self._said:
            self._said.add(message)
            say(f"warning: {message}" if record.levelno >= logging.WARNING else message)


@contextmanager
def logging_to_stderr(debug: bool) -> Iterator[None]:
    log, handler = logging.getLogger("muse_video"), _Handler()
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None] | None]:
    """Yield a function that moves a progress bar, or None if stderr is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, expected: bar.update(
            task, completed=done, total=expected and max(expected, done)
        )
