"""Give pictures rising times from 0, and make room for those that never arrived."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from muse_video.media.cadence import MAX_FILLED_SECONDS, Cadence
from muse_video.media.picture import MISSING, Picture
from muse_video.media.source import Source
from muse_video.streams import with_upcoming

LOOKAHEAD = 8
_HOUR = 3600
CLOCK_WRAP = Fraction(2**33, 90000)  # MPEG systems count 90 kHz in 33 bits


class Timeline:
    """The map from the file's clock to the output's. The video sets it; other streams follow."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._cadence = Cadence(float(1 / source.rate))
        self._offsets: list[Fraction] = []  # one for each stretch between jumps of the clock
        self._variable_rate = False

    def arrange(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        """Yield `pictures`, which are in display order, timed and numbered and with gaps filled."""
        for index, (picture, upcoming) in enumerate(with_upcoming(self._timed(pictures), 1)):
            picture.duration = upcoming[0].time - picture.time if upcoming else self._period()
            picture.frame = replace(picture.frame, index=index, time=float(picture.time))
            yield picture

    def place(self, pts: Fraction, near: Fraction) -> Fraction:
        """Return the output time of another stream's timestamp, which is expected `near` a time."""
        times = [self._unwrapped(pts + offset, near) for offset in self._offsets or [Fraction(0)]]
        return min(times, key=lambda time: abs(time - near))

    def _timed(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        last: Picture | None = None
        for picture, upcoming in with_upcoming(pictures, LOOKAHEAD):
            if last is None:
                self._start([picture, *upcoming])
            else:
                stamped = self._stamped_time(last, picture, upcoming)
                if stamped is None:
                    time, missing = self._estimate(last, picture, upcoming)
                else:
                    time, missing = stamped, self._count_missing(last, picture, stamped, upcoming)
                if time <= last.time:
                    continue
                picture.time, interval = time, time - last.time
                self._cadence.record(float(interval), missing)
                for slot in range(1, missing + 1):
                    yield _placeholder(last, last.time + interval * slot / (missing + 1))
            yield picture
            last = picture

    def _start(self, pictures: Sequence[Picture]) -> None:
        for count, picture in enumerate(pictures):
            if picture.pts is not None:
                self._offsets.append(count * self._period() - picture.pts)
                return

    def _stamped_time(
        self, last: Picture, picture: Picture, upcoming: Sequence[Picture]
    ) -> Fraction | None:
        """Return the time that the picture's timestamp gives, if it has a sound one."""
        if picture.pts is None:
            return None
        if self._offsets:
            time = self._own_time(picture.pts, last)
            stamps = [p.pts for p in upcoming if p.pts is not None]
            later = [self._own_time(pts, last) for pts in stamps[:2]]
            if self._follows(last.time, time):
                return None if later and all(last.time < t < time for t in later) else time
            if later and self._follows(last.time, later[0]):
                return None
        time = last.time + self._period()
        self._offsets.append(time - picture.pts)
        return time

    def _count_missing(
        self, last: Picture, picture: Picture, time: Fraction, upcoming: Sequence[Picture]
    ) -> int:
        interval, steps = float(time - last.time), _steps(last, picture)
        if picture.drained or interval < 1.5 * self._cadence.period():
            return 0
        nearby = [last, picture, *list(upcoming)[:4]]
        proven = any(p.near_gap or p.frame.cause == MISSING for p in nearby)
        if steps == 1 and not proven:  # the codec's own count says that nothing was skipped
            self._variable_rate = True
        proven |= steps is not None and steps > 1
        if not proven and (self._variable_rate or self._pauses_ahead(picture, upcoming)):
            return 0
        times = [
            float(self._own_time(p.pts, last)) for p in (picture, *upcoming) if p.pts is not None
        ]
        return self._cadence.missing(interval, times, proven)

    def _pauses_ahead(self, picture: Picture, upcoming: Sequence[Picture]) -> bool:
        pairs = zip([picture, *upcoming], upcoming, strict=False)
        return any(
            _steps(a, b) == 1 and b.pts - a.pts > 1.5 * self._cadence.period()
            for a, b in pairs
            if a.pts is not None and b.pts is not None
        )

    def _estimate(
        self, last: Picture, picture: Picture, upcoming: Sequence[Picture]
    ) -> tuple[Fraction, int]:
        """Time a picture by the codec's count. Return that and the pictures missing before it."""
        period, missing = self._period(), 0
        if (steps := _steps(last, picture)) and steps > 1 and not picture.drained:
            positions = [
                p.position * float(period)
                for p in (picture, *upcoming)
                if p.position is not None and p.sequence == picture.sequence
            ]
            missing = self._cadence.missing(steps * float(period), positions, proven=True)
        time = last.time + (missing + 1) * period
        for between, later in enumerate(upcoming):
            if later.pts is None or not self._offsets:
                continue
            limit = self._own_time(later.pts, last)
            if last.time < limit < time + (between + Fraction(1, 2)) * period:
                spare = round((limit - last.time) / period) - between - 2
                if spare >= 0:
                    return last.time + (spare + 1) * period, spare
                if picture.frame.cause:  # a damaged picture that has no slot was never sent
                    return last.time, 0
                return last.time + (limit - last.time) / (between + 2), 0
            break
        return time, missing

    def _period(self) -> Fraction:
        return Fraction(self._cadence.period()).limit_denominator(1_000_000)

    def _own_time(self, pts: Fraction, last: Picture) -> Fraction:
        return self._unwrapped(pts + self._offsets[-1], last.time)

    def _unwrapped(self, time: Fraction, near: Fraction) -> Fraction:
        if not self._source.clock_may_jump or abs(float(time) - float(near)) < _HOUR:
            return time
        return time - round((time - near) / CLOCK_WRAP) * CLOCK_WRAP

    def _follows(self, earlier: Fraction, later: Fraction) -> bool:
        jumped = self._source.clock_may_jump and later - earlier > MAX_FILLED_SECONDS + 1
        return later > earlier and not jumped


def _steps(earlier: Picture, later: Picture) -> int | None:
    """Return how many frames apart the codec counts two pictures, where it can say."""
    if earlier.position is None or later.position is None or earlier.sequence != later.sequence:
        return None
    return round(later.position - earlier.position)


def _placeholder(before: Picture, time: Fraction) -> Picture:
    frame = replace(
        before.frame,
        lost=np.broadcast_to(True, before.frame.lost.shape),
        cause=MISSING,
        keyframe=False,
        reference=False,
        coded_index=-1,
    )
    return Picture(frame, before.decoded, interlaced=before.interlaced, pending=True, time=time)
