"""Correct a damaged run of frames backwards, from the keyframes in it and at its end.

An error made in concealing a reference travels with the stream's vectors until a keyframe, which
shows what the picture should have been. The difference is carried back along the same way. A
keyframe that is itself damaged is first corrected from the next.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from muse_video.concealers.methods.auto.revision import frame_stats
from muse_video.concealers.methods.auto.revision.bridge import Bridge, outage_length
from muse_video.concealers.methods.auto.revision.candidates import Candidates, Link, link
from muse_video.concealers.methods.auto.revision.frame_stats import FrameStats
from muse_video.concealers.methods.auto.revision.keyframe import KeyframeResidual, keyframe_residual
from muse_video.frame import Frame, Planes
from muse_video.motion import tracing
from muse_video.motion.cuts import same_scene
from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur

_LONGEST_SPAN = 8  # frames from an anchor to a keyframe, over which motion can be guessed
_NEVER_CORRECTED = 0.05  # the share of an error that is taken to stay
_SHORTEST_BRIDGE = 3  # frames
_STIFFNESS = 6  # cells


class Revision:
    """Of a run that ends with a keyframe and the frame after it.

    It goes through the frames twice, in order, and keeps few of them: they may come from a file.
    """

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._frames = frames
        self._grid = tracing.grid_of(frames[-1])
        self._history: list[FrameStats] = []
        self._kept: dict[int, Frame] = {}  # the keyframes, their anchors, and the last intact frame
        self._anchors: dict[int, int] = {}  # by keyframe
        self._past: Frame | None = None
        self._links: dict[int, tuple[Link, KeyframeResidual]] = {}
        self._study()
        for key in sorted(self._anchors, reverse=True):
            self._link_back(key)
        self._kept.clear()

    def planes(self) -> Iterator[Planes]:
        """Yield each frame's planes, revised."""
        shares = _lost_shares(self._history)
        index, before = 0, None
        while index < len(self._frames):
            missing = outage_length(shares[index:-1])
            end = index + missing if before and missing >= _SHORTEST_BRIDGE else index
            frame = self._corrected(end, self._frames[end])
            bridge = self._bridge(before, frame, index, end) if before and end > index else None
            if bridge and bridge.is_in_one_scene():
                yield from bridge.planes()
            else:
                yield from (self._corrected(n, self._frames[n]).planes for n in range(index, end))
            yield frame.planes
            index, before = end + 1, frame

    def candidates(self, index: int, frame: Frame) -> Candidates | None:
        if index not in self._links:
            return None
        return Candidates(self._grid, frame, self._history[index], *self._links[index], self._past)

    def _bridge(self, before: Frame, after: Frame, start: int, end: int) -> Bridge:
        leaving = self._grid.carry(self._history[max(start - 2, 0)].flow, -1)
        return Bridge(before, after, end - start, (leaving, self._history[end].flow))

    def _corrected(self, index: int, frame: Frame) -> Frame:
        if not (candidates := self.candidates(index, frame)):
            return frame
        return replace(frame, planes=tuple(candidates.applied(candidates.gains())))

    def _mended(self, index: int) -> tuple[Frame, FrameStats]:
        """Return a keyframe with its holes corrected from the next, and so trusted further."""
        frame, stats = self._kept[index], self._history[index]
        if not (frame.cause and (candidates := self.candidates(index, frame))):
            return frame, stats
        gains = candidates.gains()
        pairs = enumerate(zip(frame.planes, candidates.applied(gains), strict=True))
        planes = tuple(
            np.where(frame.lost_in(n), new.clip(0, frame.peak).round().astype(old.dtype), old)
            for n, (old, new) in pairs
        )
        left = np.clip(1 - gains[:, :, 0].sum(axis=2), _NEVER_CORRECTED, 1)
        stats = replace(stats, lost=stats.lost * left, variance=stats.variance * left**2)
        return replace(frame, planes=planes), stats

    def _study(self) -> None:
        grid, history, is_intact = self._grid, self._history, True
        recent: deque[tuple[int, Frame]] = deque(maxlen=_LONGEST_SPAN)
        for index, frame in enumerate(self._frames):
            # Leading pictures of an open GOP lean on the keyframe, and show little of the error.
            anchors = [(n, each) for n, each in recent if 0 <= each.coded_index < frame.coded_index]
            history.append(FrameStats.of(grid, frame, anchors[-1][1] if anchors else None))
            if index:
                history[-2].step_to(grid, history[-1])
            is_intact &= frame.tracer is None and not frame.cause
            if is_intact:
                self._past = frame
            if frame.keyframe and anchors and index < len(self._frames) - 1:
                self._anchors[index] = anchors[-1][0]
                self._kept |= dict([(index, frame), anchors[-1]])
            if frame.coded_index >= 0:
                recent.append((index, frame))
        frame_stats.add_variances(grid, history)

    def _link_back(self, key: int) -> None:
        """Link the frames between a keyframe and the one before it to what it shows."""
        grid, history, last = self._grid, self._history, self._anchors[key]
        if key - last > _LONGEST_SPAN or not history[last].tracer.any():
            return
        anchor, (true, at_key) = self._kept[last], self._mended(key)
        no_evidence = (history[last].variance > frame_stats.GUESSWORK / 2) | (history[key].lost > 0)
        if not same_scene(anchor, true, no_evidence):
            return
        around = [history[max(last - 1, 0)], *history[last:key], at_key, history[key + 1]]
        seen = keyframe_residual(grid, anchor, true, around)
        if seen is None:
            return
        first = max((other for other in self._anchors if other <= last), default=0)
        since = next((n for n, m in enumerate(history) if m.tracer.any() or m.lost.any()), 0)
        for indices in (range(last, first - 1, -1), range(last + 1, key)):
            path = grid.still()
            for index in indices:
                stats = history[index]
                if index != last:
                    step = stats.flow if index < last else -history[index - 1].flow
                    path = _refined(
                        grid, stats, history[last], step + grid.warp(path, step, sharp=False)
                    )
                if stats.tracer.any() or (stats.lost.any() and stats.variance.any()):
                    steps = last - index, index - since
                    steady = _stiffened(stats, path)
                    self._links[index] = link(grid, stats, history[last], steady, steps), seen


