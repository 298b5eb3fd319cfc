"""Move another frame onto a damaged one, for a method that works on the stack of them."""

from typing import NamedTuple

import numpy as np

from muse_video.concealers.methods.auto.prediction import hypotheses
from muse_video.concealers.methods.auto.prediction.mixture import Hole, Reference
from muse_video.concealers.methods.auto.prediction.temporal import patched
from muse_video.frame import Frame, Neighbour
from muse_video.motion import flow
from muse_video.motion.region import Region


class Aligned(NamedTuple):
    planes: list[np.ndarray]
    received: np.ndarray  # 0 where the other frame has a hole of its own, up to 1
    mismatch: np.ndarray  # for each cell, on a scale of 255, continued into the hole


def align(frame: Frame, neighbour: Neighbour, region: Region) -> Aligned:
    other = (neighbour if neighbour.concealed else patched(neighbour)).frame
    planes, lost = [region.of(plane) for plane in other.planes], region.of(frame.lost)
    received = (~region.of(other.lost) | neighbour.concealed).astype(np.float32)
    grid = flow.Grid(lost.shape, flow.reduction(frame.lost.shape, flow.DOWNSCALED_SIDE), frame.peak)
    hole = Hole(grid, region.of(frame.planes[0]), lost)
    side = Reference(neighbour.distance, grid.downscale(planes[0]))
    mixture = hypotheses.from_neighbours(hole, [side])
    for _ in range(2 * hole.has_boundary):  # the first round only finds a draft that fits it
        hypotheses.add_from_boundary(mixture)
    moved = [mixture.render([plane]) for plane in planes]
    (motion,) = mixture.flows()
    return Aligned(
        moved, grid.warp(received, motion, sharp=False), hole.mismatch(grid.downscale(moved[0]))
    )
