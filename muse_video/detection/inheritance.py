"""Follow damage from a picture to those that are predicted from it."""

from muse_video.codecs.access_unit import AccessUnit, RandomAccess


class Inheritance:
    """Takes the units in decoding order."""

    def __init__(self) -> None:
        self._sources: dict[int, int] = {}  # for each spoilt reference, the latest damaged unit

    def inherits(self, unit: AccessUnit) -> bool:
        return self._source(unit) is not None

    def record(self, unit: AccessUnit, damaged: bool) -> None:
        source = unit.number if damaged else self._source(unit)
        if unit.random_access == RandomAccess.IDR:
            self._sources.clear()
        if unit.is_reference and source is not None:
            self._sources[unit.number] = source

    def _source(self, unit: AccessUnit) -> int | None:
        latest = max((self._sources.get(number, -1) for number in unit.references), default=-1)
        return latest if latest >= unit.decodable_from else None
