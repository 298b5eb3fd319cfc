"""Merge one track, a stretch at a time, on the input's clock and in its framing."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from muse_video.merging.deciding import Decision
from muse_video.merging.differences import choices
from muse_video.merging.framing import Framing
from muse_video.merging.judging import Judge
from muse_video.merging.sample import Run, Sample
from muse_video.merging.stretches import Stretch
from muse_video.packet import Packet, Timestamps
from muse_video.support.iterators import Peekable

_ONE_STRETCH = 0.5  # seconds; samples that are nearer each other are reported together


@dataclass
class Tally:
    """What came from the other copy. The `stretches` are on the input's clock."""

    taken: int = 0
    joined: int = 0
    in_doubt: int = 0
    stretches: list[list[float]] = field(default_factory=list)

    def add(self, time: float, is_whole: bool) -> None:
        self.taken += is_whole
        self.joined += not is_whole
        last = self.stretches[-1] if self.stretches else None
        if last and last[0] - _ONE_STRETCH < time < last[1] + _ONE_STRETCH:
            last[:] = min(last[0], time), max(last[1], time)
        else:
            self.stretches.append([time, time])


class TrackMerger:
    def __init__(
        self,
        framing: Framing,
        other_framing: Framing,
        packets: Iterable[Packet],
        stretches: Iterable[Stretch],
        judge: Judge,
        tick: Fraction,
    ) -> None:
        """`packets` are the other copy's, and `tick` is the input's time base."""
        self.framing, self._other_framing, self._tick = framing, other_framing, tick
        self._others = Peekable(enumerate(other_framing.samples(packets)))
        self._stretches, self._judge = Peekable(stretches), judge
        self.tally = Tally()
        self._held: list[Sample] = []
        self._count = 0  # of the input's samples
        self._delay = Fraction(0)
        self._has_pts = self._has_dts = False
        self._after_gap: bool | None = None  # for the next sample, if a stretch has settled it
        self._time = 0.0  # of the last sample

    def seek_start(self) -> None:
        """Read the other copy up to where the input starts."""
        if first := self._stretches.peek():
            self._skip_to(first.compared.start)

    def feed(self, sample: Sample) -> Iterator[Packet]:
        if self._held and self._count == self._stretches[0].own.stop:
            yield from self._close(sample.after_gap)
        stamps = sample.envelope.timestamps or Timestamps()
        self._has_pts |= stamps.pts is not None
        self._has_dts |= stamps.dts is not None
        stretch = self._stretches.peek()
        if stretch and self._count in stretch.own:
            self._held.append(sample)
        else:
            yield from self._write(sample)
        self._count += 1

    def flush(self) -> Iterator[Packet]:
        return self._close(ends_in_gap=False) if self._held else iter(())

    def _close(self, ends_in_gap: bool) -> Iterator[Packet]:
        stretch, own, self._held = next(self._stretches), self._held, []
        others = list(self._other_samples(stretch.compared))
        is_same = len(own) == len(others) == 1 and own[0].payload == others[0].payload
        is_torn = ends_in_gap or any(s.gaps for s in own) or any(s.after_gap for s in own[1:])
        if not (stretch.has_room or is_torn):
            # Any more in the copy are repeats, or pieces between false start codes.
            others, stretch = others[: len(own)], stretch._replace(added=range(0))
        is_intact = not (is_torn or own[0].envelope.is_torn)
        if not others or (is_intact and is_same and own[0].envelope.is_timed):
            for sample in own:
                yield from self._write(sample)
        else:
            yield from self._joined(own, others, ends_in_gap, stretch)
        follows_gap = not others
        for sample in self._other_samples(stretch.added):
            self._after_gap, follows_gap = sample.after_gap or follows_gap, False
            yield from self._write(self._adopted(sample, stretch.offset))
            self.tally.add(self._time, is_whole=True)
            self._after_gap = self._other_has_gap() or not stretch.is_complete
        self._delay += self._in_ticks(stretch.delay)

    def _joined(
        self, own: Sequence[Sample], others: Sequence[Sample], ends_in_gap: bool, stretch: Stretch
    ) -> Iterator[Packet]:
        framing = self.framing
        as_read = Run.of(own, ends_in_gap)
        mine = Run.of([framing.overlaid(own[0], others[0]), *own[1:]], ends_in_gap)
        others = [self._adopted(each, stretch.offset) for each in others]
        first = own[0].envelope.completed_by(others[0].envelope)
        # What the input has lost may go on past all that the other copy is able to give.
        is_short = self._other_has_gap() or (not stretch.is_complete and ends_in_gap)
        theirs = Run.of(others, is_short)
        run = as_read
        if not framing.has_fixed_layout or _could_be_same(own[0], others[0], framing):
            decision = Decision(choices(mine, theirs, framing), first, (mine, theirs), self._judge)
            run = decision.run
            self.tally.in_doubt += decision.is_in_doubt
        is_mended = own[0].envelope.is_torn > first.is_torn
        if not run.data or (run == as_read and not is_mended):
            for sample in own:
                yield from self._write(sample)
            return
        for number, sample in enumerate(run.samples(first)):
            yield from self._write(
                sample if number else replace(sample, after_gap=own[0].after_gap)
            )
            if (is_mended and not number) or not any(_holds(each, sample) for each in own):
                self.tally.add(self._time, any(_holds(each, sample) for each in others))
        self._after_gap = run.ends_in_gap

    def _write(self, sample: Sample) -> Iterator[Packet]:
        packets = list(sample.packets or self.framing.packets(sample))
        if self._after_gap is not None:
            packets[0] = replace(packets[0], after_gap=self._after_gap, lost_bytes=0)
            self._after_gap = None
        if stamps := packets[0].timestamps:
            if self._delay:
                packets[0] = replace(packets[0], timestamps=(stamps := _later(stamps, self._delay)))
            times = (each for each in (stamps.pts, stamps.dts) if each is not None)
            self._time = float(next(times, self._time))
        self._judge.note(packets)
        return iter(packets)

    def _other_samples(self, numbers: range) -> Iterator[Sample]:
        if numbers:
            self._skip_to(numbers.start)
        while (following := self._others.peek()) and following[0] in numbers:
            yield next(self._others)[1]

    def _skip_to(self, number: int) -> None:
        while (following := self._others.peek()) and following[0] < number:
            next(self._others)

    def _other_has_gap(self) -> bool:
        following = self._others.peek()
        return following is not None and following[1].after_gap

    def _adopted(self, sample: Sample, offset: float) -> Sample:
        envelope = self.framing.adopt(sample.envelope, self._other_framing)
        if stamps := envelope.timestamps:
            pts, dts = (
                self._in_ticks(float(time) + offset) if is_used and time is not None else None
                for time, is_used in ((stamps.pts, self._has_pts), (stamps.dts, self._has_dts))
            )
            envelope = replace(
                envelope, timestamps=stamps._replace(pts=pts, dts=dts, discard=False)
            )
        return replace(sample, envelope=envelope, packets=())

    def _in_ticks(self, seconds: float) -> Fraction:
        return round(seconds / self._tick) * self._tick


def _later(stamps: Timestamps, seconds: Fraction) -> Timestamps:
    pts, dts = (None if time is None else time + seconds for time in (stamps.pts, stamps.dts))
    return stamps._replace(pts=pts, dts=dts)


def _holds(copy: Sample, sample: Sample) -> bool:
    """A copy's sample may go on with the end of the next, whose start is lost."""
    gaps = tuple(at for at in copy.gaps if at < len(sample.payload))
    return copy.payload.startswith(sample.payload) and gaps == sample.gaps


def _could_be_same(one: Sample, other: Sample, framing: Framing) -> bool:
    """With a fixed layout, sizes say nothing of whether two samples are one."""
    size = min(len(one.payload), len(other.payload))
    a, b = (np.frombuffer(each.payload, np.uint8, size) for each in (one, other))
    unmarked = ~(framing.marked(one.payload)[:size] | framing.marked(other.payload)[:size])
    return bool((a == b)[unmarked].sum() >= unmarked.sum() / 2)
