"""A report's result in a few words."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from muse_video.report import (
        Contribution,
        Gap,
        Incident,
        Recovery,
        Repeat,
        Report,
        RtpStream,
        SoundGap,
    )

_LISTED_RANGES = 3


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def verdict(report: Report, damaged: str) -> str:
    """`damaged` tells of the damaged frames, and is used if there are any."""
    parts = _recovery(report.recovery, is_done=bool(report.output)) if report.recovery else []
    parts += _merged([each for each in report.merged if each.taken or each.joined])
    if report.damaged_frames:
        parts.append(damaged)
    elif inheriting := sum(record.inherited for record in report.frames):
        parts.append(f"{count(inheriting, 'frame')} predicted from pictures that are lost")
    parts += absences(report.gaps)
    if report.repeats:
        parts.append(_repeats(report.repeats, is_done=bool(report.output)))
    if report.sound_gaps:
        parts.append(_sound(report.sound_gaps))
    if report.unchecked:
        parts.append(f"not fully checked: {report.unchecked}")
    parts = parts or ["no damage found"]
    if pauses := [gap for gap in report.gaps if not gap.is_loss]:
        seconds = sum(pause.seconds for pause in pauses)
        parts.append(f"{count(len(pauses), 'pause')} ({seconds:.1f} s{_closed(pauses)})")
    return "; ".join([", ".join(parts), *map(_packets, report.rtp_streams)])


def absences(gaps: list[Gap]) -> list[str]:
    """Tell of the video that is lost and not rebuilt, cause by cause."""
    parts = []
    for cause in dict.fromkeys(gap.cause for gap in gaps if gap.is_loss):
        own = [gap for gap in gaps if gap.cause == cause]
        frames = sum(gap.frames for gap in own)
        parts.append(
            f"{count(frames, 'frame')} absent ({cause}{_closed(own)})" if frames else cause
        )
    return parts


def remarks(found: Incident | Gap | SoundGap) -> str:
    """Return what to add to a cause: what became of the stretch, and where the input has it."""
    parts = ["closed up"] if getattr(found, "closed", False) else []
    if getattr(found, "filled", False):
        parts.append("filled")
    elif reason := getattr(found, "not_filled", None):
        parts.append(f"not filled: {reason}")
    if found.input_start is not None:
        parts.append(f"{found.input_start:.2f} to {found.input_end:.2f} s in the input")
    return "".join(f"; {part}" for part in parts)


def repeated(repeat: Repeat) -> str:
    amount = count(repeat.frames, "frame") if repeat.frames else count(repeat.size, "byte")
    place = "" if repeat.input_time is None else f"; {repeat.input_time:.2f} s in the input"
    return f"a repeat of {amount}{place}"


def _closed(gaps: list[Gap]) -> str:
    seconds = sum(gap.seconds for gap in gaps if gap.closed)
    return f"; {seconds:.1f} s closed up" if seconds else ""


def _repeats(repeats: list[Repeat], is_done: bool) -> str:
    frames, size = sum(each.frames for each in repeats), sum(each.size for each in repeats)
    amount = count(frames, "frame") if frames else count(size, "byte")
    return f"{count(len(repeats), 'repeat')} of {amount}{' dropped' * is_done}"


def _merged(found: list[Contribution]) -> list[str]:
    parts = []
    for file in dict.fromkeys(each.file for each in found):
        own = [each for each in found if each.file == file]
        pictures = sum(each.taken for each in own if each.kind == "video")
        joined = sum(each.joined for each in own if each.kind == "video")
        sound = sum(each.taken + each.joined for each in own if each.kind == "audio")
        amounts = [count(pictures, "picture")] * bool(pictures)
        amounts += [f"parts of {count(joined, 'picture')}"] * bool(joined)
        amounts += [f"{count(sound, 'frame')} of sound"] * bool(sound)
        parts.append(f"{' and '.join(amounts)} from {Path(file).name}")
    return parts


def _packets(stream: RtpStream) -> str:
    parts = [f"{count(stream.received, 'packet')} received", f"{stream.lost} lost"]
    if stream.lost:
        parts += [f"{stream.recovered} recovered", f"longest burst {stream.longest_burst}"]
    if stream.repeated or stream.reordered:
        parts += [f"{stream.repeated} repeated", f"{stream.reordered} reordered"]
    return f"{stream.name}: {', '.join(parts)}"


def _recovery(found: Recovery, is_done: bool) -> list[str]:
    rebuilt = " and ".join(found.rebuilt)
    rebuilt += f" using {Path(found.like).name}" if found.like else ""
    amount = f"{found.video_seconds:.1f} s of video and {found.sound_seconds:.1f} s of sound"
    if is_done:
        parts = [f"rebuilt {rebuilt}", f"recovered {amount}"]
    else:
        parts = [f"the container is broken; `repair` can rebuild {rebuilt}, and recover {amount}"]
    if found.guessed:
        parts.append(f"{'guessed' if is_done else 'it would guess'}: {'; '.join(found.guessed)}")
    if found.unused:
        ranges = [f"{start}-{end}" for start, end in found.unused[:_LISTED_RANGES]]
        more = ", ..." * (len(found.unused) > _LISTED_RANGES)
        size = sum(end - start for start, end in found.unused)
        parts.append(f"{count(size, 'byte')} of no use ({', '.join(ranges)}{more})")
    return parts


def _sound(gaps: list[SoundGap]) -> str:
    seconds, filled = sum(gap.end - gap.start for gap in gaps), sum(gap.filled for gap in gaps)
    words = f"{seconds:.2f} s of sound lost in {count(len(gaps), 'gap')}"
    if (tracks := len({gap.track for gap in gaps})) > 1:
        words += f" on {tracks} tracks"
    if filled == len(gaps):
        return f"{words} (filled)"
    outcomes = [f"{filled} filled"] if filled else []
    if reasons := dict.fromkeys(gap.not_filled for gap in gaps if gap.not_filled):
        outcomes.append(f"{len(gaps) - filled} not filled: {', or '.join(reasons)}")
    return f"{words} ({'; '.join(outcomes)})" if outcomes else words
