"""Give frames of sound their times in the output, and find where some are missing."""

from collections import deque
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from muse_video.audio.coded import JUMP, LOST, MISSING, CodedFrame, Hole
from muse_video.packet import TIME_BASE_SPACING
from muse_video.timing.timeline import Timeline

LOOKAHEAD = 64  # frames
_HISTORY = 32  # timestamps, by which their jitter is judged
_ESTABLISHED = 3  # frames; recorders are often early or late with their first
# All in seconds:
_ROUNDING = 0.0015  # Matroska counts milliseconds
_TOLERANCE = 0.008  # off the frames before it, at which a timestamp is in doubt
_FIRST_TOLERANCE = 0.02
_SPLICE = 0.1  # a shorter step that is no whole number of frames is an edit, or a clock's drift
_JUMP = 1.0  # a step at which the clock may have jumped
_OVERLAP = 3.0  # for which sound may outlast the video, where their clock jumps
_PATIENCE = 2.0  # for which the video runs on before a doubt is settled on what there is


class _Stamp(NamedTuple):
    position: int  # among the upcoming frames
    pts: float
    elapsed: float  # in the frames before it, without what is lost between them


class _Step(NamedTuple):
    time: float | None  # of the next frame, once it is known
    missing: float = 0.0  # before it
    has_jumped: bool = False  # with the video's clock


