"""Split a stream into GOPs, and find those in which the container or the headers show damage."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from muse_video.codecs.access_unit import AccessUnit

MAX_UNITS, MAX_BYTES = 600, 32 << 20  # a longer GOP is passed on in parts, all of them suspect
_HOLE = 1.75  # frames from one position to the next; pulldown makes steps of up to 1.5


class Gop(NamedTuple):
    """The units from one random access point to the next, in decoding order.

    Attributes:
        first_suspect: The index of the first unit that may be damaged, if any may.
    """

    units: list[AccessUnit]
    first_suspect: int | None

    @property
    def is_suspect(self) -> bool:
        return self.first_suspect is not None

    @property
    def is_open(self) -> bool:
        return any(map(self.leads, self.units))

    @property
    def size(self) -> int:
        return sum(len(unit.data) for unit in self.units)

    def leads(self, unit: AccessUnit) -> bool:
        """Tell whether one of its units needs the GOP before."""
        return bool(unit.slices) and unit.decodable_from < self.units[0].number

    def entered(self) -> list[AccessUnit]:
        """Return the units for a decoder that starts here. Its DPB needs leading references."""
        return [unit for unit in self.units if unit.is_reference or not self.leads(unit)]


def gops(units: Iterable[AccessUnit]) -> Iterator[Gop]:
    slicing = _Slicing()
    last_position: float | None = None
    for part, is_whole in _parts(units):
        signs = [slicing.lacks_slices(unit) or _shows_damage(unit) for unit in part]
        gop = Gop(part, signs.index(True) if any(signs) else None)
        positions = sorted(unit.position for unit in part if unit.position is not None)
        steps = pairwise(positions if last_position is None else [last_position, *positions])
        lacks_past = last_position is None and any(unit.precedes(part[0]) for unit in part)
        is_regular = is_whole and not lacks_past
        if not is_regular or not (gop.is_suspect or all(0 < b - a < _HOLE for a, b in steps)):
            gop = gop._replace(first_suspect=0)
        last_position = positions[-1] if positions else last_position
        yield gop


def _parts(units: Iterable[AccessUnit]) -> Iterator[tuple[list[AccessUnit], bool]]:
    """Yield runs of units, and whether each is a whole GOP."""
    part, size = list[AccessUnit](), 0
    for unit in units:
        if part and (starts_gop(unit) or len(part) >= MAX_UNITS or size >= MAX_BYTES):
            yield part, starts_gop(part[0]) and starts_gop(unit)
            part, size = [], 0
        part.append(unit)
        size += len(unit.data)
    if part:
        yield part, starts_gop(part[0])


def starts_gop(unit: AccessUnit) -> bool:
    return unit.intra and unit.decodable_from == unit.number


def _shows_damage(unit: AccessUnit) -> bool:
    if unit.missing or unit.after_gap or unit.position is None:
        return True
    if any(slices[0].address for slices in unit.fields):
        return True
    return any(each.truncated or each.stand_in for each in unit.slices)


class _Slicing:
    """Most encoders start their slices at the same places in every picture."""

    def __init__(self) -> None:
        self._recent: deque[set[int]] = deque(maxlen=3)

    def lacks_slices(self, unit: AccessUnit) -> bool:
        own = {each.address for each in unit.slices}
        is_fixed = len(self._recent) == 3 and self._recent.count(self._recent[0]) == 3
        lacks = is_fixed and own < self._recent[0]
        self._recent.append(own)
        return lacks
