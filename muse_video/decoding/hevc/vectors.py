"""Guess the motion vectors of lost blocks. HEVC predicts later pictures' vectors from them."""

import numpy as np

from muse_video.decoding.tap import Motion

_CONSULTED = 9  # received blocks for each lost one
_FIXED_CAMERA = 0.3  # the share of blocks that stand still


def guess(motion: Motion, lost: np.ndarray) -> None:
    """Give each `lost` 16x16 block the most typical vectors of the received ones nearest to it."""
    blocks = motion.blocks
    known = ~lost & (blocks["lists"] > 0)
    if np.count_nonzero(known) < _CONSULTED:
        blocks["lists"][lost] = 0  # as in an intra block, which later pictures pass over
        return
    from scipy.spatial import KDTree  # slow to import

    _, nearest = KDTree(np.argwhere(known)).query(np.argwhere(lost), _CONSULTED)
    candidates = blocks[known][nearest]
    vectors = _used_vectors(candidates)
    oddness = np.abs(vectors - np.median(vectors, axis=1, keepdims=True)).sum(axis=(2, 3))
    blocks[lost] = candidates[np.arange(len(candidates)), oddness.argmin(axis=1)]
    if np.mean(~_used_vectors(blocks[known]).any(axis=(1, 2))) > _FIXED_CAMERA:
        blocks["vectors"][lost] = 0  # what moves at the rim would drag the background along
    if lost[0, 0]:  # the stand-in for a first slice lists no references
        lists = motion.reference_lists
        lists[lists == lists[0]] = lists[-1]


def _used_vectors(blocks: np.ndarray) -> np.ndarray:
    """Return each block's two vectors, with zeros for one that it does not use."""
    used = (blocks["lists"][..., None] & (1, 2)) > 0
    return np.asarray(blocks["vectors"] * used[..., None])
