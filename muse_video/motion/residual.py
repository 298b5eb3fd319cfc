"""Continue into a hole what motion compensation fails to explain around it."""

import cv2
import numpy as np

from muse_video.extrapolation.settings import Settings
from muse_video.motion.smoothing import spread

_FADE = 0.25
_STRONG = 8  # on a scale of 255: a weaker residual is mostly noise, and not worth a model
_REACH = 8
_SHARE = 1.0
_MUSE = Settings(12, 2, 0.6, 0.5, 0.7, block=8, support=12, transform=32, reuse=0.2, lowpass=5.0)


def extrapolate(residual: np.ndarray, lost: np.ndarray, peak: float) -> np.ndarray:
    """Return `residual` with its lost samples estimated: smoothly, and by MuSE if it is strong."""
    received = (~lost).astype(np.float32)
    smooth = spread(residual, received, _FADE)
    window = (2 * _REACH + 1,) * 2
    nearby = cv2.blur(received, window)
    strength = cv2.blur(np.abs(residual) * received, window)
    strong = lost & (strength > np.maximum(nearby, 1e-3) * (_STRONG * peak / 255))
    if not strong.any():
        return smooth
    from muse_video.extrapolation import blocks  # Numba is slow to import

    trust = np.where(strong, 0, np.where(lost, blocks.OUTSIDE, 1))
    modelled = blocks.fill_volume(residual[None], trust[None], 0, _MUSE)
    return smooth + strong * np.minimum(2 * _SHARE * nearby, 1) * (modelled - smooth)
