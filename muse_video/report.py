"""What was found in a file, frame by frame.

Times are in seconds from the first frame, as the repaired video plays. Where the input's timestamps
say otherwise, after a hole that is closed or a jump of its clock, the `input_` fields give theirs.
"""

import math
from collections import deque
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from muse_video.errors import MuseVideoError
from muse_video.frame import Frame
from muse_video.support import documents, files

PAUSE = "pause"


@dataclass(frozen=True, slots=True)
class FrameRecord:
    """One frame of a report.

    Attributes:
        index: The position in display order, from 0.
        time: Seconds from the first frame.
        lost: The share of the picture that was lost, from 0 to 1.
        cause: Why it was lost, or None.
        inherited: Whether the frame may be predicted from a damaged one.
        concealer: What concealed it, or None.
    """

    index: int
    time: float
    lost: float
    cause: str | None
    inherited: bool
    concealer: str | None
    input_time: float | None = None


@dataclass
class Incident:
    """Damaged frames, and those around them that inherit the damage."""

    first_frame: int
    last_frame: int
    start: float
    end: float
    causes: list[str] = field(default_factory=list)
    damaged_frames: int = 0
    inheriting_frames: int = 0
    worst_share: float = 0.0
    input_start: float | None = None
    input_end: float | None = None


@dataclass(frozen=True)
class Gap:
    """A stretch without frames: video that is lost and was not rebuilt, or a pause.

    Attributes:
        start, end: Seconds from the first frame.
        frames: How many would fit. 0 where that is unknown.
        cause: Why there are none. "pause" says that nothing shows them to be lost.
        closed: The frames on both sides follow at once, so it ends where it starts.
    """

    start: float
    end: float
    frames: int
    cause: str
    closed: bool = False
    input_start: float | None = None
    input_end: float | None = None

    @property
    def seconds(self) -> float:
        """How long it is in the input."""
        if self.input_start is None or self.input_end is None:
            return self.end - self.start
        return self.input_end - self.input_start

    @property
    def is_loss(self) -> bool:
        return self.cause != PAUSE


@dataclass(frozen=True)
class SoundGap:
    """A stretch of one audio track that is lost.

    Attributes:
        track: The index of its stream in the input.
        start, end: Seconds from the first frame of the video; negative if before it.
        cause: "lost packets", "corrupt frames", or "missing frames" if only timestamps show it.
        filled: Whether the output has sound in its place.
        not_filled: Why a repair left it.
    """

    track: int
    start: float
    end: float
    cause: str
    filled: bool = False
    not_filled: str | None = None
    input_start: float | None = None
    input_end: float | None = None


@dataclass(frozen=True)
class Repeat:
    """A stretch that the input holds once more, at this `time`. It is dropped.

    Attributes:
        frames: The pictures that start in it.
        size: In bytes, of all tracks.
    """

    time: float
    frames: int
    size: int
    input_time: float | None = None


@dataclass(frozen=True)
class Recovery:
    """What was done to read a file whose container is broken.

    Attributes:
        rebuilt: Such as "the index".
        guessed: What nothing told, such as the frame rate.
        like: The healthy clip that was used, if any.
        video_seconds, sound_seconds: How much was found.
        unused: The start and end of each range of bytes that was of no use.
    """

    rebuilt: list[str]
    guessed: list[str]
    like: str | None
    video_seconds: float
    sound_seconds: float
    unused: list[list[int]]


@dataclass(frozen=True)
class RtpStream:
    """What became of the packets of one RTP stream.

    Attributes:
        name: Its medium and where it was sent, such as "video to port 5004".
        received: The packets that arrived in this stream, each counted once.
        lost: Those that did not, including the ones that were `recovered` from repair packets.
        repeated, reordered: Those that came again, and those that came after a later one.
        longest_burst: The most packets lost in a row.
    """

    name: str
    ssrc: int
    received: int
    lost: int
    recovered: int
    repeated: int
    reordered: int
    longest_burst: int


@dataclass(frozen=True)
class Contribution:
    """What one track of the input got from another copy of the recording.

    Attributes:
        file: The copy.
        track: The index of the stream in the input.
        kind: "video" or "audio".
        taken: The pictures or frames of sound that came whole from this copy.
        joined: The pictures that were put together from parts, of which this copy gave some.
        stretches: The start and end of each run of either, in seconds from the first frame.
    """

    file: str
    track: int
    kind: str
    taken: int
    joined: int
    stretches: list[list[float]]


