"""Frequency Selective Extrapolation: MuSE with one basis function an iteration.

J. Seiler and A. Kaup, "Fast orthogonality deficiency compensation for improved frequency
selective image extrapolation", ICASSP 2008.
"""

import numpy as np

from muse_video.concealers.contract import concealer
from muse_video.extrapolation.settings import Settings


@concealer("fse")
def fse(
    plane: np.ndarray,
    lost: np.ndarray,
    *,
    iterations: int = 200,
    gamma: float = 0.2,
    decay: float = 0.8,
    block: int = 16,
    support: int = 16,
    transform: int = 64,
    reuse: float = 0.1,
    basis: str = "fourier",
    residual: float = 0.0,
    budget: float = 0.0,
) -> np.ndarray:
    """Frequency Selective Extrapolation, with the settings of the MuSE paper.

    Options:
        iterations: How many basis functions are added to a block's model.
        gamma: The share of each projection that is taken.
        decay: How the weight of a sample falls with its distance from the block's centre.
        block: The side of the blocks that a loss is cut into.
        support: The width of the frame around a block that the model is fitted to.
        transform: The side of the transform: a multiple of 16 that holds block and support.
        reuse: The weight of samples that were concealed earlier.
        basis: fourier, or dct, which has no fast kernel.
        residual: Stop at this weighted mean squared error of the model.
        budget: Seconds for a plane; iterations are cut to meet it. 0 is no limit.
    """
    from muse_video.extrapolation import blocks  # Numba is slow to import

    functions, tau = 1, Settings.tau
    settings = Settings(
        iterations, functions, tau, gamma, decay, block, support, transform, reuse, basis, residual
    )
    return blocks.fill(plane, lost, settings, budget=budget)
