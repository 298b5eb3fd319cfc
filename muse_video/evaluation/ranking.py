"""Rank the concealers under one loss."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from muse_video.evaluation.results import Case, Comparison, Scores, mean_of

Key = TypeVar("Key")


class Standing(NamedTuple):
    concealer: str
    scores: Scores | None  # None if it failed
    by_seed: list[float]  # luma PSNR, on the mean of the clips


def grouped(cases: Iterable[Case], key: Callable[[Case], Key]) -> dict[Key, list[Case]]:
    groups = defaultdict(list)
    for case in cases:
        groups[key(case)].append(case)
    return dict(groups)


def rankings(comparison: Comparison) -> dict[str, list[Standing]]:
    by_loss = grouped((case for case in comparison.cases if case.loss), lambda case: case.loss)
    return {loss: ranked(cases) for loss, cases in by_loss.items()}


def ranked(cases: list[Case]) -> list[Standing]:
    """Return the best first. One that failed where another did not has no figures, and is last."""
    trials = grouped(cases, lambda case: (case.clip, case.seed)).values()
    possible = [trial for trial in trials if any(case.frames for case in trial)]
    # A seed that happened to lose nothing says nothing about concealers.
    hit = [t for t in possible if any(frame.lost for case in t for frame in case.frames)]
    counted = [case for trial in hit or possible or trials for case in trial]
    standings = [_standing(*own) for own in grouped(counted, lambda c: c.concealer).items()]
    return sorted(standings, key=lambda s: -(s.scores.psnr_y or 0) if s.scores else 1)


def _standing(concealer: str, cases: list[Case]) -> Standing:
    if any(case.error for case in cases):
        return Standing(concealer, None, [])
    by_seed = [_mean(own).psnr_y for own in grouped(cases, lambda case: case.seed).values()]
    return Standing(concealer, _mean(cases), [psnr for psnr in by_seed if psnr is not None])


def _mean(cases: list[Case]) -> Scores:
    return mean_of([summary for case in cases if (summary := case.summary)])
