"""Decoder motion-vector estimation.

J. Zhang, J. Arnold and M. Frater, "A cell-loss concealment technique for MPEG-2 coded video",
IEEE Transactions on Circuits and Systems for Video Technology 10(4), 2000.
"""

import numpy as np

from muse_video.concealers.matching import BlockMatching


class MotionVectorEstimation(BlockMatching):
    """Search the previous picture for the samples around a block, and take what they surround.

    Options:
        search: The largest displacement, in samples.
        border: How many lines around the block are matched.
    """

    name = "dmve"

    def __init__(self, *, search: int = 16, border: int = 4) -> None:
        super().__init__(search, border)

    def template(self, area: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return area, weights
