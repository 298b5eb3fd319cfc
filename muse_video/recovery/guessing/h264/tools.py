"""Judge two tools of prediction that leave no trace in the syntax."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import sqrt

import numpy as np

from muse_video.codecs.h264.settings import Settings
from muse_video.codecs.h264.slice_header import B
from muse_video.decoding.sentinel import block_sums
from muse_video.frame import MACROBLOCK
from muse_video.recovery.guessing.h264.scales import Verdict
from muse_video.recovery.guessing.h264.slices import Picture
from muse_video.recovery.guessing.h264.trial import Budget, OutOfBudget, decoded_planes

_SECONDS = 2
_IMPLICIT = 2  # weighted_bipred_idc
_SIGNIFICANT, _CERTAIN = 3, 8  # standard deviations
_CHANGED_PICTURES = 4


def implicit_weights(settings: Settings, pictures: Sequence[Picture]) -> Verdict:
    """Tell whether B pictures weigh their references by distance.

    The residual makes up for what the encoder's own weights got wrong. So on the whole it leads
    from their prediction towards that of the other weights.
    """
    plain, implicit = (settings._replace(weighted_bipred_idc=idc) for idc in (0, _IMPLICIT))
    budget, total, squares, differs = Budget(_SECONDS), 0.0, 0.0, False
    ones, others = (decoded_planes(each, pictures, budget, "bidir") for each in (plain, implicit))
    frames = zip(pictures, ones, others, _residuals(plain, pictures, budget), strict=False)
    with suppress(OutOfBudget):
        for picture, one, other, residual in frames:
            if picture[0].slice_type != B or np.array_equal(one[0], other[0]):
                continue
            products = block_sums(residual * np.subtract(other[0], one[0], dtype=np.float32))
            votes = np.sign(products.sum(axis=1))
            total, squares, differs = total + votes.sum(), squares + np.abs(votes).sum(), True
            if abs(total) > _CERTAIN * sqrt(squares):
                break
    if abs(total) > _SIGNIFICANT * sqrt(squares):
        return implicit if total < 0 else plain, True
    return settings, not differs


def _residuals(
    settings: Settings, pictures: Sequence[Picture], budget: Budget
) -> Iterator[np.ndarray]:
    """Yield each picture's luma as it decodes from grey references, less that grey."""
    grey = 1 << settings.bit_depth - 1
    for picture, (luma, *_) in zip(
        pictures, decoded_planes(settings, pictures, budget, "all"), strict=False
    ):
        yield np.subtract(luma, grey, dtype=np.float32) if picture[0].slice_type == B else luma
        luma[...] = grey


def with_constrained_intra(settings: Settings, pictures: Sequence[Picture]) -> Settings:
    """Without the constraint, some intra block soon needs a neighbour that it would forbid."""
    constrained = settings._replace(constrained_intra_pred_flag=True)
    budget, gain, changed, count = Budget(_SECONDS), 0.0, 0, 0
    ones, others = (decoded_planes(s, pictures, budget, "default") for s in (constrained, settings))
    try:
        for one, other in zip(ones, others, strict=False):
            count += 1
            if not np.array_equal(one[0], other[0]):
                gain, changed = gain + _edges(other[0]) - _edges(one[0]), changed + 1
    except OutOfBudget:
        count = len(pictures)
    fits = count == len(pictures) and changed >= _CHANGED_PICTURES and gain > 0
    return constrained if fits else settings


def _edges(luma: np.ndarray) -> float:
    above, below = luma[MACROBLOCK - 1 : -1 : MACROBLOCK], luma[MACROBLOCK::MACROBLOCK]
    return float(np.abs(np.subtract(above, below, dtype=np.float32)).sum())
