"""Guess the motion vectors of lost blocks. HEVC predicts later pictures' vectors from them."""

from collections import deque
from collections.abc import Sequence

import av
import numpy as np

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.hevc.decoder_frame import StoredMotion, stored_motion
from muse_video.support.libav import context_address

_GUIDES = 3  # recent references whose motion may stand in for lost vectors
_CONSULTED = 9  # received blocks for each lost one
_REACH = 2  # blocks from the boundary, beyond which an earlier picture is the better guide
_FIXED_CAMERA = 0.3  # the share of blocks that stand still
_MOVING = 0.3  # the share of blocks with vectors, in a picture that is worth following
_SPAN = 4  # pictures; any distance serves a stand-in, since the decoder scales vectors by it


class HevcVectors:
    def __init__(self, context: av.CodecContext) -> None:
        self._context = context_address(context)
        self._guides: deque[tuple[int, tuple[int, ...]]] = deque(maxlen=_GUIDES)

    def conceal(
        self, unit: AccessUnit, frame: int, shape: tuple[int, ...], lost: np.ndarray
    ) -> None:
        if not (unit.is_reference and unit.header.sps.sps_temporal_mvp_enabled_flag):
            return
        own = stored_motion(self._context, frame, shape) if lost.any() else None
        if own and own.blocks.shape == lost.shape:
            alike = [guide for guide, size in self._guides if size == shape]
            guides = [] if _was_keyframe(unit) else alike
            earlier = [stored_motion(self._context, guide, shape) for guide in guides]
            _guess(own, lost, [other for other in earlier if other and other.poc != own.poc])
        self._guides.append((frame, shape))


def _was_keyframe(unit: AccessUnit) -> bool:
    if not unit.missing:
        return unit.intra or unit.random_access != RandomAccess.NONE
    # A lost CRA picture keeps only the past, for its RASL pictures. Other keyframes keep nothing.
    kept = unit.header.short_term
    return not kept or (unit.header.is_irap and max(kept) < 0)


def _guess(motion: StoredMotion, lost: np.ndarray, earlier: Sequence[StoredMotion]) -> None:
    """Give the `lost` 16x16 blocks the velocities of the boundary, or of an `earlier` picture."""
    blocks, known = motion.blocks, ~lost & _has_vectors(motion)
    moving = [other for other in earlier if _has_vectors(other).mean() > _MOVING]
    guide = min(moving, key=lambda other: abs(other.poc - motion.poc), default=None)
    velocities, far = _velocities(motion), lost.copy()
    if np.count_nonzero(known) >= _CONSULTED:
        velocities[lost], far[lost] = _from_boundary(velocities[known], known, lost)
    elif guide:
        velocities[lost] = 0
    else:
        blocks["pred_flag"][lost] = 0  # as in an intra block, which later pictures pass over
        return
    if guide:
        before, usable = _velocities(guide), _has_vectors(guide)
        if np.count_nonzero(both := known & usable) >= _CONSULTED:
            before += np.median((velocities - before)[both], axis=0)
        velocities[far & usable] = before[far & usable]
    if lost[0, 0]:  # the stand-in for a first slice lists no references
        lists = motion.rpl_tab
        lists[lists == lists[0]] = lists[-1]
    if not known.any():
        motion.reference_pocs[0, 0] = motion.poc - _SPAN
    vectors = velocities[lost, None] * (motion.poc - motion.reference_pocs[0, 0])
    blocks["mv"][lost] = np.rint(vectors).clip(-(2**15), 2**15 - 1)
    blocks["pred_flag"][lost], blocks["ref_idx"][lost] = 1, 0


def _from_boundary(
    seen: np.ndarray, known: np.ndarray, lost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each lost block's velocity, and whether it is too far from the boundary to rely on."""
    from scipy.spatial import KDTree  # slow to import

    distances, nearest = KDTree(np.argwhere(known)).query(np.argwhere(lost), _CONSULTED)
    # Before a fixed camera, what moves at the boundary would drag the background along.
    fixed = np.mean(~seen.any(axis=1)) > _FIXED_CAMERA
    return np.median(seen[nearest], axis=1) * (not fixed), distances[:, 0] > _REACH


def _has_vectors(motion: StoredMotion) -> np.ndarray:
    return np.asarray(motion.blocks["pred_flag"] > 0)


def _velocities(motion: StoredMotion) -> np.ndarray:
    """Return each block's first vector, divided by the number of pictures that it spans."""
    blocks, pocs = motion.blocks, motion.reference_pocs
    side = (blocks["pred_flag"] == 2).astype(int)
    at = *np.indices(side.shape), side
    references = blocks["ref_idx"][at].clip(0, pocs.shape[1] - 1)  # an intra block has any
    spans = motion.poc - pocs[side, references]
    return np.asarray(blocks["mv"][at] / np.where(spans, spans, 1)[..., None])
