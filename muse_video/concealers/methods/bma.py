"""Boundary matching.

W.-M. Lam, A. Reibman and B. Liu, "Recovery of lost or erroneously received motion vectors",
ICASSP 1993. A concealer is given no vectors, so every vector in range is a candidate.
"""

import numpy as np

from muse_video.concealers.matching import BlockMatching


class BoundaryMatching(BlockMatching):
    """Take the block of the previous picture whose edge best continues the surroundings.

    Options:
        search: The largest displacement, in samples.
    """

    name = "bma"

    def __init__(self, *, search: int = 8) -> None:
        super().__init__(search, border=1)

    def template(self, area: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Each sample around the block is compared with the candidate's sample just inside it.
        total, trust = np.zeros_like(area), np.zeros_like(area)
        for sums, trusts, values, weight in (
            (total, trust, area, weights),
            (total.T, trust.T, area.T, weights.T),
        ):
            for outer, inner in ((0, 1), (-1, -2)):
                sums[inner, 1:-1] += (values * weight)[outer, 1:-1]
                trusts[inner, 1:-1] += weight[outer, 1:-1]
        return total / np.maximum(trust, 1e-9), trust
