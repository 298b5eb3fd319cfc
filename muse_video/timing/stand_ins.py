"""Time the stand-ins that come with a long outage, or with a jump of the clock."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.display_order import MAX_OUTAGE
from muse_video.packet import Timestamps

_REORDERING = 1  # seconds
_NEAR = 8  # frames before the first picture that arrived


def retimed(units: Iterable[AccessUnit], period: Fraction) -> Iterator[AccessUnit]:
    """The codec counts from the pictures before, which tell nothing about those after a jump.

    Such a hole is closed, so only the stand-ins that belong among the later pictures are shown.
    """
    recent: deque[Fraction] = deque(maxlen=3)  # so that one wrong timestamp is no jump
    stand_ins: list[AccessUnit] = []  # and any units among them that only carry bytes
    for unit in units:
        if unit.missing or (stand_ins and not unit.slices):
            stand_ins.append(unit)
            continue
        pts = unit.timestamps.pts if unit.slices else None
        if stand_ins and pts is not None and recent and not _follows(recent, pts):
            stand_ins = list(_relative_to(unit, pts, stand_ins, period))
        yield from stand_ins
        yield unit
        stand_ins = []
        if pts is not None:
            recent.append(pts)
    yield from stand_ins


def _follows(earlier: Iterable[Fraction], pts: Fraction) -> bool:
    return any(-_REORDERING < pts - each <= MAX_OUTAGE + 1 for each in earlier)


def _relative_to(
    unit: AccessUnit, pts: Fraction, stand_ins: Sequence[AccessUnit], period: Fraction
) -> Iterator[AccessUnit]:
    """The last before `unit` is shown too, since revision starts from a concealed picture."""
    distances = [_distance(each, unit) for each in stand_ins]
    first = max((d for d in distances if d is not None and -_NEAR <= d < 0), default=0)
    free = set(range(first, _NEAR + 1)) - {0}
    for each, distance in zip(stand_ins, distances, strict=True):
        if not each.missing:
            yield each
        elif distance is not None and distance in free:
            free.remove(distance)
            yield replace(each, timestamps=each.timestamps._replace(pts=pts + distance * period))
        elif each.sequence == unit.sequence:
            yield replace(each, timestamps=Timestamps(has_slot=False))
        else:  # it ends the GOP before the hole
            yield each


def _distance(stand_in: AccessUnit, unit: AccessUnit) -> int | None:
    if stand_in.position is None or unit.position is None or stand_in.sequence != unit.sequence:
        return None
    return round(stand_in.position - unit.position)
