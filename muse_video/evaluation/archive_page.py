"""The report on many files: one table, and beside it a folder with a page for each damaged file."""

import math
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from muse_video.errors import MuseVideoError
from muse_video.evaluation.page import result_of, write_page, write_repair
from muse_video.inputs.options import InputOptions
from muse_video.loss.masks import GivenMask
from muse_video.report import Report
from muse_video.support import files
from muse_video.verdict import count

_PAGE_NAME = re.compile(r"\d+\.html")  # a number, so that no file's name becomes part of a link


class Row(NamedTuple):
    name: str
    result: str
    link: str | None = None
    seconds: str = ""


def check_pages_folder(page: Path, overwrite: bool) -> None:
    folder = _pages_folder(page)
    if not folder.exists():
        return
    if not folder.is_dir() or not all(_PAGE_NAME.fullmatch(p.name) for p in folder.iterdir()):
        raise MuseVideoError(f"{folder} holds other things than pages; rename the report")
    if not overwrite:
        raise MuseVideoError(f"{folder} exists; overwrite it with -y")


def write_archive(
    page: Path,
    outcomes: Mapping[Path, Report | str],
    mask_of: Callable[[Path], GivenMask | None],
    input_options: InputOptions,
    jobs: int = 1,
) -> None:
    """An outcome that is a string is the error that a file gave."""
    folder, rows = _pages_folder(page), list[Row]()
    worst_first = sorted(outcomes.items(), key=lambda item: _badness(item[1]), reverse=True)
    with files.staged(folder) as partial:
        partial.mkdir()
        for number, (path, outcome) in enumerate(worst_first, 1):
            if isinstance(outcome, str):
                rows.append(Row(str(path), f"failed: {outcome}"))
            elif outcome.is_damaged:
                name, seconds = f"{number}.html", f"{_damaged_seconds(outcome):.1f}"
                write_repair(partial / name, outcome, mask_of(path), input_options, jobs)
                link = f"./{quote(bytes(Path(folder.name)))}/{name}"
                rows.append(Row(str(path), result_of(outcome), link, seconds))
            else:
                rows.append(Row(str(path), result_of(outcome)))
    damaged = sum(row.link is not None for row in rows)
    failed = sum(isinstance(outcome, str) for outcome in outcomes.values())
    title = f"{count(len(rows), 'file')}, {damaged} damaged" + f", {failed} failed" * bool(failed)
    write_page(page, "archive.html", title=title, rows=rows)


def _pages_folder(page: Path) -> Path:
    return page.with_name(f"{page.stem}_files")


def _badness(outcome: Report | str) -> tuple[float, bool, bool]:
    if isinstance(outcome, str):
        return math.inf, True, True
    return _damaged_seconds(outcome), outcome.is_damaged, outcome.unchecked is not None


def _damaged_seconds(report: Report) -> float:
    """Return for how long the picture or the sound is damaged or absent."""
    frames = report.frames
    steps = sorted(later.time - each.time for each, later in pairwise(frames))
    period = steps[len(steps) // 2] if steps else 0.0
    spans = [(each.time, each.time + period) for each in frames if each.cause or each.inherited]
    spans += [(gap.start, gap.end) for gap in report.gaps if gap.is_loss]
    spans += [(gap.start, gap.end) for gap in report.sound_gaps]
    total, reached = 0.0, -math.inf
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total
