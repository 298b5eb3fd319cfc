"""Hold a stretch of the input until what follows shows what it is."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

_IN_MEMORY = 1 << 23  # bytes; more wait in a temporary file


class Backlog(Generic[Item]):
    """It is filled, and then read once."""

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115

    def add(self, item: Item) -> None:
        pickle.dump(item, self._file)
        self.count += 1

    def __iter__(self) -> Iterator[Item]:
        with self._file:
            self._file.seek(0)
            for _ in range(self.count):
                yield pickle.load(self._file)
