"""The file that `--report` names: JSON or a page, of one input or of many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from muse_video.cli import messages
from muse_video.errors import MuseVideoError
from muse_video.support import documents, files

if TYPE_CHECKING:
    from muse_video.inputs.options import InputOptions
    from muse_video.loss.masks import GivenMask
    from muse_video.report import Report

Outcomes = dict[Path, "Report | str"]  # a string is an error


@dataclass(frozen=True)
class ReportFile:
    path: Path
    many: bool

    @classmethod
    def checked(
        cls, path: Path, others: Sequence[Path], many: bool, overwrite: bool, resumes: bool = False
    ) -> "ReportFile":
        """Refuse a name before any work is done. A run that `resumes` keeps earlier reports."""
        if path.suffix.lower() not in (".json", ".html"):
            raise MuseVideoError(f"cannot write {path}: a report ends in .json or .html")
        if path.suffix.lower() == ".html" and any(map(files.is_pipe, others)):
            raise MuseVideoError(f"cannot write {path}: a page needs to read the input again")
        if resumes and path.exists():
            numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
            earlier, path = path, next(each for each in numbered if not each.exists())
            messages.say(f"{earlier} is kept; this run's report is {path}")
        files.check_output(path, others, overwrite)
        if many and path.suffix.lower() == ".html":
            from muse_video.evaluation.archive_page import check_pages_folder

            check_pages_folder(path, overwrite)
        return cls(path, many)

    def write(
        self,
        outcomes: Outcomes,
        reading: "InputOptions",
        mask_of: Callable[[Path], "GivenMask | None"] = lambda path: None,
        jobs: int = 1,
    ) -> None:
        (path, outcome), *_ = outcomes.items()
        is_json = self.path.suffix.lower() == ".json"
        if self.many and is_json:
            files.write_text(self.path, as_json(outcomes))
        elif self.many:
            from muse_video.evaluation.archive_page import write_archive

            write_archive(self.path, outcomes, mask_of, reading, jobs)
        elif isinstance(outcome, str):
            return
        elif is_json:
            outcome.save(self.path)
        else:
            from muse_video.evaluation.page import write_repair

            write_repair(self.path, outcome, mask_of(path), reading)


def as_json(outcomes: Outcomes) -> str:
    from muse_video.report import as_content

    listed = [
        {"input": str(path), "error": outcome} if isinstance(outcome, str) else as_content(outcome)
        for path, outcome in outcomes.items()
    ]
    return documents.to_json("reports", {"files": listed})
