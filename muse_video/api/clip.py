"""A file with its loss, given, found or simulated, and the report of what its pictures show."""

import logging
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from muse_video.api.corrupting import corrupt
from muse_video.audio.track import SoundTrack
from muse_video.concealers.guard import Guarded
from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError
from muse_video.findings import Loss, Repeated, Unchecked
from muse_video.inputs.byte_stream import Input
from muse_video.inputs.latency import Latency
from muse_video.inputs.options import InputOptions
from muse_video.inputs.udp import Listener
from muse_video.loss import catalogue
from muse_video.loss.bitstream import BitstreamLoss
from muse_video.loss.masks import GivenMask, MaskFolder, MaskReader
from muse_video.loss.patterns import PictureLoss
from muse_video.outputs.formats import FORMATS, Encoding
from muse_video.pipeline import Pipeline, open_source
from muse_video.recovery.mending import Mending
from muse_video.repairing.pending import Masks
from muse_video.repairing.repair import DecodeOptions
from muse_video.report import Contribution, Recovery, Repeat, Report, RtpStream, SoundGap, record
from muse_video.support.workers import Workers
from muse_video.timing.timeline import Timeline
from muse_video.verdict import count

Progress = Callable[[int, int | None], None]  # steps done, and how many are expected
_log = logging.getLogger(__name__)
_LIVE_ENTRIES = 100_000  # of each kind; about an hour of frames
_ONE_REPEAT = 0.5  # seconds, by which the tracks of a multiplex may be apart


class Clip(ExitStack):
    """Every call of `pictures` sees the same damage. Closing the clip ends those in progress.

    `source` and `pipeline` are those of the latest call, or of the first if it is yet to come.
    """

    def __init__(
        self,
        path: Input | Listener,
        options: InputOptions | None = None,
        mask: GivenMask | None = None,
        loss: str | None = None,
        seed: int = 0,
        latency: Latency | None = None,
        workers: Workers | None = None,
        mending: Mending | None = None,
    ) -> None:
        super().__init__()
        if mask and loss:
            raise MuseVideoError("give a mask or a loss model, not both")
        self._mask, self._seed, self._workers, self._unread = mask, seed, workers, True
        self._mending = mending or Mending()
        self._reader: MaskReader | None = None
        self.model = catalogue.create(loss) if loss else None
        self._channel = self.model and self.model.channel(seed)
        if isinstance(self.model, BitstreamLoss) and self._channel:
            if latency:
                raise MuseVideoError("bitstream loss cannot be simulated within a latency")
            damaged = Path(self.enter_context(tempfile.TemporaryDirectory())) / "damaged.ts"
            with open_source(path, options) as intact:
                corrupt(intact, self.model, self._channel, damaged, FORMATS[".ts"], Encoding())
            path, options = damaged, None
        self._open(path, options, latency)

    @property
    def is_masked(self) -> bool:
        """Whether loss is marked on its pictures, and so does not spread."""
        return bool(self._mask) or isinstance(self.model, PictureLoss)

    @property
    def realised(self) -> str | None:
        """What the loss model has lost so far, or the mask has covered."""
        if self._reader:
            return self._reader.realised
        return self.model.realised(self._channel) if self.model and self._channel else None

    def pictures(
        self, concealer: Guarded, options: DecodeOptions | None = None
    ) -> Generator[DecodedPicture, None, None]:
        self._reader = MaskReader(self._mask) if self._mask else None
        masks: Masks | None = self._reader
        if isinstance(self.model, PictureLoss):
            self._channel = self.model.channel(self._seed)
            masks = partial(self.model.masks, self._channel)
        if not self._unread:
            self._open(self.source.path, self.source.options)
        self._unread = False
        pictures = self.pipeline.pictures(concealer, options, masks)
        self.callback(pictures.close)
        return pictures

    def _open(
        self, path: Input | Listener, options: InputOptions | None, latency: Latency | None = None
    ) -> None:
        self.source = self.enter_context(open_source(path, options, latency, self._mending))
        self.pipeline = Pipeline(self.source, self._workers)


def recorded(
    pictures: Iterable[DecodedPicture],
    clip: Clip,
    report: Report,
    folder: MaskFolder | None,
    progress: Progress | None,
) -> Iterator[DecodedPicture]:
    for done, picture in enumerate(pictures, 1):
        input_time = clip.pipeline.timeline.input_time(picture.time, picture.slot.offset)
        report.frames.append(record(picture.frame, report.concealer, input_time))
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
    for entries in report.frames, clip.pipeline.findings, clip.source.demuxer.findings:
        del entries[:-_LIVE_ENTRIES]
    clip.pipeline.timeline.keep_last(_LIVE_ENTRIES)


def conclude(report: Report, clip: Clip, sounds: Sequence[SoundTrack], quick: bool) -> None:
    """Gather the findings, once every track has ended."""
    pipeline = clip.pipeline
    found = [*pipeline.findings, *clip.source.demuxer.findings]
    if quick and pipeline.undecoded:
        trusted = count(pipeline.undecoded, "frame")
        found.append(Unchecked(f"quick mode trusted {trusted} without decoding"))
    found += (finding for sound in sounds for finding in sound.findings(pipeline.timeline))
    if any(sound.was_trusted for sound in sounds):
        found.append(Unchecked("quick mode trusted the sound without decoding"))
    sound_gaps = [each for each in found if isinstance(each, SoundGap)]
    if report.output:
        sound_gaps = list(map(_explained, sound_gaps))
    report.realised = clip.realised
    report.recovery = next((each for each in found if isinstance(each, Recovery)), None)
    report.rtp_streams = [each for each in found if isinstance(each, RtpStream)]
    report.merged = [_placed(e, pipeline.timeline) for e in found if isinstance(e, Contribution)]
    report.gaps = pipeline.timeline.gaps(each for each in found if isinstance(each, Loss))
    report.repeats = _repeats([e for e in found if isinstance(e, Repeated)], pipeline.timeline)
    report.sound_gaps = sorted(sound_gaps, key=lambda gap: (gap.start, gap.track))
    report.unchecked = next((each.reason for each in found if isinstance(each, Unchecked)), None)


def _explained(gap: SoundGap) -> SoundGap:
    """Whatever takes a track into an output fills each gap, or says why not."""
    if gap.filled or gap.not_filled:
        return gap
    return replace(gap, not_filled="the output does not have this track")


def _repeats(found: list[Repeated], timeline: Timeline) -> list[Repeat]:
    """Join what several tracks tell of one stretch."""
    repeats: list[Repeat] = []
    timed = [(timeline.time_of(pts), frames, size) for pts, frames, size in found]
    for time, frames, size in sorted(timed):
        if repeats and time - repeats[-1].time < _ONE_REPEAT:
            last = repeats.pop()
            repeats.append(replace(last, frames=last.frames + frames, size=last.size + size))
        else:
            input_time = timeline.input_time(time, timeline.offset_at(time))
            repeats.append(Repeat(round(float(time), 6), frames, size, input_time))
    return repeats


def _placed(found: Contribution, timeline: Timeline) -> Contribution:
    """Bring its stretches from the input's clock to the report's."""
    times = ([timeline.time_of(Fraction(pts)) for pts in each] for each in found.stretches)
    return replace(found, stretches=[[round(float(time), 3) for time in each] for each in times])
