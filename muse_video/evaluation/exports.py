"""Figures for other programs: tables as Markdown and LaTeX, frames as CSV. Names stay text."""

import csv
import re
from pathlib import Path

from muse_video.evaluation.results import MEASURES, Comparison
from muse_video.evaluation.tables import Table
from muse_video.support import files

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&$~#]")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # In braces, these form no ligature, and are no argument of the row's end before them.
    **{character: f"{{{character}}}" for character in "[]*-'"},
}


def markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", _one_line(text))

    columns = range(len(table.heading))
    alignment = [":--" if column in table.text_columns else "--:" for column in columns]
    rows = [map(escaped, table.heading), alignment, *(map(escaped, row) for row in table.rows)]
    lines = [f"### {escaped(table.title)}", "", *(f"| {' | '.join(row)} |" for row in rows)]
    return "\n".join(lines) + "\n"


def latex(table: Table) -> str:
    """Return a `table` environment that needs no package."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in _one_line(text))

    def line(row: list[str]) -> str:
        cells = [
            escaped(cell) if n in table.text_columns else escaped(cell).replace("{-}", "$-$")
            for n, cell in enumerate(row)
        ]
        return f"    {' & '.join(cells)} \\\\"

    columns = "".join("l" if n in table.text_columns else "r" for n in range(len(table.heading)))
    units = [f"({unit})" if unit else "" for unit in table.units]
    lines = [
        r"\begin{table}",
        r"  \centering\scriptsize\setlength{\tabcolsep}{3pt}",
        rf"  \caption{{{escaped(table.title)}}}",
        rf"  \begin{{tabular}}{{{columns}}}",
        r"    \hline",
        line(table.names),
        line(units),
        r"    \hline",
        *map(line, table.rows),
        r"    \hline",
        r"  \end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def write_frames(path: Path, comparison: Comparison) -> None:
    with (
        files.staged(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(["clip", "loss", "seed", "concealer", "frame", "time", *MEASURES, "error"])
        for case in comparison.cases:
            names = [_text(case.clip), _text(case.loss), case.seed, _text(case.concealer)]
            if case.error:
                writer.writerow([*names, *[""] * (2 + len(MEASURES)), _text(case.error)])
            for index, (time, scores) in enumerate(zip(case.times, case.frames, strict=True)):
                figures = [time, *(getattr(scores, measure) for measure in MEASURES)]
                cells = ("" if figure is None else f"{figure:.8g}" for figure in figures)
                writer.writerow([*names, index, *cells, ""])


def _text(cell: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) or cell[:1].isspace() else cell


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
