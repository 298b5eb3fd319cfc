"""Give pictures rising times from 0, and make room for those that never arrived."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from operator import attrgetter

from muse_video.codecs.access_unit import MISSING, AccessUnit
from muse_video.codecs.display_order import MAX_OUTAGE
from muse_video.decoding.picture import DecodedPicture
from muse_video.inputs.latency import TIMESTAMPS
from muse_video.inputs.video_track import LONGEST_PERIOD, VideoTrack
from muse_video.support.iterators import with_upcoming
from muse_video.timing.cadence import LOOKAHEAD, MAX_UNPROVEN_SECONDS, Cadence
from muse_video.timing.timeline import Hole, Slot

Pictures = Sequence[DecodedPicture]


class Scheduler:
    def __init__(self, video: VideoTrack, unparsed: bool = False) -> None:
        """`unparsed` pictures cannot prove a loss, so in a sent stream any hole counts as one."""
        self._video, self._holes_are_losses = video, unparsed and video.clock_may_jump
        self._is_live = video.latency.is_bounded  # so a picture with none after it is not the last
        self._cadence = Cadence(float(1 / video.rate))
        self._offset: Fraction | None = None
        self._hole: Hole | None = None  # before the picture in hand

    def arrange(
        self, pictures: Iterable[DecodedPicture], start: DecodedPicture | None = None
    ) -> Iterator[DecodedPicture]:
        """Yield `pictures`, which are in display order, in their slots and with gaps filled.

        They go on from `start`, which has its slot already and may come again as the first.
        """
        timed = with_upcoming(self._timed(pictures, start), 0 if self._is_live else 1)
        for (picture, slot), upcoming in timed:
            duration = upcoming[0][1].time - slot.time if upcoming else slot.cadence.exact_period
            yield picture.at(slot._replace(duration=duration))

    def _timed(
        self, pictures: Iterable[DecodedPicture], last: DecodedPicture | None
    ) -> Iterator[tuple[DecodedPicture, Slot]]:
        slot = last.slot if last else Slot(cadence=self._cadence)
        self._offset, self._cadence, start = slot.offset, slot.cadence, last
        arrival = attrgetter("unit.arrival")
        pictures = (picture for picture in pictures if picture.unit.timestamps.has_slot)
        ahead = self._video.latency.look_ahead(pictures, LOOKAHEAD, TIMESTAMPS, arrival)
        for picture, upcoming in ahead:
            if last is None:
                self._start([picture, *upcoming])
                slot = slot._replace(offset=self._offset)
            elif not (last is start and picture.unit.number == last.unit.number):
                time, missing = self._schedule(last, slot.time, picture, list(upcoming))
                if (interval := time - slot.time) <= 0:
                    continue
                self._cadence = self._cadence.after(float(interval), missing)
                for _ in range(missing):
                    slot = self._slot_after(slot, interval / (missing + 1))
                    yield last.placeholder(_lost_between(last.unit, picture.unit)), slot
                slot = self._slot_after(slot, time - slot.time)
            yield picture, slot
            last = picture

    def _slot_after(self, slot: Slot, interval: Fraction) -> Slot:
        hole, self._hole = self._hole, None
        time = slot.time + interval
        return Slot(slot.position + 1, time, interval, self._offset, self._cadence, hole)

    def _start(self, pictures: Pictures) -> None:
        stamped = [(n, pts) for n, p in enumerate(pictures) if (pts := _pts(p)) is not None]
        offsets = [count * self._cadence.exact_period - pts for count, pts in stamped]
        if len(stamped) > 2:
            (one, first), (other, second), (_, third) = stamped[:3]
            is_steady = max(offsets[1:]) - min(offsets[1:]) < self._cadence.exact_period / 4
            is_late = second < third <= first or (is_steady and second <= first)
            is_early = is_steady and offsets[0] - offsets[1] > self._cadence.exact_period
            if is_late or (is_early and self._must_adjoin(pictures[one : other + 1])):
                del offsets[0]
        self._offset = offsets[0] if offsets else None

    def _must_adjoin(self, pictures: Pictures) -> bool:
        """Tell whether a hole among these, at an end of the video, is a wrong timestamp.

        In a file with an index it is more likely that a picture is meant to stay for long.
        """
        return self._video.clock_may_jump and all(
            _steps(earlier, later) == 1 and not (later.unit.after_gap or later.unit.missing)
            for earlier, later in pairwise(pictures)
        )

    def _schedule(
        self, last: DecodedPicture, since: Fraction, picture: DecodedPicture, upcoming: Pictures
    ) -> tuple[Fraction, int]:
        """Return a picture's time, and how many are missing `since` the time of the `last`."""
        time = self._stamped_time(last, since, picture, upcoming)
        if time is None:
            return self._estimate(last, since, picture, upcoming)
        nearby = (p.unit.timestamps.lost_nearby or () for p in (last, picture, *upcoming))
        if listed := {self._own_time(pts) for times in nearby for pts in times}:
            return time, sum(since < each < time for each in listed)
        if time - since < 1.5 * self._cadence.period():
            return time, 0
        if picture.unit.timestamps.after_pause:
            self._note_hole(since, time - since, lost=False)
            return time, 0
        steps = _steps(last, picture)
        proven = self._shows_loss([last, picture, *upcoming[:4]], time - since)
        if steps == 1 and not proven:  # the codec's own count says that nothing was skipped
            self._cadence = replace(self._cadence, is_variable=True)
        if self._is_drained(upcoming):
            return time, 0
        is_loss = proven or (steps or 0) > 1 or self._holes_are_losses
        missing = self._count_missing(time - since, picture, upcoming, is_loss)
        if not missing:
            is_lost = picture.unit.after_gap or (proven and steps != 1)
            self._note_hole(since, time - since, lost=is_lost)
        return time, missing

    def _shows_loss(self, nearby: Pictures, interval: Fraction) -> bool:
        if any(p.unit.after_gap or p.frame.cause == MISSING for p in nearby):
            return True
        # The continuity counter misses one outage in 16, but a picture that it cut shows.
        is_long = self._video.clock_may_jump and interval > MAX_UNPROVEN_SECONDS
        return is_long and any(p.frame.cause for p in nearby)

    def _stamped_time(
        self, last: DecodedPicture, since: Fraction, picture: DecodedPicture, upcoming: Pictures
    ) -> Fraction | None:
        """Return the time that the picture's timestamp gives, if it has a credible one."""
        if (pts := _pts(picture)) is None or (picture.unit.missing and self._offset is None):
            return None
        expected = since + self._cadence.exact_period
        if self._offset is not None:
            time = self._own_time(pts)
            later = [self._own_time(stamp) for stamp in _stamps(upcoming)[:2]]
            is_late = time - expected > self._cadence.exact_period and self._cadence.is_steady()
            if is_late and not (upcoming or self._is_live) and self._must_adjoin([last, picture]):
                return None
            nearest = min(abs(other - time) for other in (since, *later))
            if picture.unit.missing and nearest < self._cadence.exact_period / 2:
                return None  # a stand-in's time is a guess, and that slot is taken
            if self._follows(since, time):
                return None if self._is_overtaken(since, time, later) else time
            if later and self._follows(since, later[0]):
                return None
            if picture.unit.missing and not (later and 0 < later[0] - time < 1):
                return None
            if later and 0 < time - since <= LONGEST_PERIOD:
                is_lost = self._shows_loss([last, picture, *upcoming[:4]], time - since)
                self._note_hole(
                    since, time - since, is_lost and not picture.unit.timestamps.after_pause
                )
        self._offset = expected - pts  # the clock has jumped
        return expected

    def _is_overtaken(self, last: Fraction, time: Fraction, later: Sequence[Fraction]) -> bool:
        """Tell whether a timestamp is too late, as opposed to the next one being too early."""
        if not later or not last < later[0] <= time:
            return False
        period = self._cadence.exact_period
        return later[-1] <= time or abs(later[0] - last - 2 * period) < abs(time - last - period)

    def _count_missing(
        self, interval: Fraction, picture: DecodedPicture, upcoming: Pictures, proven: bool
    ) -> int:
        if not proven and (self._cadence.is_variable or self._pauses_ahead([picture, *upcoming])):
            return 0
        # Stand-ins for lost references would show the rhythm of the anchors alone.
        received = _after_stand_ins([picture, *upcoming])
        times = [float(self._own_time(pts)) for pts in _stamps(received)]
        return self._cadence.missing(float(interval), times, proven)

    def _pauses_ahead(self, pictures: Pictures) -> bool:
        adjacent = [_stamps(pair) for pair in pairwise(pictures) if _steps(*pair) == 1]
        longest = max((stamps[-1] - stamps[0] for stamps in adjacent if stamps), default=0)
        return longest > 1.5 * self._cadence.period()

    def _note_hole(self, after: Fraction, interval: Fraction, lost: bool) -> None:
        self._hole = Hole(after, interval, self._cadence.exact_period, lost)

    def _estimate(
        self, last: DecodedPicture, since: Fraction, picture: DecodedPicture, upcoming: Pictures
    ) -> tuple[Fraction, int]:
        """Time a picture by the codec's count. Return that and the pictures missing before it."""
        period, missing = self._cadence.exact_period, 0
        if (steps := _steps(last, picture)) and steps > 1 and not self._is_drained(upcoming):
            units = [
                p.unit for p in (picture, *upcoming) if p.unit.sequence == picture.unit.sequence
            ]
            times = [unit.position * float(period) for unit in units if unit.position is not None]
            missing = self._cadence.missing(steps * float(period), times, proven=True)
        time = since + (last.unit.timestamps.duration or period) + missing * period
        received = ((n, p) for n, p in enumerate(upcoming) if not p.unit.missing)
        stamped = ((n, pts) for n, p in received if (pts := _pts(p)) is not None)
        if self._offset is None or not (next_stamp := next(stamped, None)):
            return time, missing
        between, limit = next_stamp[0], self._own_time(next_stamp[1])
        if not since < limit < time + (between + Fraction(1, 2)) * period:
            return time, missing
        spare = round((limit - since) / period) - between - 2
        if spare >= 0:
            return since + (spare + 1) * period, spare
        if picture.unit.missing or (picture.frame.cause and picture.unit.timestamps.dts is None):
            return since, 0  # it has no slot and no packet of its own, so it was never sent
        return since + (limit - since) / (between + 2), 0

    def _is_drained(self, upcoming: Pictures) -> bool:
        """Tell whether the pictures just before one may have been due after the file's end."""
        depth = min(self._video.reorder_depth, LOOKAHEAD)
        return len(upcoming) < depth and not self._is_live

    def _own_time(self, pts: Fraction) -> Fraction:
        return pts + (self._offset or 0)

    def _follows(self, earlier: Fraction, later: Fraction) -> bool:
        longest = MAX_OUTAGE + 1 if self._video.clock_may_jump else LONGEST_PERIOD
        return 0 < later - earlier <= longest


def _lost_between(earlier: AccessUnit, later: AccessUnit) -> AccessUnit:
    return AccessUnit(
        missing=True,
        interlaced=earlier.interlaced,
        is_context=later.is_context,
        arrival=later.arrival,
    )


def _steps(earlier: DecodedPicture, later: DecodedPicture) -> int | None:
    """Return how many frames apart the codec counts two pictures, where it can say."""
    one, other = earlier.unit, later.unit
    if one.position is None or other.position is None or one.sequence != other.sequence:
        return None
    return round(other.position - one.position)


def _after_stand_ins(pictures: Pictures) -> Pictures:
    last = max((index for index, each in enumerate(pictures) if each.unit.missing), default=-1)
    return pictures[last + 1 :]


def _pts(picture: DecodedPicture) -> Fraction | None:
    return picture.unit.timestamps.pts


def _stamps(pictures: Iterable[DecodedPicture]) -> list[Fraction]:
    return [pts for picture in pictures if (pts := _pts(picture)) is not None]
