"""Give lost pictures the times that an index lists for them. An uneven rate defeats counting."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from math import inf

from muse_video.codecs.access_unit import AccessUnit

_NEIGHBOURS = 16  # pictures on either side, among which a lost one may be shown


def with_listed_times(units: Iterable[AccessUnit]) -> Iterator[AccessUnit]:
    """Move stand-ins to those times, and tell the scheduler all of them."""
    before: deque[AccessUnit] = deque(maxlen=_NEIGHBOURS)
    held: list[AccessUnit] = []  # from a sample that holds no picture on
    since = 0  # units since the last such sample or stand-in
    for unit in units:
        is_listed = unit.timestamps.lost_nearby is not None
        if not held and (unit.slices or not is_listed):
            before += [unit] * is_listed
            yield unit
            continue
        held.append(unit)
        since = 0 if unit.missing or not unit.slices else since + 1
        if since == _NEIGHBOURS or len(held) == 64 * _NEIGHBOURS:
            yield from _placed(held, before)
            before.extend(held)
            held = []
    yield from _placed(held, before)


def _placed(units: Sequence[AccessUnit], before: Iterable[AccessUnit]) -> Iterator[AccessUnit]:
    stamps = (unit.timestamps.pts for unit in units if not unit.slices)
    times = tuple(sorted(pts for pts in stamps if pts is not None))
    shown = [(_place(u), u.timestamps.pts) for u in (*before, *units) if u.slices and not u.missing]
    for unit in units:
        timestamps = unit.timestamps._replace(lost_nearby=times)
        if unit.missing:
            pts = _free_time(unit, times, shown)
            timestamps = timestamps._replace(pts=pts, has_slot=pts is not None)
            shown.append((_place(unit), pts))
        yield replace(unit, timestamps=timestamps)


def _place(unit: AccessUnit) -> tuple[int, float]:
    """In display order."""
    return unit.sequence, unit.position or 0


def _free_time(
    stand_in: AccessUnit,
    times: Sequence[Fraction],
    shown: Sequence[tuple[tuple[int, float], Fraction | None]],
) -> Fraction | None:
    """Return the nearest to its guessed time that keeps the display order."""
    own, guess = _place(stand_in), stand_in.timestamps.pts or 0
    after = max((pts for place, pts in shown if pts is not None and place <= own), default=-inf)
    before = min((pts for place, pts in shown if pts is not None and place > own), default=inf)
    return min((t for t in times if after < t < before), key=lambda t: abs(t - guess), default=None)