def _lost_shares(history: Sequence[FrameStats]) -> np.ndarray:
    """Count a B picture between two missing ones as missing, since it is made of guesses."""
    shares = np.array([stats.lost.mean() for stats in history])
    for index, stats in enumerate(history):
        later = history[index + 1 : index + _LONGEST_SPAN]
        anchors = [other for other in later if 0 <= other.coded_index < stats.coded_index]
        if index and shares[index - 1] == 1 and anchors and anchors[0].lost.min() == 1:
            shares[index] = 1
    return shares


def _stiffened(stats: FrameStats, path: np.ndarray) -> np.ndarray:
    """A blur shows no motion to check a path by, and its bends would warp what is carried in."""
    return path + (blur(path, _STIFFNESS) - path) * stats.guessed[..., None]


def _refined(grid: Grid, stats: FrameStats, anchor: FrameStats, path: np.ndarray) -> np.ndarray:
    """Take the drift out of a chain of steps, where the tracer still shows it."""
    if not stats.tracer.any():
        return path
    own, other = stats.traced, anchor.traced
    moved = grid.warp(other, path, sharp=False)
    drift = blur(grid.estimate(own, moved), 1)
    better = drift + grid.warp(path, drift, sharp=False)
    before = grid.energy(moved - own)
    after = grid.energy(grid.warp(other, better, sharp=False) - own)
    share = np.clip(4 * (1 - (after + 1) / (before + 1)), 0, 1)
    share *= np.minimum(4 * tracing.presence(grid, stats.tracer), 1)
    return path + (better - path) * share[..., None]
