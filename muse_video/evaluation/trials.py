"""Run one concealer on one damaged clip, and score it against the original."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muse_video.api.clip import Clip
from muse_video.concealers.guard import Guarded
from muse_video.concealers.samples import drifting_waves
from muse_video.decoding.picture import DecodedPicture
from muse_video.errors import MuseVideoError
from muse_video.evaluation import metrics
from muse_video.evaluation.elsewhere import taken_from
from muse_video.evaluation.results import AS_IT_IS, MASKED, UNKNOWN, Case, Scores
from muse_video.evaluation.vmaf import Vmaf
from muse_video.frame import Neighbour, shrink_mask
from muse_video.inputs.options import InputOptions
from muse_video.loss.masks import GivenMask
from muse_video.support.notes import noting

PLAIN = "copy"  # the cheapest concealer, for when only the masks or an intact file are wanted
ORIGINAL, HOLES = "the original", "the loss"  # no concealer's name has a space


@dataclass(frozen=True)
class Damaged:
    """A clip and its damage, in a form that can be sent to another process."""

    path: Path
    input_options: InputOptions | None
    loss: str = AS_IT_IS
    seed: int = 0
    mask: GivenMask | None = None

    @property
    def has_original(self) -> bool:
        return self.loss != AS_IT_IS

    def open(self) -> Clip:
        loss = None if self.loss in (AS_IT_IS, MASKED, UNKNOWN) else self.loss
        return Clip(self.path, self.input_options, self.mask, loss, self.seed)

    def original(self) -> "Damaged":
        return Damaged(self.path, self.input_options)


class View(NamedTuple):
    """A damaged clip as a concealer leaves it, or as the frames at `result` show it."""

    damaged: Damaged
    concealer: str = PLAIN
    result: Path | None = None

    def pictures(self, clip: Clip, concealer: Guarded | None = None) -> Iterator[DecodedPicture]:
        """`clip` is the damaged one, opened. `concealer` is the view's, if it has been made."""
        if not self.result:
            return clip.pictures(concealer or Guarded(self.concealer))
        if not (masked := clip.is_masked):
            clip = clip.enter_context(self.damaged.original().open())
        pictures = clip.pictures(Guarded(PLAIN))
        return taken_from(self.result, pictures, self.damaged.input_options, masked)


class Player:
    """Tells which picture is on the screen at rising times. A dropped one leaves a freeze."""

    def __init__(self, pictures: Iterator[DecodedPicture]) -> None:
        self._pictures = pictures
        self._shown, self._next = next(pictures), next(pictures, None)

    def at(self, time: float) -> DecodedPicture:
        while (
            self._next
            and self._next.time - min(self._next.duration, self._shown.duration) / 2 < time
        ):
            self._shown, self._next = self._next, next(self._pictures, None)
        return self._shown


def measure(case: Case, view: View, vmaf: bool) -> Case:
    """Return `case` with its figures and its warnings."""
    with noting(notes := list[str]()):
        return replace(_measured(case, view, vmaf), notes=notes)


def _measured(case: Case, view: View, vmaf: bool) -> Case:
    damaged, concealer = view.damaged, Guarded(view.concealer)
    if not concealer.windows:  # a network may take long over any clip, or refuse a tiny one
        _warm_up(view.concealer)
    times, frames = [], []
    with damaged.open() as clip, damaged.original().open() as intact:
        if clip.source.is_still and not view.result:
            concealer.note_still()
        scorer = None
        if vmaf and damaged.has_original:
            scorer = Vmaf(Path(clip.enter_context(tempfile.TemporaryDirectory())))
        repaired = Player(view.pictures(clip, concealer))
        # FFmpeg has no masks, so every concealer of a bitstream is judged on those of a scan.
        scanned = repaired if clip.is_masked else Player(clip.pictures(Guarded(PLAIN)))
        for original in intact.pictures(Guarded(PLAIN)):
            times.append(time := original.frame.time)
            picture, lost = repaired.at(time), scanned.at(time).frame.lost
            seconds = None if view.result else picture.seconds
            scores = Scores(float(np.count_nonzero(lost) / lost.size), seconds)
            if damaged.has_original:
                scores = _scored(scores, picture, original, lost)
            if scorer:
                scorer.add(picture, original)
            frames.append(scores)
        if scorer:
            frames = [replace(f, vmaf=v) for f, v in zip(frames, scorer.scores(), strict=True)]
        return replace(case, realised=clip.realised, times=times, frames=frames)


def _scored(
    scores: Scores, picture: DecodedPicture, original: DecodedPicture, lost: np.ndarray
) -> Scores:
    frame, truth = picture.frame, original.frame
    if (frame.lost.shape, frame.pixel_format) != (truth.lost.shape, truth.pixel_format):
        frame = picture.converted(truth.pixel_format, truth.lost.shape).frame
    if lost.shape != truth.lost.shape:  # encoding for bitstream loss keeps to the first size
        lost = np.zeros_like(truth.lost)
    ours, theirs = metrics.components(frame), metrics.components(truth)
    errors = [np.square(a - b) for a, b in zip(ours, theirs, strict=True)]
    in_holes = [error[shrink_mask(lost, error.shape)] for error in errors]
    return replace(
        scores,
        psnr_y=metrics.psnr(errors[:1]),
        psnr_c=metrics.psnr(errors[1:]),
        lost_psnr_y=metrics.psnr(in_holes[:1]),
        lost_psnr_c=metrics.psnr(in_holes[1:]),
        ssim=metrics.ssim(ours[0], theirs[0]) if errors[0].any() else 1.0,
    )


def _warm_up(spec: str) -> None:
    """Let a concealer import and compile what it needs before the clock runs."""
    frame = drifting_waves(0, lost=np.s_[16:32, 32:48])
    for neighbours in ([], [Neighbour(drifting_waves(time), time) for time in (-1, 1)]):
        with suppress(MuseVideoError):  # if it fails on the clip too, that is reported
            Guarded(spec).fill(frame, neighbours)
