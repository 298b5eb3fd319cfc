"""Choose, picture by picture, between copying and encoding.

Copying can stop wherever decoding order and display order agree on what has been shown, since the
encoder starts with a keyframe of its own. It can only go on at one of the stream's keyframes.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.known import codec_named
from muse_video.codecs.splicing import Assembler, BadJoin, Copier, SplicedPacket, Splicing
from muse_video.decoding.picture import DecodedPicture
from muse_video.repairing.gops import HEAD, MAX_UNITS, REORDERED
from muse_video.repairing.segment import Segment
from muse_video.repairing.splice.join_check import Join, JoinCheck
from muse_video.repairing.splice.neighbours import Neighbours
from muse_video.repairing.splice.stretch import StretchEncoder
from muse_video.repairing.splice.unit_queue import UnitQueue
from muse_video.support.iterators import Peekable, drained

_WORTH_COPYING = 3  # units
_LONGEST_STRETCH = 250  # pictures; then the encoder starts again, with the bit rate of that place

Shown = Mapping[int, DecodedPicture]  # by unit number


class SpliceOptions(NamedTuple):
    hidden_before: Fraction | None = None  # the time before which the container shows no picture
    keeps_start: bool = False  # as it is, even if no conforming stream starts like that


class Splicer:
    def __init__(self, segment: Segment, options: SpliceOptions) -> None:
        self._segment, self._video, self._options = segment, segment.video, options
        self._codec = codec_named(self._video.codec)
        self._splicing = self._new_splicing()
        self._neighbours = Neighbours(self._codec, self._video, self._splicing)
        self._units = UnitQueue(segment.earlier_sizes)
        self._gop: list[SplicedPacket] = []  # what was copied since the last keyframe
        self._latest = -1  # the highest number of a unit that has been written or replaced
        self._has_random_access = False

    def read(self) -> Iterable[AccessUnit]:
        """Return the units for the decoder. Those that are in memory are taken note of at once."""
        segment = self._segment
        units = self._units.reading(chain(segment.units, segment.lead_out))
        return chain(segment.lead_in, units if segment.is_open_ended else list(units))

    def run(self, pictures: Iterable[DecodedPicture]) -> Iterator[DecodedPicture]:
        """Pass on the segment's own pictures, with the packets that are due."""
        seen, due = deque[DecodedPicture](), deque[SplicedPacket]()

        def seeing() -> Iterator[DecodedPicture]:
            for picture in pictures:
                if not picture.unit.is_context:
                    seen.append(picture)
                yield picture

        for packet in self._packets(Peekable(seeing())):
            due.append(packet)
            while len(seen) > 1:  # the last takes what is left
                yield replace(seen.popleft(), spliced=tuple(drained(due)))
        for picture in seen:
            yield replace(picture, spliced=tuple(drained(due)))

    def _new_splicing(self) -> Splicing:
        splicing = self._codec.splicing(self._video)
        assert splicing
        return splicing

    def _packets(self, upcoming: Peekable[DecodedPicture]) -> Iterator[SplicedPacket]:
        """Take pictures in display order, and yield packets in decoding order."""
        join, must_encode = None, self._segment.follows_stretch
        if self._segment.lead_in:
            self._resume(upcoming)
        else:
            join = self._start(upcoming)
        while _has_own(upcoming):
            if not must_encode:
                yield from self._copy(upcoming, join.key if join else None)
            join, must_encode = None, False
            while _has_own(upcoming) and not join:
                join = yield from self._encode(upcoming)

    def _resume(self, upcoming: Peekable[DecodedPicture]) -> None:
        """The lead-in has been written, but a check of the next stretch starts from there."""
        key, *_ = lead_in = self._segment.lead_in
        assert self._segment.start
        self._note(key)
        self._neighbours.add(key)
        self._latest = lead_in[-1].number
        if not self._segment.follows_stretch:
            self._gop += self._copied(None, lead_in, {key.number: self._segment.start})
        if (first := upcoming.peek()) and first.unit.is_context:
            next(upcoming)

    def _start(self, upcoming: Peekable[DecodedPicture]) -> Join | None:
        """Return a join at the first keyframe, if it must be treated as one and can be."""
        if not upcoming.peek():
            return None
        if (first := upcoming[0].unit).starts_gop:
            self._units.discard_before(first.number)  # which cannot be decoded, or are not shown
        if self._options.keeps_start or not first.intra or self._splicing.can_start_with(first):
            return None
        if not (join := self._join(upcoming)) or not self._new_check().finish(join):
            return None
        self._units.discard_before(join.key.number)
        return join

    def _new_check(self) -> JoinCheck:
        before, self._gop = self._gop, []
        return JoinCheck(self._video, self._new_splicing(), before)

    def _copy(
        self, upcoming: Peekable[DecodedPicture], key: AccessUnit | None
    ) -> Iterator[SplicedPacket]:
        """Copy from a join, or from the start, and leave the pictures that must be encoded."""
        drops, shown = Copier(key).drops, dict[int, DecodedPicture]()
        # Where the stream promises no random access, only the check of the join has cleared it.
        is_cleared = bool(key and not key.starts_gop)
        while _has_own(upcoming, len(shown)):
            picture = upcoming[len(shown)]
            frame = picture.frame
            if frame.cause or picture.unit.number < 0 or (frame.inherited and not is_cleared):
                return
            shown[picture.unit.number] = picture
            last = max(shown)
            units = self._units.up_to(last)
            unshown = [u for u in units if u.number not in shown and not drops(u)]
            is_last = not _has_own(upcoming, len(shown))
            if not (is_last or all(_is_passed(unit, picture.unit) for unit in unshown)):
                continue
            if not all(self._can_hide(unit, shown) for unit in unshown):
                return
            yield from map(self._remembered, self._copied(key, units, shown))
            while shown:
                self._note(unit := shown.pop(next(upcoming).unit.number).unit)
                self._neighbours.add(unit)
            self._units.discard_before(last + 1)
        if key:  # its leading pictures end the segment, and the copier must learn of them
            leading = [unit for unit in self._units if drops(unit) and not unit.is_context]
            yield from self._copied(key, leading, {})

    def _copied(
        self, key: AccessUnit | None, units: Iterable[AccessUnit], shown: Shown
    ) -> Iterator[SplicedPacket]:
        for unit in units:
            self._has_random_access |= unit.random_access != RandomAccess.NONE
            is_key = unit is key or unit.random_access != RandomAccess.NONE
            is_key |= unit.intra and not self._has_random_access
            if picture := shown.get(unit.number):
                yield SplicedPacket(unit, picture.time, picture.duration, is_key, True, unit is key)
            else:
                time = self._unshown_time(unit, shown) if shown else Fraction(0)
                yield SplicedPacket(unit, time, 1 / self._video.rate, is_key, False, unit is key)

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
        limit = self._options.hidden_before
        return limit is not None and self._unshown_time(unit, shown) < limit

    def _remembered(self, packet: SplicedPacket) -> SplicedPacket:
        unit = packet.content
        if packet.keyframe and isinstance(unit, AccessUnit) and unit.intra:
            self._gop = [packet]
        elif 0 < len(self._gop) < MAX_UNITS:
            self._gop.append(packet)
        else:
            self._gop = []
        return packet

    def _note(self, unit: AccessUnit) -> None:
        self._latest = max(self._latest, unit.number)
        self._neighbours.note(unit)

    def _encode(
        self, upcoming: Peekable[DecodedPicture]
    ) -> Generator[SplicedPacket, None, Join | None]:
        """Encode a stretch. Return the join at which copying can go on, if it ends at one."""
        first, join, neighbours = upcoming[0], None, self._neighbours
        self._note(first.unit)
        if not neighbours.like.slices:
            self._note(next((unit for unit in self._units if not unit.missing), first.unit))
        like, budget = neighbours.like, self._units.budget(self._video.rate)
        scan = neighbours.scan_of_next(upcoming)
        first_field = neighbours.first_field(scan)
        encoder = StretchEncoder(self._splicing, self._video, first, like, budget, first_field)
        check = self._new_check()
        for picture in islice(upcoming, _LONGEST_STRETCH):
            self._note(picture.unit)
            neighbours.add(scan)
            self._units.discard_before(self._latest - REORDERED)
            yield from map(check.passed, encoder.encode(picture, neighbours.key, scan))
            if not _has_own(upcoming):
                break
            if (join := self._join(upcoming)) or not upcoming[0].resembles(first):
                break
            scan = neighbours.scan_of_next(upcoming)
            changes_fields = neighbours.first_field(scan) not in (None, first_field)
            if changes_fields or neighbours.changes_sequence(like, upcoming[0].unit):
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
        """Return the first few packets of a join, and as many more as it could affect."""
        assembler, join = Assembler(self._new_splicing()), Join(key, [], {})
        for number in range(key.number, key.number + REORDERED):
            is_settled = assembler.copier.is_settled
            ahead = filter(None, map(upcoming.peek, range(REORDERED)))
            is_dropped = (unit := self._units.find(number)) and Copier(key).drops(unit)
            if not is_dropped and is_settled and len(join.originals) > HEAD:
                return join
            picture = (
                None if is_dropped else next((p for p in ahead if p.unit.number == number), None)
            )
            if not (unit := self._units.find(number)):  # the lead-out has ended
                return join
            if not is_dropped and (not picture or picture.frame.cause):
                # Nothing is copied beyond a damaged picture, so the join need not settle.
                if (is_settled or picture) and self._is_worth_copying(join, unit):
                    return join
                break
            join.packets.extend(self._copied(key, [unit], {number: picture} if picture else {}))
            assembler.bytes_of(join.packets[-1])
            if picture:
                join.originals[picture.time] = picture
        raise BadJoin

    def _is_worth_copying(self, join: Join, end: AccessUnit) -> bool:
        """A few pictures are not, unless they are a whole GOP or the start of the video."""
        if not 0 < len(join.originals) < _WORTH_COPYING:
            return bool(join.originals)
        return end.intra or self._latest < 0 or self._units.budget(self._video.rate).is_intra_only


def _has_own(upcoming: Peekable[DecodedPicture], index: int = 0) -> bool:
    picture = upcoming.peek(index)
    return picture is not None and not picture.unit.is_context


def _is_passed(unit: AccessUnit, shown: AccessUnit) -> bool:
    """Tell whether a unit's picture would have come by now, if it had one."""
    is_old = shown.number - unit.number > REORDERED
    return unit.timestamps.discard or unit.precedes(shown) or is_old
