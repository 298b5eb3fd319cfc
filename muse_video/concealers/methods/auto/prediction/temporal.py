"""Predict the lost part of a frame from other frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from muse_video.concealers.methods.auto.prediction import backward_vectors, hypotheses, steadiness
from muse_video.concealers.methods.auto.prediction.interlace import is_combed, rendered
from muse_video.concealers.methods.auto.prediction.mixture import Hole, Mixture, Reference
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.motion import flow
from muse_video.motion.cuts import same_scene
from muse_video.motion.region import Region
from muse_video.motion.smoothing import blur, resize, spread

_MARGIN = 48  # downscaled samples around the loss: its boundary, and where its content comes from
_VEIL = 8  # a blur that leaves no detail
_ADJACENT = 1.5  # frames; a reference that is further away leaves room for a B picture
_MOST_LOST = 0.5  # of a next picture that is still worth consulting
_SHARED_LOSS = 0.05  # of the frame's loss, that a neighbour may lack too

_COARSE_SIDE = 128  # of the picture in which coarse motion is studied
_COARSE_MARGIN = 16  # of its samples, around the loss
_COARSE_REFERENCES = 2


def usable(frame: Frame, neighbours: Sequence[Neighbour]) -> list[Neighbour]:
    """Return the neighbours that show the frame's scene and its lost part, nearest first."""
    kept: list[Neighbour] = []
    if frame.lost.all():  # then the first decides the scene, and a later keyframe may start another
        neighbours = sorted(neighbours, key=lambda n: n.distance > 0 and n.frame.keyframe)
    for neighbour in neighbours:
        if not neighbour.concealed:
            if (neighbour.frame.lost & frame.lost).sum() > _SHARED_LOSS * frame.lost.sum():
                continue
            neighbour = patched(neighbour)
        chain = [n for n in kept if n.distance * neighbour.distance > 0 or frame.lost.all()]
        closest = min(chain, key=lambda n: abs(n.distance - neighbour.distance), default=None)
        judge, unseen = (closest.frame, None) if closest else (frame, frame.lost)
        if same_scene(judge, neighbour.frame, unseen):
            kept.append(neighbour)
    by_distance = {n.distance: n for n in kept}  # two frames with one timestamp show no speed
    return sorted(by_distance.values(), key=lambda n: (abs(n.distance), n.distance))


def patched(neighbour: Neighbour) -> Neighbour:
    """Cover a neighbour's own holes, whose edges would mislead the motion search."""
    frame = neighbour.frame
    planes = tuple(
        spread(plane.astype(np.float32), (~frame.lost_in(n)).astype(np.float32))
        for n, plane in enumerate(frame.planes)
    )
    return replace(neighbour, frame=replace(frame, planes=planes))


def region_of(frame: Frame, limits: Sequence[slice] | None = None) -> Region:
    margin = _MARGIN * flow.reduction(frame.lost.shape, flow.DOWNSCALED_SIDE)
    return Region(frame.lost, margin, limits)


def predict(frame: Frame, neighbours: Sequence[Neighbour], region: Region) -> list[np.ndarray]:
    """Return each plane's region as the `usable` neighbours predict it, received samples too."""
    grid = region.grid(frame)
    hole = Hole(grid, frame, region)
    planes = {n.distance: [region.of(plane) for plane in n.frame.planes] for n in neighbours}
    references = [Reference(distance, grid.downscale(own[0])) for distance, own in planes.items()]
    if len(neighbours) > 1:
        first, second = (region.of(n.frame.lost) for n in neighbours[:2])
        references[0] = references[0]._replace(invented=grid.shrink(first & second))
    mixture = hypotheses.from_neighbours(hole, references)
    measured = hypotheses.add_from_boundary(mixture) if hole.has_boundary else []
    if len(mixture.sides) == 1:
        distance = mixture.sides[0].distance
        luma = planes[distance][0]
        has_next = _consult_next(frame, region, mixture, luma, references[-1], measured)
        if not (has_next or hole.has_boundary) and len(references) >= steadiness.PICTURES:
            hypotheses.fade_unsteady(mixture, references)
    by_plane = list(zip(*(planes[side.distance] for side in mixture.sides), strict=True))
    return rendered(mixture.render, by_plane, is_combed(neighbours[0].frame))


def predict_coarsely(frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
    """Where time is short, move the nearest concealed neighbours by the mean likely motion."""
    nearest, *others = neighbours[:_COARSE_REFERENCES]
    chosen = [nearest, *(other for other in others if same_scene(nearest.frame, other.frame))]
    region = Region(frame.lost, _COARSE_MARGIN * flow.reduction(frame.lost.shape, _COARSE_SIDE))
    grid = region.grid(frame, _COARSE_SIDE)
    hole = Hole(grid, frame, region)
    planes = {n.distance: [region.of(plane) for plane in n.frame.planes] for n in chosen}
    references = [Reference(distance, grid.downscale(own[0])) for distance, own in planes.items()]
    mixture = hypotheses.from_neighbours(hole, references)
    if hole.has_boundary:
        hypotheses.add_from_boundary(mixture)
    by_plane = zip(*(planes[side.distance] for side in mixture.sides), strict=True)
    return region.pasted(
        frame.planes, [mixture.render_sharp(each) for each in by_plane], frame.peak
    )


def _consult_next(
    frame: Frame,
    region: Region,
    mixture: Mixture,
    reference: np.ndarray,
    earliest: Reference,
    measured: Sequence[np.ndarray],
) -> bool:
    """Add what the next coded picture shows of the motion, and tell whether it could."""
    grid, (side,), (motion,) = mixture.hole.grid, mixture.sides, mixture.flows()
    draft = mixture.draft()
    if expects_b := -side.distance > _ADJACENT:
        # A B picture is predicted from both sides. Veiling this one lets the other show.
        luma = resize(blur(draft, _VEIL), reference.shape) * (frame.peak / 255)
    else:
        luma = grid.warp(reference, motion, sharp=False)
    ahead = _previewed(frame, region, luma)
    if ahead is None or ahead.frame.keyframe or region.of(ahead.frame.lost).mean() > _MOST_LOST:
        return False
    if expects_b and ahead.distance > 0:  # it has only the veil to show
        return False
    expected = grid.warp(draft, motion * (-ahead.distance / side.distance))
    following = Hole(grid, ahead.frame, region)
    hypotheses.add_from_next(
        mixture,
        mixture.hole.filled(grid.downscale(luma)),
        Reference(ahead.distance, following.filled(expected)),
        measured,
        earliest,
    )
    if expects_b and not mixture.hole.has_boundary:  # a boundary tells nearly as much, at less cost
        noise = backward_vectors.noise(grid)
        added = resize(noise, luma.shape) * (frame.peak / 255)
        if noisy := _previewed(frame, region, luma + added):
            moved = grid.downscale(region.of(noisy.frame.planes[0])) - following.luma
            hypotheses.add_from_backward_vectors(mixture, noise, moved, ahead.distance)
    return True


def _previewed(frame: Frame, region: Region, luma: np.ndarray) -> Neighbour | None:
    return frame.preview([*region.pasted(frame.planes[:1], [luma], frame.peak), *frame.planes[1:]])
