"""Choose, picture by picture, between copying and encoding.

Copying can stop wherever decoding order and display order agree on what has been shown, since the
encoder starts with a keyframe of its own. It can only go on at one of the stream's keyframes.
"""

from collections.abc import Generator, Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import islice

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.splicing import BadJoin, Copier
from muse_video.decoding.picture import DecodedPicture
from muse_video.inputs.video_track import VideoTrack
from muse_video.outputs.splice.join_check import Join, JoinCheck
from muse_video.outputs.splice.plan import SplicePlan
from muse_video.outputs.splice.spliced_packet import CannotSplice, SplicedPacket
from muse_video.outputs.splice.stretch import StretchEncoder
from muse_video.repairing import gops
from muse_video.support.iterators import Peekable

_REORDERED = 40  # pictures by which decoding order and display order can differ
_CHECKED = 12  # units after a join that are compared with their originals, if damage leaves so many
_WORTH_COPYING = 3  # units
_LONGEST_STRETCH = 250  # pictures; then the encoder starts again, with the bit rate of that place

Shown = Mapping[int, DecodedPicture]  # by unit number


class Splicer:
    """`hidden_before` is the time before which the container shows no picture, if there is one."""

    def __init__(self, plan: SplicePlan, video: VideoTrack, hidden_before: Fraction | None) -> None:
        self._plan, self._splicing, self._units = plan, plan.splicing, plan.units
        self._video = video
        self._hidden_before = hidden_before
        self._gop: list[SplicedPacket] = []  # what was copied since the last keyframe
        self._like = self._key = AccessUnit()  # the last unit that arrived, and the last intra one
        self._latest = -1  # the highest number of a unit that has been written or replaced
        self._has_random_access = False

    def packets(self, pictures: Iterable[DecodedPicture]) -> Iterator[SplicedPacket]:
        """Take pictures in display order, and yield packets in decoding order."""
        upcoming = Peekable(pictures)
        if gops.starts_gop(first := upcoming[0].unit):
            self._units.discard_before(first.number)  # which cannot be decoded, or are not shown
        join = None if self._plan.keeps_start else self._new_start(upcoming)
        while upcoming.peek():
            copied = self._copy(upcoming, join.key if join else None)
            yield from join.confirmed(copied) if join else copied
            join = None
            while upcoming.peek() and not join:
                join = yield from self._encode(upcoming)

    def _new_start(self, upcoming: Peekable[DecodedPicture]) -> Join | None:
        """Return a join at the first keyframe, if it must be treated as one and can be."""
        first = upcoming[0].unit
        if not first.intra or self._splicing.can_start_with(first):
            return None
        if not (join := self._join(upcoming)) or not JoinCheck(self._video, []).finish(join):
            return None
        self._units.discard_before(join.key.number)
        self._plan.has_new_start = True
        return join

    def _copy(
        self, upcoming: Peekable[DecodedPicture], key: AccessUnit | None
    ) -> Iterator[SplicedPacket]:
        """Copy from a join, or from the start, and leave the pictures that must be encoded."""
        copier, shown = self._splicing.copier(key), dict[int, DecodedPicture]()
        # Where the stream promises no random access, only the check of the join has cleared it.
        is_cleared = bool(key and key.decodable_from != key.number)
        while picture := upcoming.peek(len(shown)):
            frame = picture.frame
            if frame.cause or picture.unit.number < 0 or (frame.inherited and not is_cleared):
                return
            shown[picture.unit.number] = picture
            last = max(shown)
            units = self._units.up_to(last)
            unshown = [u for u in units if u.number not in shown and not copier.drops(u)]
            is_last = not upcoming.peek(len(shown))
            if not (is_last or all(_is_passed(unit, picture.unit) for unit in unshown)):
                continue
            if not all(self._can_hide(unit, shown) for unit in unshown):
                return
            try:
                packets = list(self._copied(copier, units, shown))
            except BadJoin:
                raise CannotSplice("a leading picture comes long after its keyframe") from None
            yield from map(self._remembered, packets)
            self._plan.copied += len(shown)
            while shown:
                self._note(shown.pop(next(upcoming).unit.number).unit)
            self._units.discard_before(last + 1)

    def _copied(
        self, copier: Copier, units: Iterable[AccessUnit], shown: Shown
    ) -> Iterator[SplicedPacket]:
        for unit in units:
            if copier.drops(unit):
                copier.skip(unit)
                continue
            self._has_random_access |= unit.random_access != RandomAccess.NONE
            is_key = unit is copier.key or unit.random_access != RandomAccess.NONE
            is_key |= unit.intra and not self._has_random_access
            picture = shown.get(unit.number)
            time = picture.time if picture else self._unshown_time(unit, shown)
            duration = picture.duration if picture else 1 / self._video.rate
            preamble = self._splicing.preamble(unit) if is_key and unit.intra else b""
            yield SplicedPacket(copier.copy(unit), time, duration, is_key, preamble)

    def _unshown_time(self, unit: AccessUnit, shown: Shown) -> Fraction:
        near = next(iter(shown.values()))
        frames = Fraction(unit.number - near.unit.number)
        if unit.position is not None and near.unit.position is not None:
            frames = Fraction(unit.position - near.unit.position)
        return near.time + frames / self._video.rate

    def _can_hide(self, unit: AccessUnit, shown: Shown) -> bool:
        """Tell whether a unit that is only a reference, or cannot be decoded, may be copied."""
        if unit.missing or any(each.stand_in for each in unit.slices):
            return False
        if not unit.timestamps.discard:
            return True
        limit = self._hidden_before
        return limit is not None and self._unshown_time(unit, shown) < limit

    def _remembered(self, packet: SplicedPacket) -> SplicedPacket:
        if packet.preamble:
            self._gop = [packet]
        elif 0 < len(self._gop) < gops.MAX_UNITS:
            self._gop.append(packet)
        else:
            self._gop = []
        return packet

    def _note(self, unit: AccessUnit) -> None:
        self._latest = max(self._latest, unit.number)
        if unit.slices and not unit.missing:
            self._like = unit
            self._key = unit if unit.intra or not self._key.slices else self._key

    def _encode(
        self, upcoming: Peekable[DecodedPicture]
    ) -> Generator[SplicedPacket, None, Join | None]:
        """Encode a stretch. Return the join at which copying can go on, if it ends at one."""
        first, join = upcoming[0].restored(), None
        self._note(first.unit)
        if not self._like.slices:
            self._note(next((unit for unit in self._units if not unit.missing), first.unit))
        budget = self._units.budget(self._video.rate)
        encoder = StretchEncoder(self._splicing, self._video, first, self._like, budget)
        check, self._gop = JoinCheck(self._video, self._gop), []
        for picture in islice(upcoming, _LONGEST_STRETCH):
            self._note(picture.unit)
            self._units.discard_before(self._latest - _REORDERED)
            yield from map(check.passed, encoder.encode(picture.restored(), self._key))
            following = upcoming.peek()
            if following and ((join := self._join(upcoming)) or not following.resembles(first)):
                break
        yield from map(check.passed, encoder.flush())
        if not check.finish(join) or not join:
            return None
        self._units.discard_before(join.key.number)
        return join

    def _join(self, upcoming: Peekable[DecodedPicture]) -> Join | None:
        """Return how copying would go on, if it can start with the next picture."""
        first = upcoming[0].unit
        key = self._units.find(first.number if first.intra else first.decodable_from)
        if not key or not key.intra:
            return None
        # A closed GOP is copied whole, though it may not show its keyframe first.
        is_closed = key.random_access == RandomAccess.IDR
        if key.number <= self._latest if is_closed else key.number != first.number:
            return None
        try:
            return self._tried(key, upcoming)
        except BadJoin:
            return None

    def _tried(self, key: AccessUnit, upcoming: Peekable[DecodedPicture]) -> Join:
        copier, join = self._splicing.copier(key), Join(key, [], {})
        for number in range(key.number, key.number + _REORDERED):
            unit = self._units.find(number)
            if unit and copier.drops(unit):
                copier.skip(unit)
                continue
            if copier.is_settled and len(join.packets) >= _CHECKED:
                return join
            ahead = filter(None, map(upcoming.peek, range(_REORDERED)))
            picture = next((each for each in ahead if each.unit.number == number), None)
            if not (unit := self._units.find(number)):  # the stream has ended
                return join
            if not picture or picture.frame.cause:
                if copier.is_settled and len(join.packets) >= _WORTH_COPYING:
                    return join
                break
            join.packets.extend(self._copied(copier, [unit], {number: picture}))
            join.originals[picture.time] = picture
        raise BadJoin


def _is_passed(unit: AccessUnit, shown: AccessUnit) -> bool:
    """Tell whether a unit's picture would have come by now, if it had one."""
    is_old = shown.number - unit.number > _REORDERED
    return unit.timestamps.discard or unit.precedes(shown) or is_old
