"""A comparison as tables of text, for the terminal and the page."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muse_video.evaluation import sweeps
from muse_video.evaluation.ranking import Standing, grouped, rankings
from muse_video.evaluation.results import AS_IT_IS, Comparison

_COLUMNS = {
    "psnr_y": ("PSNR Y", "{:.2f}"),
    "psnr_c": ("PSNR C", "{:.2f}"),
    "lost_psnr_y": ("lost Y", "{:.2f}"),
    "lost_psnr_c": ("lost C", "{:.2f}"),
    "ssim": ("SSIM", "{:.4f}"),
    "vmaf": ("VMAF", "{:.2f}"),
}


class Table(NamedTuple):
    title: str
    heading: list[str]
    rows: list[list[str]]
    text_columns: list[int]


def all_tables(comparison: Comparison) -> Iterator[Table]:
    for loss, standings in rankings(comparison).items():
        yield ranking(loss, standings)
    yield from saturations(comparison)
    yield from failures(comparison)


def ranking(loss: str, standings: list[Standing]) -> Table:
    shown = [m for m in _COLUMNS if any(getattr(s.scores, m, None) is not None for s in standings)]
    seeded = any(len(standing.by_seed) > 1 for standing in standings)
    heading = ["", "concealer", *(_COLUMNS[measure][0] for measure in shown), "ms a frame"]
    heading += ["PSNR Y by seed"] * seeded
    rows = []
    for place, (concealer, scores, by_seed) in enumerate(standings, 1):
        if scores is None:
            rows.append(["", concealer, "failed", *[""] * (len(heading) - 3)])
            continue
        values = ((_COLUMNS[measure][1], getattr(scores, measure)) for measure in shown)
        figures = ["" if value is None else form.format(value) for form, value in values]
        spread = [f"{min(by_seed):.2f} to {max(by_seed):.2f}"] if seeded else []
        milliseconds = f"{1000 * scores.seconds:.2f}"
        rows.append([str(place) * bool(shown), concealer, *figures, milliseconds, *spread])
    title = "The damage in the file (no original, so no scores)" if loss == AS_IT_IS else loss
    return Table(title, heading, rows, [1])


def saturations(comparison: Comparison) -> Iterator[Table]:
    """Yield the paper's table for each loss under which `iterations` was swept."""
    found: dict[str, dict[str, dict[str, list[float]]]] = {}  # by loss, clip and curve
    for clip in comparison.settings["clips"]:
        for sweep in sweeps.of_concealers(comparison, clip):
            for label, curve in sweep.curves.items() if sweep.axis == "iterations" else ():
                level, best = sweeps.saturation(curve), max(point.psnr for point in curve)
                figures = [best, level.value, 1000 * level.seconds]
                found.setdefault(sweep.title, {}).setdefault(clip, {})[label] = figures
    for loss, clips in found.items():
        blocks = [(Path(clip).name, curves) for clip, curves in clips.items()]
        if len(blocks) > 1:
            common = [label for label in blocks[0][1] if all(label in c for _, c in blocks)]
            means = {k: list(np.mean([c[k] for _, c in blocks], axis=0)) for k in common}
            blocks.append(("mean", means))
        yield Table(
            f"{loss}: iterations to within {sweeps.SATURATION_DB} dB of the best, "
            "and how many times more the first concealer needs",
            ["clip", "concealer", "best lost Y", "iterations", "ms", "x iterations", "x time"],
            [row for name, curves in blocks for row in _saturation_rows(name, curves)],
            [0, 1],
        )


def failures(comparison: Comparison) -> Iterator[Table]:
    failed = grouped((c for c in comparison.cases if c.error), lambda c: (c.clip, c.concealer))
    rows = [[clip, concealer, str(own[0].error)] for (clip, concealer), own in failed.items()]
    if rows:
        yield Table("Failed", ["clip", "concealer", "error"], rows, [0, 1, 2])


def _saturation_rows(clip: str, curves: dict[str, list[float]]) -> Iterator[list[str]]:
    for label, (best, iterations, time) in curves.items():
        _, first_iterations, first_time = next(iter(curves.values()))
        ratios = first_iterations / max(iterations, 1), first_time / max(time, 1e-9)
        figures = f"{best:.2f}", f"{iterations:.0f}", f"{time:.1f}", *(f"{r:.2f}" for r in ratios)
        yield [clip, label, *figures]
