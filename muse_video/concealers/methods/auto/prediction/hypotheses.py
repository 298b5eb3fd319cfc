"""Ideas about the lost motion: from other pictures, the boundary, and the next picture."""

from collections.abc import Sequence

import numpy as np

from muse_video.concealers.methods.auto.constants import BLENDING
from muse_video.concealers.methods.auto.prediction import backward_vectors, steadiness
from muse_video.concealers.methods.auto.prediction.mixture import Hole, Mixture, Reference
from muse_video.concealers.methods.auto.prediction.steadiness import velocity_between
from muse_video.concealers.methods.bilinear import nearest_in_column
from muse_video.motion.flow import Grid, global_motion_corrected
from muse_video.motion.smoothing import blur, fine_detail, spread

_TRUSTED = 0.2
_AT_REST = 0.001  # downscaled samples a frame
_MOST_FAVOUR = 5  # for a B picture's motion, where it is slower than was expected
_LEAST_PRIOR = 0.001
_SLIGHT = 0.02  # the trust below which the expected motion prevails


def from_neighbours(hole: Hole, references: Sequence[Reference]) -> Mixture:
    """Start a mixture with the motion between other pictures. The nearest comes first."""
    grid = hole.grid
    past, future = ([r for r in references if r.distance * sign > 0] for sign in (-1, 1))
    mixture = Mixture(hole, [side[0] for side in (past, future) if side])
    if past and future:
        pairs = [(past[0], future[0]), (future[0], past[0])]
    else:
        nearest, *others = references
        # Across a long step, motion over a like span is the better guide.
        alike = sorted(others, key=lambda other: abs(other.distance - 2 * nearest.distance))
        chosen = {other.distance: other for other in others[:1] + alike[:1]}
        pairs = [(nearest, other) for other in chosen.values()]
    velocities = [velocity_between(grid, *pair) for pair in pairs]
    if len(mixture.sides) == 1 and (invented := references[0].invented) is not None:
        # Motion into an invented picture is a guess. Going on with it would melt a run of them.
        velocities = [
            velocity * (1 - BLENDING.damping * invented[..., None]) for velocity in velocities
        ]
    for velocity in velocities:
        mixture.add(BLENDING.continued, mixture.steady(velocity))
    mixture.add(BLENDING.still, mixture.steady(grid.still()))
    return mixture


def add_from_boundary(mixture: Mixture) -> list[np.ndarray]:
    """Add the motion of what was received, continued into the hole. Return it as measured."""
    hole, draft, expected = mixture.hole, mixture.draft(), mixture.flows()
    measured = [
        hole.grid.estimate(draft, side.luma, flow)
        for side, flow in zip(mixture.sides, expected, strict=True)
    ]
    mixture.amend(lambda flows: _global_motion_corrected(hole, flows, measured))
    mixture.add(BLENDING.corrected, _corrected(hole, mixture.flows(), measured))
    for rows in _nearest_rows(hole.trust.max(axis=2) > _TRUSTED):
        mixture.add(
            BLENDING.extended, [np.take_along_axis(f, rows[..., None], 0) for f in measured]
        )
    return measured


def add_from_next(
    mixture: Mixture,
    shown: np.ndarray,
    following: Reference,
    measured: Sequence[np.ndarray],
    earliest: Reference,
) -> None:
    """Add the motion that the next coded picture's own vectors gave to the downscaled luma `shown`.

    If that picture lies between the hole and its reference, it is compared with the reference.
    """
    grid, (side,), (flow,) = mixture.hole.grid, mixture.sides, mixture.flows()
    expected = flow / side.distance
    between = following.distance * side.distance > 0
    against = side if between else Reference(0, shown)
    span = against.distance - following.distance
    found = grid.estimate(following.luma, against.luma, expected * span)
    found = grid.settled(found, following.luma, against.luma)
    likeness = _likeness(grid, following.luma, grid.warp(against.luma, found))
    trust = np.sqrt(likeness + 0.1)
    velocity = grid.carry(found / span, following.distance)
    if between and not mixture.hole.has_boundary:
        # Where it shows only the blurred draft, the search finds wild motion that nothing checks.
        trust *= _favour(expected, velocity, BLENDING.speed_noise)
    elif not mixture.hole.has_boundary and earliest.distance != side.distance:
        # A jolt from rest may have come after the lost picture, and a wrong shift would last until
        # the next keyframe. One step at rest is not enough: that may be a repeated frame.
        before = _speed(velocity_between(grid, side, earliest)) + _AT_REST
        velocity /= 1 + (_speed(velocity) / before / BLENDING.jolt) ** 4
    mixture.add(trust * BLENDING.next_picture, mixture.steady(velocity))
    if not between:
        velocity = (velocity + expected) / 2
        mixture.add(trust * BLENDING.averaged, mixture.steady(velocity))
    if measured:
        shifted = _global_motion_corrected(mixture.hole, mixture.steady(velocity), measured)
        mixture.add(trust * BLENDING.next_corrected, _corrected(mixture.hole, shifted, measured))


