"""Read a table of numbers as editors and spreadsheets save it."""

import codecs
import re
from pathlib import Path

from muse_video.errors import MuseVideoError, describe

MAX_BYTES = 256 << 20

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but a spreadsheet's error is a cell

Row = tuple[int, list[str]]  # a line number and its cells


def read_rows(path: Path) -> list[Row]:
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


def whole_number(cell: str) -> int | None:
    """Read "3", or "3.0" and "3E+00" as a spreadsheet writes them."""
    number = re.fullmatch(r"[-+]?\d{1,12}(\.\d*)?([eE]\+?0?\d)?", cell, re.ASCII)
    return int(float(cell)) if number and float(cell).is_integer() else None


def column_name(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())
