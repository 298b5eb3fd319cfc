"""The input's units in decoding order, from when they are read until they are written."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import islice, pairwise, takewhile

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.splicing import Budget
from muse_video.repairing.gops import HEAD, MEASURED
from muse_video.support.iterators import drained


class UnitQueue:
    def __init__(self, earlier_sizes: Iterable[int]) -> None:
        self._arriving: deque[AccessUnit] = deque()  # shared with the thread that reads
        self._units: deque[AccessUnit] = deque()
        self._sizes = deque(earlier_sizes, maxlen=MEASURED)
        self._written: deque[AccessUnit] = deque(maxlen=HEAD)

    def __iter__(self) -> Iterator[AccessUnit]:
        self._units += drained(self._arriving)
        return iter(self._units)

    def reading(self, units: Iterable[AccessUnit]) -> Iterator[AccessUnit]:
        """Pass on the units, and keep them."""
        for unit in units:
            if unit.slices:
                self._arriving.append(unit)
            yield unit

    def find(self, number: int) -> AccessUnit | None:
        unit = next((unit for unit in self if unit.number >= number), None)
        return unit if unit and unit.number == number else None

    def up_to(self, number: int) -> list[AccessUnit]:
        return list(takewhile(lambda unit: unit.number <= number, self))

    def discard_before(self, number: int) -> None:
        while (oldest := next(iter(self), None)) and oldest.number < number:
            if not self._units.popleft().missing:
                self._sizes.append(len(oldest.data))
                self._written.append(oldest)

    def budget(self, rate: Fraction) -> Budget:
        upcoming = [unit for unit in islice(self, 2 * MEASURED) if not unit.missing]
        sizes = [*self._sizes, *(len(unit.data) for unit in upcoming)] or [0]
        nearby = [*self._written, *upcoming]
        return Budget(
            round(8 * rate * sum(sizes) / len(sizes)),
            8 * max(sizes),
            is_intra_only=len(nearby) > 1 and all(unit.intra for unit in nearby),
            reorders=any(later.precedes(earlier) for earlier, later in pairwise(nearby)),
        )
