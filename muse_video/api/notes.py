"""Keep the warnings of a job for its report."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def _note(record: logging.LogRecord) -> bool:
    if (notes := _notes.get()) is not None and record.getMessage() not in notes:
        notes.append(record.getMessage())
    return False  # the handler only listens


_listener = logging.Handler(logging.WARNING)
_listener.addFilter(_note)


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Append this thread's warnings to `notes`."""
    logging.getLogger("muse_video").addHandler(_listener)
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)
