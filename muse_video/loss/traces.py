"""Read a loss trace: one 0 or 1 for each packet."""

import re
from pathlib import Path

import numpy as np

from muse_video.errors import MuseVideoError
from muse_video.loss.text import Row, column_name, read_rows

_FLAGS = re.compile(r"[01\s]+|[01]\.0+")
_COLUMNS = ("lost", "loss", "dropped", "drop", "error")


def read_trace(path: Path) -> np.ndarray:
    """Return True for each 1. The digits may run together, or stand in a column named "lost"."""
    rows = read_rows(path)
    start = next(
        (n for n, (_, cells) in enumerate(rows) if all(c[:1].isdigit() for c in cells)), None
    )
    if start is None:
        raise MuseVideoError(f"{path} holds no 0s and 1s")
    names = [column_name(cell) for cell in rows[start - 1][1]] if start else []
    named = [n for n, name in enumerate(names) if name in _COLUMNS]
    rows = rows[start:]
    if named and len(names) > 1 and len(names) == len(rows[0][1]):
        rows = [(number, cells[named[0] : named[0] + 1] or [""]) for number, cells in rows]
    digits = "".join(_digits(path, row) for row in rows)
    return np.frombuffer(digits.encode(), np.uint8) == ord("1")


def _digits(path: Path, row: Row) -> str:
    number, cells = row
    for cell in cells:
        if not _FLAGS.fullmatch(cell):
            raise MuseVideoError(
                f"{path}, line {number}: a trace holds only 0 and 1, not {cell[:20]!r}"
            )
    return "".join("".join(cell.partition(".")[0].split()) for cell in cells)
