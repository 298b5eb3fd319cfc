"""Repair one clip into one output: by splicing if that can be done, or else by encoding it all."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

from muse_video.api.clip import Clip, Progress, conclude, recorded
from muse_video.api.live import Live
from muse_video.audio.track import keep_sound
from muse_video.codecs.splicing import CannotSplice
from muse_video.concealers.guard import Guarded
from muse_video.errors import MuseVideoError
from muse_video.inputs.source import Source
from muse_video.loss.masks import MaskFolder
from muse_video.outputs import sink
from muse_video.outputs.formats import SAME, Encoding, Format, as_input
from muse_video.outputs.splice.plan import SplicePlan, plan_splice
from muse_video.repairing.repair import DecodeOptions
from muse_video.report import Report
from muse_video.support.notes import noting

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RepairJob:
    """The clip and the masks are opened anew for each attempt. `heading` starts its report.

    With a pipe there can be no second attempt, so there is no splice, which may need one.
    """

    heading: Report
    open_clip: Callable[[], Clip]
    open_masks: Callable[[], AbstractContextManager[MaskFolder | None]]
    concealer: Guarded
    form: Format
    encoding: Encoding
    quick: bool
    progress: Progress | None
    has_pipe: bool = False
    live: Live | None = None
    keeps_start: bool = False

    def run(self, path: Path) -> Report:
        if self.live:
            with self.live.running():
                return self._attempt(path, "copying would hold back a whole GOP")
        if self.has_pipe:
            return self._attempt(path, "a pipe leaves no second attempt if a join fails")
        try:
            return self._attempt(path)
        except CannotSplice as reason:
            not_copied = str(reason)
        return self._attempt(path, not_copied)

    def _attempt(self, path: Path, not_copied: str | None = None) -> Report:
        report = deepcopy(self.heading)
        report.not_copied = not_copied
        with noting(report.notes), self.open_masks() as folder, self.open_clip() as clip:
            source = clip.source
            if source.is_still:
                self.concealer.note_still()
            form = as_input(self.form, Path(report.output or ""), source)
            plan = self._plan(clip, form, report)
            quick, timeline = self.quick and plan is not None, clip.pipeline.timeline
            sounds = keep_sound(source, quick)
            splice = plan.options._replace(keeps_start=self.keeps_start) if plan else None
            options = DecodeOptions(not plan, quick or self.keeps_start, splice)
            repaired = clip.pictures(self.concealer, options)
            pictures = recorded(repaired, clip, report, folder, self.progress)
            if self.live:
                pictures = self.live.in_time(pictures, report)
            sink.write(pictures, source, timeline, path, form, plan or self.encoding, sounds)
            conclude(report, clip, sounds, quick)
            if clip.pipeline.left_to_ffmpeg:
                name = Path(report.input).name
                _log.warning("%s: using FFmpeg's concealment for any damage not found", name)
        if plan:
            report.copied_frames = plan.copied
            report.not_copied = None if plan.copied else "the damage leaves no place to copy from"
            is_same_container = form.demuxer in source.tracks.format.split(",")
            is_intact = plan.copied == len(report.frames) and not source.is_mended
            if plan.has_new_start and is_intact and is_same_container:
                # The video is intact, so even its first picture must stay as it was.
                remux = replace(self, open_masks=nullcontext, progress=None, keeps_start=True)
                remux._attempt(path)
        return report

    def _plan(self, clip: Clip, form: Format, report: Report) -> SplicePlan | None:
        if report.not_copied or form.is_still or not form.is_compressed:
            return None
        if clip.source.holds_images:  # they may have been turned upright
            return None
        try:
            return plan_splice(clip.source, form, self.encoding, self.concealer)
        except CannotSplice as reason:
            report.not_copied = f"{reason}{self._advice(clip.source, form)}"
            return None

    def _advice(self, source: Source, form: Format) -> str:
        """Name the option that would let the pictures be copied, if one would."""
        if self.encoding.codec is None:
            same = replace(self.encoding, codec=SAME)
            with suppress(CannotSplice, MuseVideoError):
                plan_splice(source, form, same, self.concealer)
                return "; --codec same would copy it"
        return ""
