"""Give pictures rising times from 0, and make room for those that never arrived."""

from bisect import bisect
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from operator import attrgetter

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.display_order import MAX_OUTAGE
from muse_video.decoding.picture import MISSING, DecodedPicture
from muse_video.inputs.latency import TIMESTAMPS
from muse_video.inputs.source import Source
from muse_video.inputs.video_track import LONGEST_PERIOD
from muse_video.report import PAUSE, Gap
from muse_video.support.iterators import with_upcoming
from muse_video.timing.cadence import LOOKAHEAD, MAX_UNPROVEN_SECONDS, Cadence

_OUTAGE = "lost pictures"
_MICROSECOND = Fraction(1, 1_000_000)
_SKEW = 0.5  # seconds, by which tracks may stop or resume apart
Pictures = Sequence[DecodedPicture]


class Timeline:
    """The map from the file's clock to the output's. The video sets it; other streams follow."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._is_live = source.latency.is_bounded  # so a picture with none after it is not the last
        self._cadence = Cadence(float(1 / source.video.rate))
        self._offsets: list[Fraction] = []  # one for each stretch between jumps of the clock
        self._variable_rate = self._holes_are_losses = False
        self._holes: list[Gap] = []
        self._rebuilt: list[Fraction] = []  # the times of the missing pictures
        self._rests: deque[tuple[float, float]] = deque(maxlen=1024)  # holes that are no loss
        self._end = Fraction(0)

    def arrange(
        self, pictures: Iterable[DecodedPicture], unparsed: bool = False
    ) -> Iterator[DecodedPicture]:
        """Yield `pictures`, which are in display order, timed and numbered and with gaps filled.

        `unparsed` ones cannot prove a loss, so in a stream that was sent, every hole counts as one.
        """
        self._holes_are_losses = unparsed and self._source.clock_may_jump
        timed = with_upcoming(self._timed(pictures), 0 if self._is_live else 1)
        for index, (picture, upcoming) in enumerate(timed):
            self._end = upcoming[0].time if upcoming else picture.time + self._period()
            if picture.frame.cause == MISSING:
                self._rebuilt.append(picture.time)
            frame = replace(picture.frame, index=index, time=float(picture.time))
            yield replace(picture, frame=frame, duration=self._end - picture.time)

    def place(self, pts: Fraction, near: Fraction) -> Fraction:
        """Return the output time of another stream's timestamp, which is expected `near` a time."""
        times = [pts + offset for offset in self._offsets or [Fraction(0)]]
        return min(times, key=lambda time: abs(time - near))

    @property
    def end(self) -> float:
        """When the last picture so far ends."""
        return float(self._end)

    def pauses(self, start: float, end: float) -> bool:
        """Tell whether the video pauses about when, and for as long as, another track does."""
        return any(
            first - _SKEW < start and end < last + _SKEW and last - first < end - start + 2 * _SKEW
            for first, last in tuple(self._rests)  # another thread adds to them
        )

    def keep_last(self, count: int) -> None:
        """Forget all but so many jumps of the clock, holes and missing pictures."""
        for entries in self._offsets, self._holes, self._rebuilt:
            del entries[:-count]

    def gaps(self) -> list[Gap]:
        """Return the stretches without pictures. All pictures must have been arranged."""
        period, gaps = self._period(), list[Gap]()
        timed = [
            (self._end if pts is None else self.place(pts, self._end), cause, frames)
            for cause, pts, frames in self._source.findings.losses
        ]
        for time, cause, frames in sorted(timed):
            near = self._rebuilt[: bisect(self._rebuilt, time + period / 4)][-1:]
            in_hole = any(h.is_loss and h.start - period < time < h.end for h in self._holes)
            if in_hole or (near and time - near[0] < period / 4):
                continue
            start = max(time, Fraction(0))
            gap = _gap(start, start + frames * period, frames, cause)
            if gaps and gaps[-1].cause == cause and time < gaps[-1].end + period:
                earlier = gaps.pop()
                gap = replace(gap, start=earlier.start, frames=earlier.frames + frames)
            gaps.append(gap)
        return sorted(gaps + self._holes, key=lambda gap: gap.start)

    def _timed(self, pictures: Iterable[DecodedPicture]) -> Iterator[DecodedPicture]:
        last: DecodedPicture | None = None
        arrival = attrgetter("unit.arrival")
        ahead = self._source.latency.look_ahead(pictures, LOOKAHEAD, TIMESTAMPS, arrival)
        for picture, upcoming in ahead:
            if last is None:
                self._start([picture, *upcoming])
            else:
                time, missing = self._schedule(last, picture, list(upcoming))
                if time <= last.time:
                    continue
                picture, interval = replace(picture, time=time), time - last.time
                self._cadence.record(float(interval), missing)
                for slot in range(1, missing + 1):
                    unit = AccessUnit(
                        missing=True, interlaced=last.unit.interlaced, arrival=picture.unit.arrival
                    )
                    due = last.time + interval * slot / (missing + 1)
                    yield replace(last.placeholder(unit), time=due)
            yield picture
            last = picture

    def _start(self, pictures: Pictures) -> None:
        stamped = [(n, pts) for n, p in enumerate(pictures) if (pts := _pts(p)) is not None]
        offsets = [count * self._period() - pts for count, pts in stamped]
        if len(stamped) > 2:
            (one, first), (other, second), (_, third) = stamped[:3]
            is_steady = max(offsets[1:]) - min(offsets[1:]) < self._period() / 4
            is_late = second < third <= first or (is_steady and second <= first)
            is_early = is_steady and offsets[0] - offsets[1] > self._period()
            if is_late or (is_early and self._must_adjoin(pictures[one : other + 1])):
                del offsets[0]
        self._offsets += offsets[:1]

    def _must_adjoin(self, pictures: Pictures) -> bool:
        """Tell whether a hole among these, at an end of the video, is a wrong timestamp.

        In a file with an index it is more likely that a picture is meant to stay for long.
        """
        return self._source.clock_may_jump and all(
            _steps(earlier, later) == 1 and not (later.unit.after_gap or later.unit.missing)
            for earlier, later in pairwise(pictures)
        )

    def _schedule(
        self, last: DecodedPicture, picture: DecodedPicture, upcoming: Pictures
    ) -> tuple[Fraction, int]:
        """Return a picture's time, and how many are missing before it."""
        time = self._stamped_time(last, picture, upcoming)
        if time is None:
            return self._estimate(last, picture, upcoming)
        if time - last.time < 1.5 * self._cadence.period():
            return time, 0
        steps = _steps(last, picture)
        nearby = [last, picture, *upcoming[:4]]
        proven = any(p.unit.after_gap or p.frame.cause == MISSING for p in nearby)
        if self._source.clock_may_jump and time - last.time > MAX_UNPROVEN_SECONDS:
            # The continuity counter misses one outage in 16, but a picture that it cut shows.
            proven |= any(p.frame.cause for p in nearby)
        if steps == 1 and not proven:  # the codec's own count says that nothing was skipped
            self._variable_rate = True
        if self._is_drained(upcoming):
            return time, 0
        is_loss = proven or (steps or 0) > 1 or self._holes_are_losses
        missing = self._count_missing(time - last.time, picture, upcoming, is_loss)
        if not missing:
            is_lost = picture.unit.after_gap or (proven and steps != 1)
            self._note_hole(last.time, time - last.time, lost=is_lost)
        return time, missing

    def _stamped_time(
        self, last: DecodedPicture, picture: DecodedPicture, upcoming: Pictures
    ) -> Fraction | None:
        """Return the time that the picture's timestamp gives, if it has a credible one."""
        if (pts := _pts(picture)) is None or (picture.unit.missing and not self._offsets):
            return None
        expected = last.time + self._period()
        if self._offsets:
            time = self._own_time(pts)
            later = [self._own_time(stamp) for stamp in _stamps(upcoming)[:2]]
            is_late = time - expected > self._period() and self._cadence.is_steady()
            if is_late and not (upcoming or self._is_live) and self._must_adjoin([last, picture]):
                return None
            nearest = min(abs(other - time) for other in (last.time, *later))
            if picture.unit.missing and nearest < self._period() / 2:
                return None  # a stand-in's time is a guess, and that slot is taken
            if self._follows(last.time, time):
                return None if self._is_overtaken(last.time, time, later) else time
            if picture.unit.missing or (later and self._follows(last.time, later[0])):
                return None
            if later and time > last.time:
                self._note_hole(last.time, time - last.time, lost=picture.unit.after_gap)
        self._offsets.append(expected - pts)  # the clock has jumped
        return expected

    def _is_overtaken(self, last: Fraction, time: Fraction, later: Sequence[Fraction]) -> bool:
        """Tell whether a timestamp is too late, as opposed to the next one being too early."""
        if not later or not last < later[0] <= time:
            return False
        period = self._period()
        return later[-1] <= time or abs(later[0] - last - 2 * period) < abs(time - last - period)

    def _count_missing(
        self, interval: Fraction, picture: DecodedPicture, upcoming: Pictures, proven: bool
    ) -> int:
        if not proven and (self._variable_rate or self._pauses_ahead([picture, *upcoming])):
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
        period = self._period()
        frames = round(interval / period) - 1
        if not lost:
            self._rests.append((float(after), float(after + interval)))
        if frames > 0 and (lost or interval - period > max(MAX_UNPROVEN_SECONDS, float(period))):
            cause = _OUTAGE if lost else PAUSE
            self._holes.append(_gap(after + period, after + interval, frames, cause))

    def _estimate(
        self, last: DecodedPicture, picture: DecodedPicture, upcoming: Pictures
    ) -> tuple[Fraction, int]:
        """Time a picture by the codec's count. Return that and the pictures missing before it."""
        period, missing = self._period(), 0
        if (steps := _steps(last, picture)) and steps > 1 and not self._is_drained(upcoming):
            units = [
                p.unit for p in (picture, *upcoming) if p.unit.sequence == picture.unit.sequence
            ]
            times = [unit.position * float(period) for unit in units if unit.position is not None]
            missing = self._cadence.missing(steps * float(period), times, proven=True)
        time = last.time + (last.unit.timestamps.duration or period) + missing * period
        received = ((n, p) for n, p in enumerate(upcoming) if not p.unit.missing)
        stamped = ((n, pts) for n, p in received if (pts := _pts(p)) is not None)
        if not (self._offsets and (next_stamp := next(stamped, None))):
            return time, missing
        between, limit = next_stamp[0], self._own_time(next_stamp[1])
        if not last.time < limit < time + (between + Fraction(1, 2)) * period:
            return time, missing
        spare = round((limit - last.time) / period) - between - 2
        if spare >= 0:
            return last.time + (spare + 1) * period, spare
        if picture.unit.missing or (picture.frame.cause and picture.unit.timestamps.dts is None):
            return last.time, 0  # it has no slot and no packet of its own, so it was never sent
        return last.time + (limit - last.time) / (between + 2), 0

    def _period(self) -> Fraction:
        return max(Fraction(self._cadence.period()), _MICROSECOND).limit_denominator(1_000_000)

    def _is_drained(self, upcoming: Pictures) -> bool:
        """Tell whether the pictures just before one may have been due after the file's end."""
        depth = min(self._source.video.reorder_depth, LOOKAHEAD)
        return len(upcoming) < depth and not self._is_live

    def _own_time(self, pts: Fraction) -> Fraction:
        return pts + self._offsets[-1]

    def _follows(self, earlier: Fraction, later: Fraction) -> bool:
        longest = MAX_OUTAGE + 1 if self._source.clock_may_jump else LONGEST_PERIOD
        return 0 < later - earlier <= longest


def _gap(start: Fraction, end: Fraction, frames: int, cause: str) -> Gap:
    return Gap(round(float(start), 6), round(float(end), 6), frames, cause)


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
