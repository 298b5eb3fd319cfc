"""Continue the motion through a run of missing pictures.

Each is made from the last received picture by one sharp warp, so that no guess blurs the next.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from muse_video.concealers.methods.auto.constants import BLENDING
from muse_video.concealers.methods.auto.prediction import steadiness
from muse_video.concealers.methods.auto.prediction.interlace import is_combed, rendered
from muse_video.concealers.methods.auto.prediction.mixture import Reference
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.motion.cuts import same_scene
from muse_video.motion.region import Region, inside_bars

_LONGEST = 16  # frames of motion; beyond them, too much of the picture would be its smeared edge
_STOPPED = 0.001  # of the first speed


class Outage:
    """`received` are the pictures before it, nearest first, as seen from its `frame`."""

    def __init__(self, frame: Frame, received: Sequence[Neighbour]) -> None:
        last = received[0]
        self._source = replace(last.frame, planes=tuple(map(np.copy, last.frame.planes)))
        self._start = self._newest = frame.index + last.distance
        self._is_combed = is_combed(last.frame)
        self._region = region = Region(frame.lost, 0, inside_bars(last.frame))
        self._grid = grid = region.grid(frame)
        references = [
            Reference(each.distance - last.distance, self._luma(each.frame.planes))
            for each in received[: steadiness.PICTURES]
        ]
        recent, longer = (
            steadiness.velocity_between(grid, references[0], other) for other in references[1:]
        )
        self._velocity = (recent + longer) / 2
        self._lifetime = steadiness.lifetime(grid, references, recent)

    def goes_on_after(self, neighbour: Neighbour) -> bool:
        is_alike = neighbour.frame.lost.shape == self._source.lost.shape
        return is_alike and neighbour.frame.index == self._newest

    def advance_to(self, frame: Frame, previous: Frame) -> Planes:
        before, elapsed = self._newest - self._start, frame.index - self._start
        self._newest = frame.index
        steps = self._steps(elapsed)
        if before > _LONGEST and steps - self._steps(before) < _STOPPED:
            return previous.planes
        leaving = self._grid.carry(self._velocity, -steps)
        draft = self._moved(leaving * steps)
        ahead = frame.preview(draft) if elapsed <= _LONGEST else None
        if not ahead or ahead.distance < 0 or ahead.frame.keyframe or ahead.frame.lost.any():
            return draft
        if not same_scene(replace(frame, planes=tuple(draft)), ahead.frame):
            return draft
        confirmed = self._confirmed(leaving, draft, ahead, elapsed)
        # Steady motion is surer than the preview, whose vectors may be predicted from lost ones.
        sureness = math.exp(-elapsed / max(self._lifetime, 1e-6))
        return self._moved(confirmed + (leaving * steps - confirmed) * sureness)

    def _steps(self, elapsed: float) -> float:
        return min(steadiness.travelled(elapsed, self._lifetime), _LONGEST)

    def _confirmed(
        self, leaving: np.ndarray, draft: Planes, ahead: Neighbour, elapsed: float
    ) -> np.ndarray:
        """Return the whole displacement. Motion that ends as it began is taken to have held."""
        grid, shown = self._grid, Reference(0, self._luma(draft))
        following = Reference(ahead.distance, self._luma(ahead.frame.planes))
        arriving = steadiness.velocity_between(grid, shown, following)
        leaving = leaving * min(self._lifetime, 1) ** 0.5  # erratic motion says little
        mean = (leaving + arriving) / 2
        agreement = steadiness.energy_ratio(mean, arriving - leaving, grid.texture(shown.luma))
        lifetime = BLENDING.confirmed_lifetime * agreement * elapsed**0.5
        return np.asarray(mean * steadiness.travelled(elapsed, lifetime))

    def _luma(self, planes: Planes) -> np.ndarray:
        return self._grid.downscale(self._region.of(planes[0]))

    def _moved(self, displacement: np.ndarray) -> Planes:
        source, region, warp = self._source, self._region, self._grid.warp
        by_plane = [[region.of(plane)] for plane in source.planes]
        moved = rendered(lambda sides: warp(sides[0], -displacement), by_plane, self._is_combed)
        return region.pasted(source.planes, moved, source.peak)
