"""Predict the lost part of a frame from coarse motion, where there is no time for more."""

from collections.abc import Sequence

from muse_video.concealers.methods.auto.prediction import hypotheses
from muse_video.concealers.methods.auto.prediction.mixture import Hole, Reference
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.motion import flow
from muse_video.motion.cuts import same_scene
from muse_video.motion.region import Region

_SIDE = 128  # of the picture in which motion is studied
_MARGIN = 16  # of its samples, around the loss
_REFERENCES = 2


def predict_coarsely(frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
    """Move the nearest of the concealed `neighbours` by the mean of the likely motions."""
    nearest, *others = neighbours[:_REFERENCES]
    chosen = [nearest, *(other for other in others if same_scene(nearest.frame, other.frame))]
    region = Region(frame.lost, _MARGIN * flow.reduction(frame.lost.shape, _SIDE))
    grid = region.grid(frame, _SIDE)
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
