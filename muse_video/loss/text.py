"""Read lost macroblocks and loss traces from tables, as editors and spreadsheets save them."""

import codecs
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from muse_video.errors import MuseVideoError, describe
from muse_video.frame import block_grid

MAX_BYTES = 256 << 20

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but a spreadsheet's error is a cell

Row = tuple[int, list[str]]  # a line number and its cells

_FRAME = ("frame", "frameindex", "framenumber", "picture")
_X, _Y = ("mbx", "x", "column", "col", "mbcol"), ("mby", "y", "row", "mbrow")
_ADDRESS = ("mb", "macroblock", "address", "mbaddress", "mbindex")
_LAYOUTS = "frame,mb_x,mb_y or frame,mb"

_FLAGS = re.compile(r"[01\s]+|[01]\.0+")
_TRACE_COLUMNS = ("lost", "loss", "dropped", "drop", "error")


def _read_rows(path: Path) -> list[Row]:
    """Return the lines that hold anything, split at commas, semicolons, tabs or spaces."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise MuseVideoError(f"{path} is above the limit of {MAX_BYTES >> 20} MB")
        data = path.read_bytes()
    except OSError as error:
        raise MuseVideoError(describe(error)) from error
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise MuseVideoError(f"{path} is a workbook or an archive; save it as CSV or plain text")
    rows = []
    for number, line in enumerate(_decode(data).splitlines(), 1):
        line = _COMMENT.sub("", line)
        separator = r"[,;\t|]" if re.search(r"[,;\t|]", line) else r"\s+"
        cells = [
            cell.strip().strip("\"'\x1a\ufeff").strip()
            for cell in re.split(separator, line.strip(" "))
        ]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    return data.decode("utf-8-sig", "replace")


def _whole_number(cell: str) -> int | None:
    """Read "3", or "3.0" and "3E+00" as a spreadsheet writes them."""
    number = re.fullmatch(r"[-+]?\d{1,12}(\.\d*)?([eE]\+?0?\d)?", cell, re.ASCII)
    return int(float(cell)) if number and float(cell).is_integer() else None


def _column_name(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


class Positions:
    """Lost macroblocks: rows of frame, column and row, or of frame and raster address, from 0."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._blocks: dict[int, list[tuple[int, list[int]]]] = defaultdict(list)
        columns, rows = _find_table(path, _read_rows(path))
        for number, cells in rows:
            values = [_whole_number(cells[c]) if c < len(cells) else None for c in columns]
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
        names = [_column_name(cell) for cell in cells]
        for wanted in ((_FRAME, _X, _Y), (_FRAME, _ADDRESS)):
            columns = [n for known in wanted for n, name in enumerate(names) if name in known]
            if len(columns) == len(wanted):
                return columns, rows[at + 1 :]
        if all(_whole_number(cell) is not None for cell in cells):
            if heading or len(cells) not in (2, 3):
                raise MuseVideoError(f"{path}, line {number}: the columns must be {_LAYOUTS}")
            return list(range(len(cells))), rows[at:]
        heading = any(name in _FRAME for name in names)
    raise MuseVideoError(f"{path} holds no table of {_LAYOUTS}")


def read_trace(path: Path) -> np.ndarray:
    """Return True for each packet with a 1. The digits may run together, or be a "lost" column."""
    if not (digits := "".join(_digits(path, row) for row in _trace_rows(_read_rows(path)))):
        raise MuseVideoError(f"{path} holds no 0s and 1s")
    return np.frombuffer(digits.encode(), np.uint8) == ord("1")


def _trace_rows(rows: list[Row]) -> list[Row]:
    """Return the rows after any title and header, with only the named column if there is one."""
    for at, (_, cells) in enumerate(rows):
        if all(cell[:1].isdigit() for cell in cells):
            return rows[at:]
        named = [n for n, cell in enumerate(cells) if _column_name(cell) in _TRACE_COLUMNS]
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