class Pacer:
    """Follows the timestamps, except single ones that the others contradict.

    Attributes:
        upcoming: The frames in sight, which the owner keeps filled up to `LOOKAHEAD`.
    """

    def __init__(self, excuses_hole: Callable[[CodedFrame], bool], longest_wait: float) -> None:
        """`excuses_hole` tells whether timestamps alone show no loss after a frame."""
        self._patience = min(_PATIENCE, longest_wait)
        self.upcoming: deque[CodedFrame] = deque()
        self._excuses_hole = excuses_hole
        self._last: CodedFrame | None = None
        self._count = 0
        self._expected = 0.0  # the end of the last frame
        self._offset = 0.0  # from the file's clock to the output's
        self._runs_fast = False  # every timestamp steps, as with a wrong sample rate
        self._drift = 0.0  # the sum of the small steps in the timestamps
        self._drifts: deque[float] = deque([0.0], maxlen=_HISTORY)

    def start(self, timeline: Timeline) -> float | None:
        """Return the time of the first frame, if a timestamp is in sight."""
        if not (stamps := self._stamps()[:3]):
            return None
        starts = [_place(timeline, stamp.pts, stamp.elapsed) - stamp.elapsed for stamp in stamps]
        chosen = 0
        if len(starts) == 3 and abs(starts[1] - starts[2]) < _FIRST_TOLERANCE:
            has_gap = any(frame.lost is not None for frame in self.upcoming)
            margin = _JUMP if has_gap else _FIRST_TOLERANCE
            chosen = int(not -margin < starts[0] - starts[1] < _FIRST_TOLERANCE)
        self._offset = starts[chosen] + stamps[chosen].elapsed - stamps[chosen].pts
        before = list(self.upcoming)[1 : stamps[chosen].position + 1]
        return starts[chosen] - sum(map(_estimate, before))

    def advance(self, now: float | None, timeline: Timeline) -> list[CodedFrame | Hole]:
        """Return the next frame, after any hole before it; or nothing, if it is not due `now`."""
        frame, expected = self.upcoming[0], self._expected
        missing, has_jumped = 0.0, False
        time: float | None
        if self._last is None:
            time = self.start(timeline) or 0.0
        elif frame.lost is None and frame.pts is None:
            time = expected
        elif frame.lost is None and abs(self._stamped(frame) - expected) < _TOLERANCE:
            time = self._stamped(frame)
        elif now is not None and now < expected + self._patience:
            return []
        else:
            time, missing, has_jumped = self._resolve(now, timeline)
        if time is None or (now is not None and time > now):
            return []
        self.upcoming.popleft()
        if self._last and frame.pts is not None:
            self._note_drift(self._stamped(frame) - expected - missing, time - expected - missing)
        frame.time, self._expected, self._last = time, time + frame.duration, frame
        frame.offset = self._offset
        self._count += 1
        if not missing:
            return [frame]
        cause = JUMP if has_jumped else MISSING if frame.lost is None else LOST
        return [Hole(expected, missing, cause), frame]

    def _resolve(self, now: float | None, timeline: Timeline) -> _Step:
        """Time a frame that is in doubt."""
        frame, expected, stamps = self.upcoming[0], self._expected, self._stamps()
        if now is not None and len(stamps) < 2 and len(self.upcoming) < LOOKAHEAD:
            return _Step(None)  # a second timestamp is still to be read
        if stamps and self._is_outlier(stamps):
            del stamps[0]
        if frame.lost is None and (not stamps or stamps[0].position):
            return _Step(expected)
        if not stamps:
            return _Step(expected + _estimate(frame), _estimate(frame))
        stamp, offset = stamps[0], self._offset
        near = expected + stamp.elapsed
        placed = _place(timeline, stamp.pts, near)
        has_jumped = abs(placed - near) < abs(self._lateness(stamp)) - _ROUNDING
        if has_jumped:
            offset = placed - stamp.pts
        step = stamp.pts + offset - near
        if now is not None and near + step > now:
            return _Step(None)  # the video has yet to show whether it pauses or jumps too
        is_beyond = now is None and step > _JUMP and near + step > timeline.end + _JUMP
        if stamp.position and (junk := self._junk(step)):
            return _Step(expected - junk)
        if stamp.position:
            self._offset = offset
            missing = self._share(step, stamp.position) if not is_beyond else _estimate(frame)
            return _Step(expected + missing, missing)
        is_preroll = frame.packet.timestamps and frame.packet.timestamps.discard  # for an edit
        is_behind = step < -(_OVERLAP if has_jumped else _JUMP)
        has_no_video = is_beyond and (self._is_torn() or step > TIME_BASE_SPACING / 2)
        if (is_behind and not is_preroll) or has_no_video:
            # The sound's clock alone has jumped.
            self._offset = expected + _estimate(frame) - stamp.pts
            return _Step(expected + _estimate(frame), _estimate(frame))
        missing = 0.0
        if self._is_torn():
            missing = self._whole_frames(step)
        elif has_jumped and not is_beyond:
            missing = self._frames_within(step)
        elif not is_beyond:
            missing = self._missing(stamps, timeline)
        self._offset = offset
        return _Step(expected + step, missing, has_jumped and not self._is_torn())

    def _is_outlier(self, stamps: list[_Stamp]) -> bool:
        """Tell whether later timestamps contradict the first. A loss only ever makes them later."""
        if len(stamps) == 1:
            is_last = len(self.upcoming) < LOOKAHEAD
            has_gap = any(frame.lost is not None for frame in self.upcoming)
            is_wild = not -_TOLERANCE < self._lateness(stamps[0]) < _JUMP
            return is_last and (is_wild or not has_gap)
        first, *later = map(self._lateness, stamps)
        if abs(first) < _TOLERANCE:
            return False
        if self.upcoming[0].lost is None and any(abs(each) < _TOLERANCE for each in later):
            return True
        is_too_late = first > later[0] + max(_SPLICE, self._jitter())
        return later[0] > -_TOLERANCE and (first < 0 or is_too_late)

    def _is_torn(self) -> bool:
        """Tell whether a gap cut the last frame, which no join of whole recordings does."""
        return self._last is not None and self._last.fault is not None

    def _junk(self, step: float) -> float:
        """Return the time given to a broken frame, if a step back shows that it was none."""
        duration = self._last.duration if self._last and self._is_torn() else 0.0
        return duration if -_JUMP < step < -duration / 2 - self._jitter() else 0.0

    def _missing(self, stamps: list[_Stamp], timeline: Timeline) -> float:
        """Return how much is lost where whole frames lie on both sides of a step."""
        frame, last = self.upcoming[0], self._last
        assert last
        if frame.packet.timestamps and frame.packet.timestamps.after_pause:
            return 0.0
        # Only a step counts that every timestamp in sight has made, and none of the last did.
        lateness = [late for late in map(self._lateness, stamps) if late > -_JUMP]
        lowest = self._drift + min(lateness, default=0)
        step = lowest - min(self._drifts) if self._jitter() > _TOLERANCE else lowest - self._drift
        missing = self._whole_frames(step)
        if lowest - max(self._drifts) < max(_TOLERANCE, min(last.duration / 4, _SPLICE)):
            return 0.0
        if step < _SPLICE and missing != self._in_frames(step):
            return 0.0
        if len(lateness) > _ESTABLISHED:
            self._runs_fast = all(b - a > _TOLERANCE for a, b in pairwise(lateness))
        is_doubtful = self._count < _ESTABLISHED or self._runs_fast or not last.duration
        if frame.lost is None and (is_doubtful or self._excuses_hole(last)):
            return 0.0
        return 0.0 if timeline.pauses(self._expected, self._expected + step) else missing

    def _share(self, step: float, count: int) -> float:
        """Return the first gap's part of what is lost before the frame `count` places on."""
        frames = list(self.upcoming)[: count + 1]
        estimates = [frame.lost for frame in frames if frame.lost is not None]
        if step < -_JUMP:
            return _estimate(frames[0])
        surplus = step - sum(estimates)
        if surplus < len(estimates) * frames[0].duration:
            share = estimates[0] + surplus / len(estimates)
        else:  # an outage, in which the continuity counter went round
            share = estimates[0] + surplus * (estimates[0] == max(estimates))
        if len(estimates) > 1:
            share = self._in_frames(share)
        return self._whole_frames(min(share, step))

    def _whole_frames(self, seconds: float) -> float:
        """Round to whole frames, if the timestamps' own error can explain the difference."""
        whole = self._in_frames(seconds)
        if whole <= 0 and seconds < _SPLICE:
            return 0.0
        return whole if abs(whole - seconds) < _ROUNDING + self._jitter() / 2 else seconds

    def _frames_within(self, seconds: float) -> float:
        duration = self._last.duration if self._last else 0
        return max((seconds + _ROUNDING) // duration, 0) * duration if duration else 0.0

    def _in_frames(self, seconds: float) -> float:
        duration = self._last.duration if self._last else 0
        return round(seconds / duration) * duration if duration else seconds

    def _note_drift(self, stamped: float, followed: float) -> None:
        if abs(stamped) < 2 * _SPLICE:
            self._drifts.append(self._drift + stamped)
            self._drift += followed

    def _jitter(self) -> float:
        return max(self._drifts) - min(self._drifts)

    def _stamped(self, frame: CodedFrame) -> float:
        assert frame.pts is not None
        return frame.pts + self._offset

    def _lateness(self, stamp: _Stamp) -> float:
        return stamp.pts + self._offset - self._expected - stamp.elapsed

    def _stamps(self) -> list[_Stamp]:
        stamps, elapsed = [], 0.0
        for index, frame in enumerate(self.upcoming):
            if frame.pts is not None:
                stamps.append(_Stamp(index, frame.pts, elapsed))
            elapsed += frame.duration
        return stamps


def _estimate(frame: CodedFrame) -> float:
    """Return the whole frames lost before one, going by the bytes alone."""
    if not frame.lost or not frame.duration:
        return 0.0
    return round(frame.lost / frame.duration) * frame.duration


def _place(timeline: Timeline, pts: float, near: float) -> float:
    return float(timeline.place(Fraction(pts), Fraction(near)))
