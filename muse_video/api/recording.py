"""Enter in a report what the pictures of a clip show, as they pass."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence

from muse_video.api.clip import Clip
from muse_video.audio.track import SoundTrack
from muse_video.decoding.picture import DecodedPicture
from muse_video.findings import Loss, Unchecked
from muse_video.loss.masks import MaskFolder
from muse_video.report import Recovery, Report, SoundGap, record
from muse_video.verdict import count

Progress = Callable[[int, int | None], None]  # steps done, and how many are expected

_log = logging.getLogger(__name__)
_LIVE_ENTRIES = 100_000  # of each kind; about an hour of frames


def recorded(
    pictures: Iterable[DecodedPicture],
    clip: Clip,
    report: Report,
    folder: MaskFolder | None,
    progress: Progress | None,
) -> Iterator[DecodedPicture]:
    for done, picture in enumerate(pictures, 1):
        report.frames.append(record(picture.frame, report.concealer))
        if clip.source.latency.is_bounded and clip.source.latency.feed:
            _forget_oldest(report, clip)
        if folder:
            folder.add(picture.frame)
        if progress:
            progress(done, clip.source.tracks.expected_frames)
        yield picture


def _forget_oldest(report: Report, clip: Clip) -> None:
    """A live stream has no end, so what is kept for its report must not grow with it."""
    if len(report.frames) > _LIVE_ENTRIES and report.frames[0].index == 0:
        _log.warning("from here on, the report keeps only the last %d frames", _LIVE_ENTRIES)
    for entries in report.frames, clip.pipeline.findings:
        del entries[:-_LIVE_ENTRIES]
    clip.pipeline.timeline.keep_last(_LIVE_ENTRIES)


def conclude(report: Report, clip: Clip, sounds: Sequence[SoundTrack], quick: bool) -> None:
    """Gather the findings, once every track has ended."""
    pipeline = clip.pipeline
    found = [*pipeline.findings, *clip.source.demuxer.findings]
    if quick and pipeline.undecoded:
        trusted = count(pipeline.undecoded, "frame")
        found.append(Unchecked(f"quick mode trusted {trusted} without decoding"))
    found += (finding for sound in sounds for finding in sound.findings())
    if any(sound.was_trusted for sound in sounds):
        found.append(Unchecked("quick mode trusted the sound without decoding"))
    sound_gaps = (each for each in found if isinstance(each, SoundGap))
    report.realised = clip.realised
    report.recovery = next((each for each in found if isinstance(each, Recovery)), None)
    report.gaps = pipeline.timeline.gaps(each for each in found if isinstance(each, Loss))
    report.sound_gaps = sorted(sound_gaps, key=lambda gap: (gap.start, gap.track))
    report.unchecked = next((each.reason for each in found if isinstance(each, Unchecked)), None)
