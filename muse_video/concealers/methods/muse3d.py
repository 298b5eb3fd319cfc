"""The MuSE paper's extension to video: one model for a stack of motion-compensated pictures.

The alignment follows J. Seiler and A. Kaup, "Motion compensated frequency selective extrapolation
for error concealment in video coding", EUSIPCO 2008.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from muse_video.concealers.contract import Concealer
from muse_video.concealers.methods.auto.prediction import hypotheses, temporal
from muse_video.concealers.methods.auto.prediction.mixture import Hole, Reference
from muse_video.concealers.methods.muse import muse
from muse_video.errors import MuseVideoError
from muse_video.extrapolation.settings import Settings
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.motion.region import Region
from muse_video.motion.smoothing import resize

_MAX_PICTURES = 4
_TOLERATED = 6.0  # the mismatch at which a picture's weight has halved


class Muse3D(Concealer):
    """MuSE over a motion-compensated volume of neighbouring pictures.

    Options:
        past: How many earlier pictures are in the volume.
        future: How many later ones.
        iterations: How many times basis functions are added to a block's model.
        functions: The most basis functions that one iteration adds.
        tau: A function is selected if it explains this share of what the best one does.
        gamma: The share of each projection that is taken.
        decay: How the weight of a sample falls with its distance from the block's centre.
    """

    name = "muse3d"
    fallback = "muse"

    def __init__(
        self,
        *,
        past: int = 2,
        future: int = 2,
        iterations: int = 100,
        functions: int = 5,
        tau: float = 0.5,
        gamma: float = 0.6,
        decay: float = 0.8,
    ) -> None:
        if not (0 <= past <= _MAX_PICTURES and 0 <= future <= _MAX_PICTURES):
            raise MuseVideoError(f"past and future must be from 0 to {_MAX_PICTURES}")
        self.past, self.future = past, future
        self._settings = Settings(
            iterations, functions, tau, gamma, decay, block=8, support=8, transform=32, lowpass=1.0
        )

    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        from muse_video.extrapolation import blocks  # Numba is slow to import

        if not neighbours:
            return [muse(plane, frame.lost_in(n)) for n, plane in enumerate(frame.planes)]
        region = temporal.region_of(frame)
        others = [_align(frame, n, region) for n in sorted(neighbours, key=lambda n: n.distance)]
        layer = sum(neighbour.distance < 0 for neighbour in neighbours)
        weights = [
            o.received / (1 + (resize(o.mismatch, o.received.shape) / _TOLERATED) ** 2)
            for o in others
        ]
        parts = []
        for index, plane in enumerate(map(region.of, frame.planes)):
            volume = [other.planes[index] for other in others]
            trust = [resize(weight, plane.shape) for weight in weights]
            volume.insert(layer, plane)
            trust.insert(layer, ~region.of(frame.lost_in(index)))
            parts.append(
                blocks.fill_volume(np.array(volume), np.array(trust), layer, self._settings)
            )
        return region.pasted(frame.planes, parts, frame.peak)


class _Aligned(NamedTuple):
    planes: list[np.ndarray]
    received: np.ndarray  # 0 where the other frame has a hole of its own, up to 1
    mismatch: np.ndarray  # for each cell, on a scale of 255, continued into the hole


def _align(frame: Frame, neighbour: Neighbour, region: Region) -> _Aligned:
    """Move another frame onto the damaged one."""
    other = (neighbour if neighbour.concealed else temporal.patched(neighbour)).frame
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
    return _Aligned(
        moved, grid.warp(received, motion, sharp=False), hole.mismatch(grid.downscale(moved[0]))
    )
