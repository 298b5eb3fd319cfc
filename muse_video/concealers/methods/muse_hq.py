"""MuSE on very small blocks, favouring low frequencies, and mixed with other estimates.

Small blocks and the frequency weighting follow J. Seiler, M. Jonscher, M. Schoeberl and A. Kaup,
"Resampling images to a regular grid from a non-regular subset of pixel positions using frequency
selective reconstruction", IEEE Transactions on Image Processing 24(11), 2015.
"""

import numpy as np

from muse_video.concealers.contract import concealer
from muse_video.concealers.deep_holes import smooth_inside
from muse_video.concealers.methods.directional import directional
from muse_video.extrapolation.settings import Settings

_DIRECTIONAL_SHARE = 0.28


@concealer("muse-hq")
def muse_hq(
    plane: np.ndarray, lost: np.ndarray, *, block: int = 3, iterations: int = 36
) -> np.ndarray:
    """Fine MuSE and edge-directed interpolation, smooth further in.

    Options:
        block: The side of the blocks that a loss is cut into, up to 18. Larger is faster.
        iterations: How many times basis functions are added to a block's model.
    """
    from muse_video.extrapolation import blocks  # Numba is slow to import

    settings = Settings(
        iterations=iterations,
        functions=2,
        tau=0.6,
        gamma=0.45,
        decay=0.66,
        block=block,
        support=15,
        transform=48,
        reuse=0.4,
        lowpass=5.0,
    )

    def mixed(part: np.ndarray, boundary: np.ndarray) -> np.ndarray:
        detail = (1 - _DIRECTIONAL_SHARE) * blocks.fill(part, boundary, settings)
        detail += _DIRECTIONAL_SHARE * directional(part, boundary)
        return detail

    return smooth_inside(plane, lost, mixed)
