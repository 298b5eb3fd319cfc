"""What is kept of each frame of a damaged run: small pictures, its motion and its likely error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muse_video.frame import Frame
from muse_video.motion import tracing
from muse_video.motion.cuts import same_scene
from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur

CALM = 0.5  # the error variance of concealing where nothing moves
GUESSWORK = 3000  # and where there was no reference
_IN_OUTAGE = 100  # and what each frame of an outage adds, whose motion nothing around it need show
_DEEP = 3  # cells
_TRACER_GAIN, _LUMA_GAIN = 2.5, 0.5  # in the picture that motion is measured on
_FADED = 0.1  # the presence of the tracer below which the error goes with it


@dataclass
class FrameStats:
    """Pictures are downscaled, in float16. The other arrays have a value for each cell.

    Attributes:
        flow: To the next frame, as the stream's vectors move the error.
        unexplained: The energy of what that flow misses.
        change: The energy of the plain difference from the next frame.
        variance: The squared error that is expected of it.
        starts_scene: It is damaged, and no frame before it showed what it lost.
    """

    luma: np.ndarray
    tracer: np.ndarray
    lost: np.ndarray
    keyframe: bool
    reference: bool
    coded_index: int
    flow: np.ndarray
    unexplained: np.ndarray
    change: np.ndarray
    variance: np.ndarray
    starts_scene: bool

    @classmethod
    def of(cls, grid: Grid, frame: Frame, previous: Frame | None) -> "FrameStats":
        """`previous` is the nearest earlier frame that was also decoded before it."""
        nothing = np.zeros(grid.cells, np.float32)
        return cls(
            grid.downscale(frame.planes[0]).astype(np.float16),
            np.broadcast_to(np.float16(0), grid.shape) if frame.tracer is None else frame.tracer,
            grid.shrink(frame.lost[::4, ::4]) if frame.cause else nothing,
            frame.keyframe,
            frame.reference,
            frame.coded_index,
            grid.still(),
            nothing,
            nothing,
            nothing,
            _starts_scene(frame, previous),
        )

    @property
    def picture(self) -> np.ndarray:
        return self.luma.astype(np.float32)

    @property
    def traced(self) -> np.ndarray:
        """The picture with its tracer, on which the error's motion shows."""
        return _LUMA_GAIN * self.picture + _TRACER_GAIN * self.tracer.astype(np.float32) + 64

    @property
    def guessed(self) -> np.ndarray:
        """1 for the cells deep in a hole that had no reference, falling to 0 at its boundary."""
        is_guess = (self.variance > GUESSWORK / 2).astype(np.float32)
        return np.clip(4 * blur(is_guess, _DEEP) - 3, 0, 1)

    def step_to(self, grid: Grid, following: "FrameStats") -> None:
        """Measure the step to the next frame."""
        own, other = self.picture, following.picture
        # Where one has a tracer and the other has none, it would only mislead.
        begins = following.keyframe or following.coded_index < 0 or self.coded_index < 0
        pair = (own, other) if begins or following.lost.any() else (self.traced, following.traced)
        self.flow = grid.settled(grid.estimate(*pair), *pair)
        self.unexplained = grid.energy(grid.warp(other, self.flow) - own)
        self.change = grid.energy(other - own)


def add_variances(grid: Grid, run: Sequence[FrameStats]) -> None:
    """Set each frame's variance."""
    lasting = np.zeros(grid.cells, np.float32)
    if run[0].tracer.any() and not run[0].lost.any():  # from a loss before the run
        lasting += tracing.presence(grid, run[0].tracer) * 100 * CALM
    for index, stats in enumerate(run):
        if index:
            lasting = grid.warp(lasting, -run[index - 1].flow, sharp=False)
        if stats.coded_index >= 0 and stats.reference:
            lasting = lasting * np.minimum(tracing.presence(grid, stats.tracer) / _FADED, 1)
        stats.variance = lasting
        if not stats.lost.any():
            continue
        activity = _activity(run, index) + _IN_OUTAGE * _is_in_outage(run, index)
        added = blur(stats.lost, 1) * activity
        stats.variance = lasting + added
        if _is_anchor(run, index):
            lasting = stats.variance
        # The B pictures just before it were decoded later, and are predicted from it.
        for earlier in reversed(run[:index] if stats.reference else []):
            if 0 <= earlier.coded_index < stats.coded_index:
                break
            earlier.variance = earlier.variance + added / 2


def _starts_scene(frame: Frame, previous: Frame | None) -> bool:
    if not frame.cause or not previous:
        return bool(frame.cause) and frame.index == 0
    return not same_scene(frame, previous, frame.lost)


def _activity(run: Sequence[FrameStats], index: int) -> np.ndarray | float:
    """Return the error variance of concealing a frame, going by the steps around it."""
    if run[index].starts_scene:
        return GUESSWORK
    around = [m for m in run[max(index - 4, 0) : index + 4] if m is not run[-1]]
    steps = [
        m.unexplained + m.change / 8 for m in around if m is run[index - 1] or not m.lost.all()
    ]
    before = run[max(index - 1, 0)]
    return blur(np.median(steps or [before.change], axis=0) + before.unexplained, 3) + CALM


def _is_in_outage(run: Sequence[FrameStats], index: int) -> bool:
    return index >= 2 and all(stats.lost.all() for stats in run[index - 2 : index + 1])


def _is_anchor(run: Sequence[FrameStats], index: int) -> bool:
    """Tell whether a frame's error outlives the next anchor, as a B picture's does not."""
    stats, later = run[index], run[index + 1 : index + 18]
    return stats.reference and not any(0 <= m.coded_index < stats.coded_index for m in later)
