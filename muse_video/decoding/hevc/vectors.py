"""Guess the motion vectors of lost blocks. HEVC predicts later pictures' vectors from them."""

from collections.abc import Sequence

import numpy as np

from muse_video.decoding.tap import Motion

_CONSULTED = 9  # received blocks for each lost one
_REACH = 2  # blocks from the rim, beyond which an earlier picture is the better guide
_FIXED_CAMERA = 0.3  # the share of blocks that stand still
_MOVING = 0.3  # the share of blocks with vectors, in a picture that is worth following
_SPAN = 4  # pictures; any distance serves a stand-in, since the decoder scales vectors by it


def guess(motion: Motion, lost: np.ndarray, earlier: Sequence[Motion]) -> None:
    """Give the `lost` 16x16 blocks the velocities of the rim, or of an `earlier` picture."""
    blocks, known = motion.blocks, ~lost & _has_vectors(motion)
    moving = [other for other in earlier if _has_vectors(other).mean() > _MOVING]
    guide = min(moving, key=lambda other: abs(other.order - motion.order), default=None)
    velocities, far = _velocities(motion), lost.copy()
    if np.count_nonzero(known) >= _CONSULTED:
        velocities[lost], far[lost] = _from_rim(velocities[known], known, lost)
    elif guide:
        velocities[lost] = 0
    else:
        blocks["lists"][lost] = 0  # as in an intra block, which later pictures pass over
        return
    if guide:
        before, usable = _velocities(guide), _has_vectors(guide)
        if np.count_nonzero(both := known & usable) >= _CONSULTED:
            before += np.median((velocities - before)[both], axis=0)
        velocities[far & usable] = before[far & usable]
    if lost[0, 0]:  # the stand-in for a first slice lists no references
        lists = motion.reference_lists
        lists[lists == lists[0]] = lists[-1]
    if not known.any():
        motion.reference_counts[0, 0] = motion.order - _SPAN
    vectors = velocities[lost, None] * (motion.order - motion.reference_counts[0, 0])
    blocks["vectors"][lost] = np.rint(vectors).clip(-(2**15), 2**15 - 1)
    blocks["lists"][lost], blocks["references"][lost] = 1, 0


def _from_rim(
    seen: np.ndarray, known: np.ndarray, lost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each lost block's velocity, and whether it is too far from the rim to rely on."""
    from scipy.spatial import KDTree  # slow to import

    distances, nearest = KDTree(np.argwhere(known)).query(np.argwhere(lost), _CONSULTED)
    # Before a fixed camera, what moves at the rim would drag the background along.
    fixed = np.mean(~seen.any(axis=1)) > _FIXED_CAMERA
    return np.median(seen[nearest], axis=1) * (not fixed), distances[:, 0] > _REACH


def _has_vectors(motion: Motion) -> np.ndarray:
    return np.asarray(motion.blocks["lists"] > 0)


def _velocities(motion: Motion) -> np.ndarray:
    """Return each block's first vector, divided by the number of pictures that it spans."""
    blocks, counts = motion.blocks, motion.reference_counts
    side = (blocks["lists"] == 2).astype(int)
    at = *np.indices(side.shape), side
    references = blocks["references"][at].clip(0, counts.shape[1] - 1)  # an intra block has any
    spans = motion.order - counts[side, references]
    return np.asarray(blocks["vectors"][at] / np.where(spans, spans, 1)[..., None])
