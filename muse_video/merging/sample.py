"""Coded pictures and frames of sound, in a form that is the same in every container."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from muse_video.packet import Packet, SideData, Timestamps


@dataclass(frozen=True)
class Envelope:
    """What goes with a sample's payload, and may differ from one container to another.

    Attributes:
        before, after: Delimiters, parameter sets and SEI; for sound, a transport header.
        is_torn: Some of `before` may be lost.
    """

    timestamps: Timestamps | None = None
    keyframe: bool = False
    side_data: SideData = ()
    before: tuple[bytes, ...] = ()
    after: tuple[bytes, ...] = ()
    is_torn: bool = False

    @property
    def is_timed(self) -> bool:
        stamps = self.timestamps
        return stamps is not None and (stamps.pts is not None or stamps.dts is not None)

    def completed_by(self, other: "Envelope") -> "Envelope":
        whole = other if self.is_torn and not other.is_torn else self
        timestamps = self.timestamps if self.is_timed else other.timestamps or self.timestamps
        return replace(self, timestamps=timestamps, before=whole.before, is_torn=whole.is_torn)


@dataclass(frozen=True)
class Sample:
    """A picture, a field or a frame of sound.

    Attributes:
        gaps: The offsets in the payload at which bytes are known to be lost.
        after_gap: Bytes are known to be lost just before it.
        packets: As it was read. Empty if it was put together here.
    """

    envelope: Envelope
    payload: bytes
    gaps: tuple[int, ...] = ()
    after_gap: bool = False
    packets: tuple[Packet, ...] = ()

    @property
    def fragments(self) -> list[bytes]:
        """The payload, cut at the gaps."""
        return [self.payload[a:b] for a, b in pairwise((0, *self.gaps, len(self.payload)))]


@dataclass(frozen=True)
class Run:
    """The payloads of consecutive samples, or any part of them.

    Attributes:
        gaps: Rising offsets, which include the two ends.
        starts: Each sample's offset and envelope, but for the very first sample.
    """

    data: bytes = b""
    gaps: tuple[int, ...] = ()
    starts: tuple[tuple[int, Envelope], ...] = ()

    @classmethod
    def of(cls, samples: Iterable[Sample], ends_in_gap: bool) -> "Run":
        runs = list[Run]()
        for sample in samples:
            is_later = bool(runs)
            gaps = (0,) * (is_later and sample.after_gap) + sample.gaps
            starts = ((0, sample.envelope),) if is_later and sample.payload else ()
            runs.append(Run(sample.payload, gaps, starts))
        return cls.joined([*runs, Run(gaps=(0,) * ends_in_gap)])

    @classmethod
    def joined(cls, runs: Iterable["Run"]) -> "Run":
        data, gaps, starts = bytearray(), set[int](), list[tuple[int, Envelope]]()
        for run in runs:
            gaps.update(len(data) + at for at in run.gaps)
            starts += ((len(data) + at, envelope) for at, envelope in run.starts)
            data += run.data
        return cls(bytes(data), tuple(sorted(gaps)), tuple(starts))

    @property
    def starts_in_gap(self) -> bool:
        return 0 in self.gaps

    @property
    def ends_in_gap(self) -> bool:
        return len(self.data) in self.gaps

    def part(self, start: int, stop: int) -> "Run":
        gaps = tuple(at - start for at in self.gaps if start <= at <= stop)
        starts = tuple((at - start, each) for at, each in self.starts if start <= at < stop)
        return Run(self.data[start:stop], gaps, starts)

    def samples(self, first: Envelope) -> Iterator[Sample]:
        """A gap at the run's end belongs to the sample that follows it."""
        envelopes = dict([(0, first), *self.starts])
        for start, stop in pairwise((*envelopes, len(self.data))):
            inner = tuple(at - start for at in self.gaps if start < at < stop or at == start == 0)
            after_gap = start > 0 and start in self.gaps
            yield Sample(envelopes[start], self.data[start:stop], inner, after_gap)
