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
    if not (digits := "".join(_digits(path, row) for row in _data(read_rows(path)))):
        raise MuseVideoError(f"{path} holds no 0s and 1s")
    return np.frombuffer(digits.encode(), np.uint8) == ord("1")


def _data(rows: list[Row]) -> list[Row]:
    """Return the rows after any title and header, with only the named column if there is one."""
    for at, (_, cells) in enumerate(rows):
        if all(cell[:1].isdigit() for cell in cells):
            return rows[at:]
        named = [n for n, cell in enumerate(cells) if column_name(cell) in _COLUMNS]
        data = rows[at + 1 :]
        if named and data and 1 < len(cells) == len(data[0][1]):
            return [(number, row[named[0] : named[0] + 1] or [""]) for number, row in data]
    return []


def _digits(path: Path, row: Row) -> str:
    number, cells = row
    for cell in cells:
        if not _FLAGS.fullmatch(cell):
            raise MuseVideoError(
                f"{path}, line {number}: a trace holds only 0 and 1, not {cell[:20]!r}"
            )
    return "".join("".join(cell.partition(".")[0].split()) for cell in cells)
