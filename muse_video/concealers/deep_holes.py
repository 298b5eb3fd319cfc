"""A spatial method is good at the boundary of a hole. Further in, its waves are stripes."""

from collections.abc import Callable

import cv2
import numpy as np

from muse_video.motion.region import Region
from muse_video.motion.smoothing import spread

_SURE, _REACH = 8, 20  # samples into a hole
_MARGIN = 30  # samples around it that a method may read
_MOSTLY = 0.8  # of the lost samples


def smooth_inside(
    plane: np.ndarray, lost: np.ndarray, method: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Fill the boundary by a method, and fade from that to a smooth fill."""
    filled, region = plane.astype(np.float32), Region(lost, _MARGIN)
    part, lost = region.of(filled), region.of(lost)
    depth = _depth(lost)
    if deep := depth.max() >= _REACH:
        part[...] = spread(part, (~lost).astype(np.float32))
    detail = method(part, lost & (depth < _REACH))
    share = np.clip((_REACH - depth) / (_REACH - _SURE), 0, 1) if deep else 1
    part += share * (detail - part)
    return filled


def is_mostly_deep(lost: np.ndarray) -> bool:
    return bool((_depth(lost) >= _REACH).sum() > _MOSTLY * lost.sum())


def _depth(lost: np.ndarray) -> np.ndarray:
    return cv2.distanceTransform(lost.astype(np.uint8), cv2.DIST_L2, 3)
