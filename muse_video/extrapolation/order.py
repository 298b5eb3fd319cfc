"""The order in which a large loss is concealed: from the boundary inward, best-supported first."""

import cv2
import numpy as np

from muse_video.extrapolation.compiling import compiled


def waves(trust: np.ndarray, block: int, support: int) -> list[np.ndarray]:
    """Return the (y, x) corners of the damaged blocks, in groups to be concealed in turn.

    No block reads another of its group, so threads can share a group without changing the result.
    `trust` is 0 where lost and positive where received. It covers a whole number of blocks, and a
    frame of `support` around them.
    """
    received = _shares(trust > 0, block, support)
    y, x = np.nonzero(_shares(trust == 0, block, support)[1:-1, 1:-1])
    rows, columns, reach = len(received) - 2, received.shape[1] - 2, -(-support // block)
    ring = cv2.distanceTransform((received == 0).view(np.uint8), cv2.DIST_C, 3)[1:-1, 1:-1]
    around = cv2.blur(received, (3, 3))[1:-1, 1:-1]
    # Breaking ties by a colouring, not in raster order, keeps the groups large.
    colour = y % (reach + 1) * (reach + 1) + x % (reach + 1)
    order = np.lexsort((colour, -np.round(around[y, x] * 9), ring[y, x]))
    blocks = np.column_stack((y[order], x[order]))
    levels = _levels(blocks, np.zeros((rows + 2 * reach, columns + 2 * reach), np.intp), reach)
    by_level = np.argsort(levels, kind="stable")
    return np.split(blocks[by_level] * block, np.flatnonzero(np.diff(levels[by_level])) + 1)


def _shares(mask: np.ndarray, block: int, support: int) -> np.ndarray:
    """Return the share of each block that is set. The frame counts as one more ring of blocks."""
    rows, columns = (np.r_[0, support : size - support + 1 : block, size] for size in mask.shape)
    sums = cv2.integral(mask.view(np.uint8))[np.ix_(rows, columns)]
    return np.diff(np.diff(sums, axis=0), axis=1) / np.outer(np.diff(rows), np.diff(columns))


@compiled
def _levels(blocks: np.ndarray, grid: np.ndarray, reach: int) -> np.ndarray:
    """Give each block a level above that of every earlier block within its reach."""
    levels = np.zeros(len(blocks), np.intp)
    for index in range(len(blocks)):
        y, x = blocks[index, 0], blocks[index, 1]
        for row in range(y, y + 2 * reach + 1):
            for column in range(x, x + 2 * reach + 1):
                levels[index] = max(levels[index], grid[row, column])
        grid[y + reach, x + reach] = levels[index] + 1
    return levels
