"""Choose what to crop, from the sizes in common use and from how encoders pad a picture."""

import numpy as np

from muse_video.frame import MACROBLOCK

_ALWAYS = {1088: 1080, 368: 360}  # hardly any video is shown in these coded sizes
_IF_PADDED = {
    -(-side // MACROBLOCK) * MACROBLOCK: side
    for side in (180, 270, 426, 540, 568, 600, 750, 828, 854, 900, 1050, 1170, 1366, 2340)
}
_FLAT, _ABRUPT = 0.5, 4  # times the detail just inside the picture


def shown_size(luma: np.ndarray) -> tuple[int, int]:
    """Return the width and the height of a decoded frame, without its padding."""
    return _shown_rows(luma.T), _shown_rows(luma)


def is_in_doubt(coded_size: tuple[int, int]) -> bool:
    return any(side in _ALWAYS or side in _IF_PADDED for side in coded_size)


def _shown_rows(luma: np.ndarray) -> int:
    coded = len(luma)
    if not (shown := _IF_PADDED.get(coded)):
        return _ALWAYS.get(coded, coded)
    # Padding repeats the last row, or has nothing to do with it.
    steps = np.abs(np.diff(luma[shown - MACROBLOCK :].astype(np.float32), axis=0)).mean(axis=1)
    inside, edge, padding = steps[: MACROBLOCK - 1], steps[MACROBLOCK - 1], steps[MACROBLOCK:]
    is_padded = np.median(padding) < _FLAT * np.median(inside) or edge > _ABRUPT * inside.max() + 2
    return shown if is_padded else coded
