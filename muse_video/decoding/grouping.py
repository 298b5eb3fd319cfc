"""Group NAL units into the frames or fields that they belong to."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from muse_video.decoding.bits import BadSyntax
from muse_video.decoding.coded import Slice, Stamp, Unit


class SliceHeader(Protocol):
    @property
    def address(self) -> int: ...
    @property
    def field(self) -> int | None: ...
    @property
    def intra(self) -> bool: ...
    @property
    def picture(self) -> Hashable:
        """What every slice of one picture has in common."""


Header = TypeVar("Header", bound=SliceHeader)
Parsed = TypeVar("Parsed", bound=SliceHeader, covariant=True)


class Parser(Protocol[Parsed]):
    def read(self, unit: bytes) -> Parsed | None:
        """Return a slice's header, or None for another unit. Raise BadSyntax to drop the unit."""


@dataclass(eq=False)
class Group(Generic[Header]):
    header: Header  # of the first slice that arrived
    stamp: Stamp
    near_gap: bool
    slices: list[Slice] = field(default_factory=list)
    intra: bool = True

    def accepts(self, header: Header) -> bool:
        return header.picture == self.header.picture and header.address > self.slices[-1].address


def group_slices(units: Iterable[Unit], parser: Parser[Header]) -> Iterator[Group[Header]]:
    held: list[Group[Header]] = []
    others: list[bytes] = []
    stamp: Stamp | None = None
    after_gap = False
    for unit in units:
        stamp = unit.stamp or (None if unit.after_gap else stamp)
        after_gap |= unit.after_gap
        try:
            header = parser.read(unit.data)
        except BadSyntax:
            continue
        if header is None:
            others.append(unit.data)
            continue
        if len(held) == 2 and _interrupts(held[1], held[0], header):
            others[:0] = held.pop().slices[0].headers
        if not held or not held[-1].accepts(header):
            held.append(Group(header, stamp or Stamp(), after_gap))
            if len(held) > 2:
                yield held.pop(0)
        group = held[-1]
        group.slices.append(Slice(unit.data, header.address, header.field, unit.cut, tuple(others)))
        group.intra &= header.intra
        group.near_gap |= after_gap
        others, stamp, after_gap = [], None, False
    yield from held


def _interrupts(stray: Group[Header], group: Group[Header], header: Header) -> bool:
    """Tell whether `stray` is a slice of `group` with a damaged header, since `group` goes on."""
    return len(stray.slices) == 1 and not stray.accepts(header) and group.accepts(header)
