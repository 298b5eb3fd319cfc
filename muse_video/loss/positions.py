"""Read a CSV file of lost macroblocks."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from muse_video.errors import MuseVideoError
from muse_video.frame import block_grid
from muse_video.loss.text import Row, column_name, read_rows, whole_number

_FRAME = ("frame", "frameindex", "framenumber", "picture")
_X, _Y = ("mbx", "x", "column", "col", "mbcol"), ("mby", "y", "row", "mbrow")
_ADDRESS = ("mb", "macroblock", "address", "mbaddress", "mbindex")
_LAYOUTS = "frame,mb_x,mb_y or frame,mb"


class Positions:
    """Rows of frame, column and row, or of frame and raster address. All count from 0."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._blocks: dict[int, list[tuple[int, list[int]]]] = defaultdict(list)
        columns, rows = _find_table(path, read_rows(path))
        for number, cells in rows:
            values = [whole_number(cells[c]) if c < len(cells) else None for c in columns]
            numbers = [value for value in values if value is not None and value >= 0]
            if len(numbers) < len(columns):
                found = ",".join(cells)[:40]
                raise MuseVideoError(
                    f"{path}, line {number}: "
                    f"expected {len(columns)} whole numbers from 0, not {found!r}"
                )
            self._blocks[numbers[0]].append((number, numbers[1:]))

    @property
    def frames(self) -> int:
        """How many frames the clip needs to have."""
        return max(self._blocks, default=-1) + 1

    def blocks(self, index: int, shape: tuple[int, ...]) -> np.ndarray:
        rows, columns = block_grid(shape)
        lost = np.zeros((rows, columns), bool)
        for number, place in self._blocks.get(index, ()):
            x, y = place if len(place) == 2 else divmod(place[0], columns)[::-1]
            if x >= columns or y >= rows:
                raise MuseVideoError(
                    f"{self._path}, line {number}: macroblock {x},{y} is outside the picture, "
                    f"which has {columns}x{rows} macroblocks"
                )
            lost[y, x] = True
        return lost


def _find_table(path: Path, rows: list[Row]) -> tuple[list[int], list[Row]]:
    """Return the columns to read and the rows of data, after any title and header."""
    heading = False
    for at, (number, cells) in enumerate(rows):
        names = [column_name(cell) for cell in cells]
        for wanted in ((_FRAME, _X, _Y), (_FRAME, _ADDRESS)):
            columns = [n for known in wanted for n, name in enumerate(names) if name in known]
            if len(columns) == len(wanted):
                return columns, rows[at + 1 :]
        if all(whole_number(cell) is not None for cell in cells):
            if heading or len(cells) not in (2, 3):
                raise MuseVideoError(f"{path}, line {number}: the columns must be {_LAYOUTS}")
            return list(range(len(cells))), rows[at:]
        heading = any(name in _FRAME for name in names)
    raise MuseVideoError(f"{path} holds no table of {_LAYOUTS}")
