"""Move another frame onto a damaged one, for a method that works on the stack of them."""

from typing import NamedTuple

import numpy as np

from muse_video.concealers.methods.auto.prediction import hypotheses
from muse_video.concealers.methods.auto.prediction.mixture import Hole, Reference
from muse_video.concealers.methods.auto.prediction.temporal import patched
from muse_video.frame import Frame, Neighbour
from muse_video.motion.region import Region


class Aligned(NamedTuple):
    planes: list[np.ndarray]
    received: np.ndarray  # 0 where the other frame has a hole of its own, up to 1
    mismatch: np.ndarray  # for each cell, on a scale of 255, continued into the hole


def align(frame: Frame, neighbour: Neighbour, region: Region) -> Aligned:
    other = (neighbour if neighbour.concealed else patched(neighbour)).frame
    planes = [region.of(plane) for plane in other.planes]
    received = (~region.of(other.lost) | neighbour.concealed).astype(np.float32)
    grid = region.grid(frame)
    hole = Hole(grid, frame, region)
    side = Reference(neighbour.distance, grid.downscale(planes[0]))
    mixture = hypotheses.from_neighbours(hole, [side])
    for _ in range(2 * hole.has_boundary):  # the first round only finds a draft that fits it
        hypotheses.add_from_boundary(mixture)
    moved = [mixture.render([plane]) for plane in planes]
    (motion,) = mixture.flows()
    return Aligned(
        moved, grid.warp(received, motion, sharp=False), hole.mismatch(grid.downscale(moved[0]))
    )