def add_from_backward_vectors(
    mixture: Mixture, noise: np.ndarray, moved: np.ndarray, distance: float
) -> None:
    """Add the motion from the B picture at `distance` to the hole, whose `noise` it `moved`."""
    grid, (side,), (flow,) = mixture.hole.grid, mixture.sides, mixture.flows()
    expected = flow / side.distance
    vectors, certainty = backward_vectors.read(grid, noise, moved, expected * -distance)
    # An encoder gives a blank area any vector.
    certainty *= np.sqrt(grid.texture(mixture.draft()).max(axis=2))
    known = blur(certainty, 1)
    weighted = blur(vectors / -distance * certainty[..., None], 1) + _SLIGHT * expected
    found = grid.carry(weighted / (known[..., None] + _SLIGHT), distance)
    # Direct prediction cannot tell which of the lost blocks stood still, and moves them too.
    favour = _favour(expected, found, BLENDING.vector_speed_noise)
    trust = grid.warp(known, expected * distance, sharp=False) * favour
    # The vectors cover only the last part of the way from the reference.
    share = min(BLENDING.vector_reach * distance / side.distance, 1)
    velocity = expected + share * (found - expected)
    mixture.add(trust * BLENDING.backward_vectors + _LEAST_PRIOR, mixture.steady(velocity))


def fade_unsteady(mixture: Mixture, references: Sequence[Reference]) -> None:
    """Shorten motion that nothing has checked, unless it has been steady."""
    grid, span = mixture.hole.grid, abs(references[0].distance)
    lifetime = steadiness.lifetime(grid, references, velocity_between(grid, *references[:2]))
    share = steadiness.travelled(span, lifetime) / span
    mixture.amend(lambda flows: [flow * share for flow in flows])


def _favour(expected: np.ndarray, velocity: np.ndarray, noise: float) -> np.ndarray:
    """Return a factor above 1 where motion is slower than expected, and below where faster."""
    usual, own = (blur(np.linalg.norm(each, axis=2), 2) + noise for each in (expected, velocity))
    return np.minimum((usual / own) ** 2, _MOST_FAVOUR)


def _speed(velocity: np.ndarray) -> float:
    return float(np.linalg.norm(velocity, axis=2).mean())


def _global_motion_corrected(
    hole: Hole, expected: Sequence[np.ndarray], measured: Sequence[np.ndarray]
) -> list[np.ndarray]:
    return [
        global_motion_corrected(*pair, hole.trust) for pair in zip(expected, measured, strict=True)
    ]


def _corrected(
    hole: Hole, expected: Sequence[np.ndarray], measured: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Keep the shape of the `expected` flows, and bend them to meet the boundary."""
    pairs = zip(expected, measured, strict=True)
    return [flow + spread(seen - flow, hole.trust, BLENDING.motion_fade) for flow, seen in pairs]


def _nearest_rows(usable: np.ndarray) -> list[np.ndarray]:
    """Return each cell's nearest usable row above, and below. One stands in for the other."""
    count = len(usable)
    rows = np.arange(count)[:, None]
    above, below = nearest_in_column(~usable)
    first = np.where(above >= 0, above, np.where(below < count, below, rows))
    second = np.where(below < count, below, first)
    return [first] if np.array_equal(first, second) else [first, second]


def _likeness(grid: Grid, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return how well the fine detail of two pictures correlates, from 0 to 1."""
    # The floor makes two blank areas alike.
    both, first, second = grid.moments(fine_detail(one), fine_detail(other), 1.5) + 0.25
    return np.clip(both / np.sqrt(first * second), 0, 1)
