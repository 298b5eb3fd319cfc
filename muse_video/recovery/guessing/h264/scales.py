"""Judge the fields that scale the residual, and on which parsing does not depend."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from math import inf, log

import numpy as np

from muse_video.codecs.h264.settings import Settings
from muse_video.recovery.guessing.h264.drift import Meeting, meetings, misfit, seams
from muse_video.recovery.guessing.h264.slices import (
    Picture,
    first_slices,
    largest_keyframe,
    possible_init_qps,
)
from muse_video.recovery.guessing.h264.trial import Budget, OutOfBudget, decoded_planes

_QP_STEP = log(2) / 6  # what one more QP adds to the logarithm of every difference
_MEETINGS = 2
_SECONDS = 4  # for each field
_CLEAR, _LIKELY = 0.6, 0.35  # leads in the logarithm of a mismatch
_APART = 1.0  # a mismatch that shows a cut or a change of exposure, if no candidate has less
_FEWEST_TRIED, _MOST_QPS = 4, 16
_CHROMA_OFFSETS = 0, -2, -1, 1, 2, -3, 3, -4, 4, -5, 5, -6, 6
_USUAL_QPS = 0, 26
# In the units of `seams`
_USUAL_QP, _OTHER_LISTS, _IMPLAUSIBLE = 0.02, 0.45, 0.7

Verdict = tuple[Settings, bool]  # and whether the data showed it


class Scales:
    def __init__(self, settings: Settings, pictures: Sequence[Picture]) -> None:
        self._parsed, self._budget = first_slices(settings, pictures), Budget(_SECONDS)
        headers = [each.header for each in self._parsed]
        self._meetings = list(islice(meetings(pictures, headers, self._budget), _MEETINGS))
        self._keyframe = largest_keyframe(settings, pictures)

    def init_qp(self, settings: Settings) -> Verdict:
        """Only CAVLC leaves it open."""
        qps, scores = possible_init_qps(self._parsed), {settings.pic_init_qp: inf}
        self._budget.renew()
        with suppress(OutOfBudget):
            for qp in sorted(qps, key=lambda qp: abs(qp - settings.pic_init_qp)):
                luma = self._luma(settings._replace(pic_init_qp=qp))
                prior = _USUAL_QP * (qp in _USUAL_QPS)
                scores[qp] = seams(luma) + misfit(luma) - prior
        # Under a QP far too low, pictures are so flat that any two meet.
        worst = min(scores.values()) + _IMPLAUSIBLE
        ranked = sorted((qp for qp in scores if scores[qp] <= worst), key=scores.__getitem__)
        tried = dict.fromkeys([*ranked[:2], *(qp for qp in _USUAL_QPS if qp in ranked), *ranked])
        candidates = [settings._replace(pic_init_qp=qp) for qp in islice(tried, _MOST_QPS)]
        best, is_sure = self._best(candidates, (0,), _init_qp)
        if is_sure or not self._meetings:
            return best, is_sure
        # A meeting that settles nothing still counts for something.
        mismatches = _mismatches(self._meetings[0], candidates, (0,), _init_qp)
        both = {each: scores[each.pic_init_qp] + mismatches[each] / 2 for each in mismatches}
        return min(both, key=both.__getitem__, default=best), False

    def chroma_offset(self, settings: Settings) -> Verdict:
        offsets = dict.fromkeys([settings.chroma_qp_index_offset, *_CHROMA_OFFSETS])
        candidates = [settings._replace(chroma_qp_index_offset=offset) for offset in offsets]
        return self._best(candidates, (1, 2), lambda each: each.chroma_qp_index_offset)

    def lists(self, settings: Settings) -> Verdict:
        """Choose between flat scaling lists and the default ones. Others cannot be found."""
        candidates = [settings._replace(default_scaling_lists=each) for each in (False, True)]
        self._budget.renew()
        with suppress(OutOfBudget):
            flat, default = (seams(self._luma(each)) for each in candidates)
            if default < flat - _OTHER_LISTS:
                candidates.reverse()
        return self._best(candidates, (0,))

    def bit_depth(self, settings: Settings) -> Verdict:
        """The depths differ only in how predictions are rounded."""
        depths = (10, 8) if settings.chroma_format_idc == 2 else (8, 10)
        return self._best([settings._replace(bit_depth=depth) for depth in depths], (0,))

    def _luma(self, settings: Settings) -> np.ndarray:
        frames = list(decoded_planes(settings, self._keyframe, self._budget, "all"))
        if not frames:
            raise OutOfBudget
        return frames[-1][0] >> settings.bit_depth - 8

    def _best(
        self,
        candidates: Sequence[Settings],
        planes: Sequence[int],
        qp_of: Callable[[Settings], int] = lambda _: 0,
    ) -> Verdict:
        """Return the candidate that meets a keyframe far better than the rest, or the first."""
        self._budget.renew()
        for meeting in self._meetings:
            scores = _mismatches(meeting, candidates, planes, qp_of)
            if _lead(scores) > _LIKELY:
                return min(scores, key=scores.__getitem__), True
        return candidates[0], False


def _init_qp(settings: Settings) -> int:
    return settings.pic_init_qp


def _mismatches(
    meeting: Meeting,
    candidates: Sequence[Settings],
    planes: Sequence[int],
    qp_of: Callable[[Settings], int],
) -> dict[Settings, float]:
    """Return those of the candidates that were tried, or none if the pictures do not meet."""
    scores: dict[Settings, float] = {}
    with suppress(OutOfBudget):
        for each in candidates:
            scores[each] = meeting.mismatch(each, planes) - _QP_STEP * qp_of(each)
            best = qp_of(min(scores, key=scores.__getitem__))
            untried = (other for other in candidates if other not in scores)
            is_open = any(abs(qp_of(other) - best) <= 1 for other in untried)
            if len(scores) >= _FEWEST_TRIED and not is_open and _lead(scores) > _CLEAR:
                break
    best_met = min(scores, key=scores.__getitem__, default=None)
    meets = best_met and scores[best_met] + _QP_STEP * qp_of(best_met) < _APART
    return scores if meets else {}


def _lead(scores: dict[Settings, float]) -> float:
    best, second, *_ = *sorted(scores.values()), inf, inf
    return second - best if len(scores) > 1 and best < inf else 0
