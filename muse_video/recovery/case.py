"""A file that may need mending, and what the user has said of it."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.options import InputOptions


class Case(NamedTuple):
    """`path` is None for bytes and file objects. `reached` is told the offset of a long search."""

    data: FileBytes
    path: Path | None = None
    options: InputOptions = InputOptions()
    reached: Callable[[int], None] = lambda _: None

    @property
    def name(self) -> str:
        return str(self.path or "the input")

    def matches(self, pattern: re.Pattern[bytes], start: int, end: int) -> Iterator[int]:
        return self.data.matches(pattern, start, end, self.reached)
