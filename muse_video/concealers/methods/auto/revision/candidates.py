"""The corrections that a frame could take, and the features by which they are weighed.

There are five: the two errors that the keyframe shows, carried back; the keyframe moved to this
frame; the keyframe unmoved; and the last intact frame unmoved. Each is split into three bands.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from muse_video.concealers.methods.auto.revision import network
from muse_video.concealers.methods.auto.revision.frame_stats import FrameStats
from muse_video.concealers.methods.auto.revision.keyframe import KeyframeResidual, stays_inside
from muse_video.concealers.methods.auto.revision.sharpness import lacking_detail, sharpened
from muse_video.frame import Frame, Planes
from muse_video.motion import flow, tracing
from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur, reduce, resize

KINDS, BANDS = 5, 3
_FROM_KEY = 4  # the first kinds, which come from the keyframe
_LEAST_BELIEF = 0.3  # the sum of gains that still is raised to 1
_COARSE = 2.0  # the blur, in downscaled samples, between the two bands on the grid
_TRACED = 0.003  # the presence of the tracer below which a cell is left alone
_BOUND = 25  # times the expected error variance: the energy at which a correction is halved
_BOUND_IN_ONE_SHOT = 225  # more, for a keyframe that shows the same shot


class Link(NamedTuple):
    """How a frame lies to the anchor that the keyframe speaks of."""

    path: np.ndarray  # the flow to it
    features: np.ndarray


def link(
    grid: Grid, stats: FrameStats, anchor: FrameStats, path: np.ndarray, steps: Sequence[int]
) -> Link:
    """`steps` are the frames to the anchor, and those since the last intact frame."""
    own = stats.tracer.astype(np.float32)
    tracer = grid.warp(anchor.tracer.astype(np.float32), path, sharp=False)
    here, there = tracing.presence(grid, own), tracing.presence(grid, tracer)
    shared = grid.local_mean(own * tracer) / tracing.STRENGTH**2
    energies = (
        stats.variance,
        stats.unexplained,
        stats.change,
        20 * flow.strain(path),
        np.square(path) @ np.ones(2, np.float32),
    )
    features = [np.log(energy + 0.05) for energy in energies]
    features += [np.sqrt(here), np.sqrt(there), shared / np.sqrt(here * there + 1e-4), stats.lost]
    features += [np.full(grid.cells, np.log(abs(count) + 1)) for count in steps]
    return Link(path, np.dstack(features).astype(np.float16))


class Candidates:
    """`past` is the last intact frame, if there is one."""

    def __init__(
        self,
        grid: Grid,
        frame: Frame,
        stats: FrameStats,
        link: Link,
        seen: KeyframeResidual,
        past: Frame | None,
    ) -> None:
        self.grid, self._frame, self._stats = grid, frame, stats
        self._link, self._seen, self._past = link, seen, past or frame
        own, self._scale = frame.planes[0].astype(np.float32), np.float32(255 / frame.peak)
        errors = cv2.split(grid.warp(seen.luma, link.path))
        others = (errors[2], seen.key.planes[0], self._past.planes[0])
        self.whole = [*errors[:2], *(other - own for other in others)]
        self.small = [reduce(each, grid.shape) for each in self.whole]
        self.coarse = [blur(each, _COARSE) for each in self.small]

    def features(self) -> np.ndarray:
        """Return an array of (rows, columns, features) for the cells."""
        grid, seen, path, scale = self.grid, self._seen, self._link.path, self._scale
        coarse = [each * scale for each in self.coarse]
        middle = [each * scale - low for each, low in zip(self.small, coarse, strict=True)]
        fine = [
            grid.energy(whole[::3, ::3] * scale) - grid.energy(small * scale)
            for whole, small in zip(self.whole, self.small, strict=True)
        ]
        own = self._stats.picture
        detail = own - blur(own, _COARSE)
        energies = [*(grid.energy(each) for each in (*coarse, *middle, detail)), *fine]
        energies.append(grid.energy(detail + middle[2]))
        layers = [np.log(np.maximum(energy, 0) + 0.05) for energy in energies]
        pairs = [
            (self.small[a] * scale, self.small[b] * scale)
            for a, b in ((0, 1), (0, 2), (2, 3), (3, 4))
        ]
        layers += [self._correlation(*pair) for pair in (*pairs, (detail, middle[0]))]
        layers.append(stays_inside(grid, path, seen.inside))
        layers.append(np.full(grid.cells, self._past is self._frame))
        layers.append(np.full(grid.cells, np.log(len(self.whole[0]) / grid.shape[0])))
        carried = [grid.warp(layer, path, sharp=False) for layer in cv2.split(seen.features)]
        return np.dstack((*layers, *carried, self._link.features)).astype(np.float32)

    def allowed(self) -> np.ndarray:
        """Return 1 for the cells that depend on a loss, and 0 for the others."""
        stats = self._stats
        traced = tracing.presence(self.grid, stats.tracer) > _TRACED
        return (traced | (stats.lost > 0)).astype(np.float32)

    def bounds(self) -> np.ndarray:
        """Return factors of (rows, columns, kinds), small for a correction beyond all likely error.

        So whatever the gains, a cut that went unnoticed cannot turn a small error into a large one.
        """
        energies = np.dstack([self.grid.energy(each * self._scale) for each in self.small])
        bound = np.full(KINDS, _BOUND, np.float32)
        if not self._stats.guessed.any():  # else the expected error is large already
            bound[:_FROM_KEY] += self._seen.same_shot * _BOUND_IN_ONE_SHOT
        return 1 / (1 + energies / (bound * (self._stats.variance[..., None] + 1)))

    def gains(self) -> np.ndarray:
        """Return how much of each correction to take, as (rows, columns, bands, kinds)."""
        gains = network.activations(network.trained(), self.features())[-1]
        limits = self.allowed()[..., None] * self.bounds()
        return self._replacing_guesses(
            gains.reshape(*self.grid.cells, BANDS, KINDS) * limits[:, :, None]
        )

    def applied(self, gains: np.ndarray) -> Planes:
        return [
            self._luma(gains),
            *(self._chroma(n, gains) for n in range(1, len(self._frame.planes))),
        ]

    def _replacing_guesses(self, gains: np.ndarray) -> np.ndarray:
        """Deep in a hole that had no reference, the keyframe's content replaces the blur whole.

        Keeping some of the blur may lower the squared error, but a viewer sees fog.
        """
        depth = self._stats.guessed[..., None, None]
        from_key = gains[..., :_FROM_KEY]
        lacking = 1 / from_key.sum(axis=3, keepdims=True).clip(_LEAST_BELIEF, 1) - 1
        from_key *= 1 + depth * lacking
        gains[..., _FROM_KEY:] *= 1 - depth
        return gains

    def _luma(self, gains: np.ndarray) -> np.ndarray:
        # The fine band is the whole less its part on the grid, so that part's gains make up for it.
        own, fine = self._frame.planes[0], gains[:, :, 2:]
        total = resize(self._on_grid(self.small, self.coarse, gains - fine), own.shape) + own
        for kind, whole in enumerate(self.whole):
            cv2.accumulateProduct(whole, resize(fine[:, :, 0, kind].copy(), own.shape), total)
        picture = self._stats.picture
        sources = [picture + self.small[2] * self._scale]
        growth = lacking_detail(self.grid, reduce(total, self.grid.shape) * self._scale, sources)
        return sharpened(self.grid, total, growth * self.allowed())

    def _chroma(self, index: int, gains: np.ndarray) -> np.ndarray:
        grid, plane = self.grid, self._frame.planes[index]
        errors = cv2.split(grid.warp(self._seen.small[index], self._link.path, sharp=False))
        own, key, past = (
            reduce(frame.planes[index], grid.shape)
            for frame in (self._frame, self._seen.key, self._past)
        )
        small = [*errors[:2], errors[2] - own, key - own, past - own]
        change = self._on_grid(small, [blur(each, _COARSE) for each in small], gains)
        return resize(change, plane.shape) + plane

    def _on_grid(
        self, small: Sequence[np.ndarray], coarse: Sequence[np.ndarray], gains: np.ndarray
    ) -> np.ndarray:
        total = np.zeros(self.grid.shape, np.float32)
        for kind, (each, low) in enumerate(zip(small, coarse, strict=True)):
            total += low * self.grid.enlarge(gains[:, :, 0, kind].copy())
            total += (each - low) * self.grid.enlarge(gains[:, :, 1, kind].copy())
        return total

    def _correlation(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        both = self.grid.local_mean(one * other)
        return both / np.sqrt(self.grid.energy(one) * self.grid.energy(other) + 0.01)
