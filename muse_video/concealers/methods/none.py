"""No concealment."""

from collections.abc import Sequence

from muse_video.concealers.contract import Concealer
from muse_video.frame import Frame, Neighbour, Planes


class ShowHoles(Concealer):
    """Leave the holes grey."""

    name = "none"

    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        return frame.planes
