"""Hypotheses about the motion in a hole, weighed against each other cell by cell."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from muse_video.concealers.methods.auto.constants import BLENDING
from muse_video.frame import Frame
from muse_video.motion.flow import Grid, strain
from muse_video.motion.region import Region
from muse_video.motion.smoothing import blur, reduce, resize, spread

_BOUNDARY_BLUR = 1.0
_SIDES_BLUR = 1.5
_NEGLIGIBLE = 0.05  # the weight of a hypothesis that is not worth rendering
_CLEAR = 2  # cells from the hole at which motion can be measured


class Reference(NamedTuple):
    distance: float  # in frames
    luma: np.ndarray
    invented: np.ndarray | None = None  # the share of each cell that was itself concealed


class Hole:
    """The downscaled luma of a damaged picture, and how each of its cells lies to the loss."""

    def __init__(self, grid: Grid, frame: Frame, region: Region) -> None:
        self.grid, self.luma = grid, grid.downscale(region.of(frame.planes[0]))
        self._lost = resize(region.of(frame.lost).astype(np.float32), grid.shape) > 0
        self._received = (~self._lost).astype(np.float32)
        self._known = grid.shrink(self._received)
        self.has_boundary = bool(self._known.any())
        self.touched = self._known < 1
        self.depth = _distance(self._known == 0)
        # Sky shows no motion, so flow that is measured there must not be continued into the hole.
        self.trust = grid.texture(self.luma) * (_distance(~self.touched) >= _CLEAR)[..., None]

    def filled(self, draft: np.ndarray) -> np.ndarray:
        return np.where(self._lost, draft, self.luma)

    def mismatch(self, prediction: np.ndarray) -> np.ndarray:
        """Return a prediction's error on the received samples, continued into the hole."""
        error = self.grid.shrink(cv2.absdiff(prediction, self.luma) * self._received)
        known = blur(self._known, _BOUNDARY_BLUR)
        return spread(blur(error, _BOUNDARY_BLUR) / np.maximum(known, 1e-6), known)


class _Hypothesis(NamedTuple):
    prior: float | np.ndarray
    flows: Sequence[np.ndarray]  # one to each side
    prediction: np.ndarray
    score: np.ndarray  # the logarithm of its weight


class Mixture:
    """Predicts a hole from its `sides`: the nearest reference in the past, the future, or both."""

    def __init__(self, hole: Hole, sides: Sequence[Reference]) -> None:
        self.hole, self.sides = hole, sides
        nearness = [1 / abs(side.distance) for side in sides]
        self._shares = [share / sum(nearness) for share in nearness]
        self._hypotheses: list[_Hypothesis] = []

    def add(self, prior: float | np.ndarray, flows: Sequence[np.ndarray]) -> None:
        hole, grid = self.hole, self.hole.grid
        moved = [grid.warp(s.luma, flow) for s, flow in zip(self.sides, flows, strict=True)]
        prediction = _weighted_sum(self._shares, moved)
        score = np.log(np.broadcast_to(prior, grid.cells), dtype=np.float32)
        score -= BLENDING.strain_power * np.log(strain(flows[0]) + BLENDING.strain_noise)
        if hole.has_boundary:
            power = BLENDING.boundary_power / (1 + hole.depth / BLENDING.boundary_reach)
            score -= power * np.log(hole.mismatch(prediction) + BLENDING.boundary_noise)
        if len(moved) == 2:
            disagreement = grid.local_mean(cv2.absdiff(*moved), _SIDES_BLUR)
            score -= BLENDING.sides_power * np.log(disagreement + BLENDING.sides_noise)
        self._hypotheses.append(_Hypothesis(prior, flows, prediction, score))

    def amend(self, change: Callable[[Sequence[np.ndarray]], Sequence[np.ndarray]]) -> None:
        """Change the flows of every hypothesis, and weigh it again."""
        earlier, self._hypotheses = self._hypotheses, []
        for hypothesis in earlier:
            self.add(hypothesis.prior, change(hypothesis.flows))

    def steady(self, velocity: np.ndarray) -> list[np.ndarray]:
        """Return the flows of a motion that does not change."""
        return [velocity * side.distance for side in self.sides]

    def draft(self) -> np.ndarray:
        """Return the downscaled luma with its hole filled."""
        weights = [resize(weight, self.hole.grid.shape) for weight in self._weights()]
        return self.hole.filled(_weighted_sum(weights, [h.prediction for h in self._hypotheses]))

    def flows(self) -> list[np.ndarray]:
        """Return the mean flow to each side."""
        weights = list(self._weights()[..., None])
        by_side = zip(*(h.flows for h in self._hypotheses), strict=True)
        return [_weighted_sum(weights, flows) for flows in by_side]

    def render(self, planes: Sequence[np.ndarray]) -> np.ndarray:
        """Predict a plane from each side's."""
        grid, weights, shape = self.hole.grid, self._weights(), planes[0].shape
        if shape[0] < 1.5 * grid.shape[0]:
            return self._blend([plane.astype(np.float32) for plane in planes], weights)
        # Blending is dear, so detail that is finer than the grid follows the mean motion alone.
        total = self.render_sharp(planes)
        total -= resize(reduce(total, grid.shape), shape)
        total *= resize(1 / (1 + (self._doubt(weights) / BLENDING.detail_doubt) ** 2), shape)
        total += resize(self._blend([reduce(p, grid.shape) for p in planes], weights), shape)
        return total

    def render_sharp(self, planes: Sequence[np.ndarray]) -> np.ndarray:
        """Predict a plane by the mean motion alone, which blurs nothing."""
        total = np.zeros(planes[0].shape, np.float32)
        for share, plane, flow in zip(self._shares, planes, self.flows(), strict=True):
            total += np.multiply(self.hole.grid.warp(plane, flow), share, dtype=np.float32)
        return total

    def _blend(self, planes: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
        grid, total = self.hole.grid, np.zeros_like(planes[0])
        weights = weights * (weights[:, self.hole.touched].max(axis=1) > _NEGLIGIBLE)[:, None, None]
        for weight, hypothesis in zip(weights / weights.sum(axis=0), self._hypotheses, strict=True):
            if not weight.any():
                continue
            for share, plane, flow in zip(self._shares, planes, hypothesis.flows, strict=True):
                moved = grid.warp(plane, flow)
                cv2.accumulateProduct(moved, resize(weight * share, total.shape), total)
        return total

    def _weights(self) -> np.ndarray:
        scores = np.array([h.score for h in self._hypotheses])
        weights = np.exp(scores - scores.max(axis=0)) + np.float32(1e-9)
        return weights / weights.sum(axis=0)

    def _doubt(self, weights: np.ndarray) -> np.ndarray:
        mean = self.flows()[0]
        misses = [np.hypot(*np.moveaxis(h.flows[0] - mean, 2, 0)) for h in self._hypotheses]
        return blur(_weighted_sum(list(weights), misses), 1.5)


def _weighted_sum(
    weights: Sequence[float] | Sequence[np.ndarray], images: Sequence[np.ndarray]
) -> np.ndarray:
    total = weights[0] * images[0]
    for weight, image in zip(weights[1:], images[1:], strict=True):
        total += weight * image
    return total


def _distance(mask: np.ndarray) -> np.ndarray:
    """Return how far each cell of a mask is from the nearest one outside it."""
    return np.minimum(cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, 3), 1e3)
