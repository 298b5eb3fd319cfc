"""A small synthetic frame, for trying a concealer without a file."""

from typing import Any

import numpy as np

from muse_video.frame import Frame

_ODD = 53, 71  # no multiple of a block


def drifting_waves(
    time: int,
    dtype: type = np.uint8,
    peak: float = 255,
    lost: Any = np.s_[:0],
    shape: tuple[int, int] = _ODD,
) -> Frame:
    """Return a 4:2:0 frame in which the samples at the index `lost` are marked."""
    rows, columns = np.indices(shape)
    luma = 0.5 + 0.2 * np.sin((columns + time) / 4 + rows / 7) + 0.2 * np.cos(rows / 3)
    planes = luma, 1 - luma[::2, ::2], luma[::2, ::2] / 2
    mask = np.zeros(shape, bool)
    mask[lost] = True
    return Frame(tuple((plane * peak).astype(dtype) for plane in planes), mask, peak)
