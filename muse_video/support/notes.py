"""Keep the warnings of a job for its report."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class _Listener(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (notes := _notes.get()) is not None and record.getMessage() not in notes:
            notes.append(record.getMessage())
        # Python prints a warning that no handler takes, and listening must not change that.
        others = len(_log.handlers) > 1 or logging.getLogger().handlers
        if not others and logging.lastResort:
            logging.lastResort.handle(record)


_log, _listener = logging.getLogger("muse_video"), _Listener(logging.WARNING)


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Append the warnings of this job, and of the threads that it starts, to `notes`."""
    _log.addHandler(_listener)
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)
