"""M. Bertalmio, A. Bertozzi and G. Sapiro, "Navier-Stokes, fluid dynamics, and image and video
inpainting", CVPR 2001.
"""

import cv2
import numpy as np

from muse_video.concealers.contract import concealer
from muse_video.concealers.methods.telea import inpaint


@concealer("navier-stokes")
def navier_stokes(plane: np.ndarray, lost: np.ndarray, *, radius: int = 3) -> np.ndarray:
    """OpenCV's inpainting along lines of equal brightness.

    Options:
        radius: How far around a sample its value is drawn from.
    """
    return inpaint(plane, lost, radius, cv2.INPAINT_NS)