@dataclass
class Report:
    """The result of `repair`, `scan` or `damage`.

    `notes` tell what could not be done or kept, and `unchecked` why damage could not be looked for.
    """

    input: str
    output: str | None = None
    concealer: str | None = None
    loss: str | None = None
    seed: int | None = None
    realised: str | None = None  # what the loss model lost
    notes: list[str] = field(default_factory=list)
    frames: list[FrameRecord] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    unchecked: str | None = None
    copied_frames: int = 0  # into the output, without encoding them again
    not_copied: str | None = None  # why none could be
    sound_gaps: list[SoundGap] = field(default_factory=list)
    recovery: Recovery | None = None
    rtp_streams: list[RtpStream] = field(default_factory=list)
    merged: list[Contribution] = field(default_factory=list)
    repeats: list[Repeat] = field(default_factory=list)

    @property
    def is_damaged(self) -> bool:
        has_loss = any(gap.is_loss for gap in self.gaps)
        has_loss |= any(each.taken or each.joined for each in self.merged)
        has_wrong_frames = any(record.cause or record.inherited for record in self.frames)
        return has_loss or has_wrong_frames or any((self.sound_gaps, self.repeats, self.recovery))

    @property
    def damaged_frames(self) -> int:
        return sum(record.cause is not None for record in self.frames)

    @property
    def lost_share(self) -> float:
        """The share of all samples that was lost."""
        return sum(record.lost for record in self.frames) / max(len(self.frames), 1)

    @property
    def incidents(self) -> list[Incident]:
        found: list[Incident] = []
        for record in self.frames:
            if not (record.cause or record.inherited):
                continue
            if not found or found[-1].last_frame != record.index - 1:
                found.append(Incident(record.index, record.index, record.time, record.time))
            incident = found[-1]
            incident.last_frame, incident.end = record.index, record.time
            incident.worst_share = max(incident.worst_share, record.lost)
            incident.damaged_frames += record.cause is not None
            incident.inheriting_frames += record.cause is None
            if record.cause and record.cause not in incident.causes:
                incident.causes.append(record.cause)
        found, records = _joined(found), {record.index: record for record in self.frames}
        for incident in found:
            start, end = records[incident.first_frame], records[incident.last_frame]
            if start.input_time is not None or end.input_time is not None:
                incident.input_start, incident.input_end = _input_time(start), _input_time(end)
        return found

    def save(self, path: str | Path) -> None:
        """Write the report as JSON."""
        files.write_text(Path(path), documents.to_json("report", as_content(self)))

    @classmethod
    def load(cls, path: str | Path) -> "Report":
        """Read what `save` wrote."""
        content = documents.read_json("report", path)
        try:
            records = [FrameRecord(**record) for record in content.pop("frames")]
            del content["damaged_frames"], content["incidents"]
            gaps = [Gap(**gap) for gap in content.pop("gaps", ())]  # version 1 has none
            sound_gaps = [SoundGap(**gap) for gap in content.pop("sound_gaps", ())]
            if recovery := content.get("recovery"):  # from version 3 on
                content["recovery"] = Recovery(**recovery)
            for key, kind in (
                ("rtp_streams", RtpStream),
                ("merged", Contribution),
                ("repeats", Repeat),
            ):
                content[key] = [kind(**each) for each in content.get(key, ())]
            return cls(**content, frames=records, gaps=gaps, sound_gaps=sound_gaps)
        except (KeyError, TypeError) as error:
            raise MuseVideoError(f"{path} is an incomplete report: {error}") from error


def _joined(runs: list[Incident]) -> list[Incident]:
    """Join each run that only inherits to the nearer of the damaged runs around it."""
    damaged, joined = deque(run for run in runs if run.causes), list[Incident]()
    for run in runs:
        if run.causes:
            joined.append(damaged.popleft())
            continue
        behind = run.first_frame - joined[-1].last_frame if joined else math.inf
        if damaged and damaged[0].first_frame - run.last_frame < behind:
            owner = damaged[0]
        elif joined:
            owner = joined[-1]
        else:
            joined.append(run)
            continue
        owner.first_frame = min(owner.first_frame, run.first_frame)
        owner.last_frame = max(owner.last_frame, run.last_frame)
        owner.start, owner.end = min(owner.start, run.start), max(owner.end, run.end)
        owner.inheriting_frames += run.inheriting_frames
    return joined


def _input_time(record: FrameRecord) -> float:
    return record.time if record.input_time is None else record.input_time


def record(frame: Frame, concealer: str | None, input_time: float | None = None) -> FrameRecord:
    share = float(np.count_nonzero(frame.lost) / frame.lost.size) if frame.cause else 0.0
    used = concealer if frame.cause else None
    time = round(frame.time, 6)
    return FrameRecord(frame.index, time, share, frame.cause, frame.inherited, used, input_time)


def as_content(report: Report) -> dict[str, Any]:
    content = asdict(report)
    frames = content.pop("frames")
    incidents = [asdict(incident) for incident in report.incidents]
    return content | {
        "damaged_frames": report.damaged_frames,
        "incidents": incidents,
        "frames": frames,
    }
