"""Continue into a hole what motion compensation fails to explain around it."""

import cv2
import numpy as np

from muse_video.concealers.methods.auto.constants import BLENDING
from muse_video.extrapolation.settings import Settings
from muse_video.frame import Frame
from muse_video.motion.region import Region
from muse_video.motion.smoothing import spread

_STRONG = 8  # on a scale of 255: a weaker residual is mostly noise, and not worth a model
_WINDOW = 17, 17  # around a lost sample, in which the residual's strength is measured
_REACH = 128  # samples from the boundary, beyond which next to nothing is left
_LARGEST_MODELLED = 600_000  # in a larger picture, the band that MuSE improves is too thin to pay
_MUSE = Settings(12, 2, 0.6, 0.5, 0.7, block=8, support=12, transform=32, reuse=0.2, lowpass=5.0)


def add_to(prediction: np.ndarray, frame: Frame, index: int, within: Region) -> None:
    """Correct a plane's prediction in place: smoothly, and by MuSE where its error is strong."""
    plane, lost = within.of(frame.planes[index]), within.of(frame.lost_in(index))
    boundary = lost & cv2.dilate((~lost).view(np.uint8), None).view(bool)
    if not boundary.any():
        return
    region = Region(boundary, _REACH)
    prediction, lost = region.of(prediction), region.of(lost)
    residual, received = region.of(plane) - prediction, (~lost).astype(np.float32)
    smooth = spread(residual, received, BLENDING.residual_fade)
    prediction += smooth
    if frame.lost.size > _LARGEST_MODELLED:
        return
    nearby, strength = (cv2.blur(x, _WINDOW) for x in (received, np.abs(residual) * received))
    strong = lost & (strength > (nearby + 1e-3) * (_STRONG * frame.peak / 255))
    if strong.any():
        from muse_video.extrapolation import blocks  # Numba is slow to import

        trust = received + (lost & ~strong) * np.float32(blocks.OUTSIDE)
        modelled = blocks.fill_volume(residual[None], trust[None], 0, _MUSE)
        prediction[strong] += np.minimum(2 * nearby[strong], 1) * (
            modelled[strong] - smooth[strong]
        )
