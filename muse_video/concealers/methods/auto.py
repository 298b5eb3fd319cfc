"""The default concealer. docs/algorithms.md describes it."""

from collections.abc import Sequence

import numpy as np

from muse_video.concealers.contract import Concealer
from muse_video.errors import MuseVideoError
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.motion import revision, temporal
from muse_video.motion.smoothing import spread

_RESIDUAL_FADE = 0.25


class Auto(Concealer):
    """Blend several kinds of motion compensation, use MuSE where they fail, then look back.

    Options:
        lookahead: How many frames before a keyframe it may correct. 0 holds none back.
    """

    name = "auto"
    past = 5
    future = 1

    def __init__(self, *, lookahead: int = 120) -> None:
        if lookahead < 0:
            raise MuseVideoError("lookahead must not be negative")
        self.lookahead = lookahead

    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        references = temporal.usable(frame, [n for n in neighbours if n.concealed])
        if not references:
            return [
                spread(p.astype(np.float32), (~frame.lost_in(i)).astype(np.float32))
                for i, p in enumerate(frame.planes)
            ]
        region = temporal.region_of(frame)
        parts = temporal.predict(frame, references, region)
        for index, part in enumerate(parts):
            received = ~region.of(frame.lost_in(index))
            if received.any():
                residual = region.of(frame.planes[index]) - part
                part += spread(residual, received.astype(np.float32), _RESIDUAL_FADE)
        return region.pasted(frame.planes, parts, frame.peak)

    def revise(self, frames: Sequence[Frame]) -> Sequence[Planes]:
        return revision.revise(frames)
