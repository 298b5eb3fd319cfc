"""A comparison as tables of text, for the terminal and the page."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muse_video.evaluation import sweeps
from muse_video.evaluation.ranking import CONFIDENCE, Standing, grouped, rankings
from muse_video.evaluation.results import AS_IT_IS, MASKED, UNKNOWN, Comparison
from muse_video.report import Report
from muse_video.verdict import remarks, repeated

_MEASURES = {  # the name, the unit, and how a figure is written
    "psnr_y": ("PSNR Y", "dB", "{:.2f}"),
    "psnr_c": ("PSNR C", "dB", "{:.2f}"),
    "lost_psnr_y": ("lost PSNR Y", "dB", "{:.2f}"),
    "lost_psnr_c": ("lost PSNR C", "dB", "{:.2f}"),
    "ssim": ("SSIM", "", "{:.4f}"),
    "vmaf": ("VMAF", "", "{:.2f}"),
}
_TITLES = {
    AS_IT_IS: "The damage in the file (no original, so no scores)",
    MASKED: "The given masks",
    UNKNOWN: "Results from elsewhere (no mask or loss is given, so whole frames only)",
}
Column = tuple[str, str]  # its name and its unit


class Table(NamedTuple):
    title: str
    columns: list[Column]
    rows: list[list[str]]
    text_columns: list[int]

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.columns]

    @property
    def units(self) -> list[str]:
        return [unit for _, unit in self.columns]

    @property
    def heading(self) -> list[str]:
        return [f"{name} ({unit})" if unit else name for name, unit in self.columns]


def of_scores(comparison: Comparison) -> Iterator[Table]:
    for loss, standings in rankings(comparison).items():
        yield ranking(comparison, loss, standings)
    yield from saturations(comparison)


def ranking(comparison: Comparison, loss: str, standings: list[Standing]) -> Table:
    """A column without any figure is left out."""
    by_standing = [_figures(standing) for standing in standings]
    shown = [c for c in max(by_standing, key=len) if any(own.get(c) for own in by_standing)]
    rows = []
    for place, (standing, figures) in enumerate(zip(standings, by_standing, strict=True), 1):
        cells = [figures.get(column, "") for column in shown] or [""]
        if not standing.scores:
            cells[0] = "failed"
        rows.append([str(place) if standing.by_seed else "", standing.concealer, *cells])
    columns = [("", ""), ("concealer", ""), *(shown or [("result", "")])]
    return Table(_title(comparison, loss), columns, rows, [1])


def _title(comparison: Comparison, loss: str) -> str:
    """A table is copied without the failures beside it, so it says if its means lack clips."""
    cases = [case for case in comparison.cases if case.loss in (loss, "")]  # "": unreadable
    clips, scored = {case.clip for case in cases}, {case.clip for case in cases if case.frames}
    title = _TITLES.get(loss, loss)
    if scored and scored != clips:
        return f"{title}: only {len(scored)} of {len(clips)} clips, since the rest failed"
    return title


def _figures(standing: Standing) -> dict[Column, str]:
    if not (scores := standing.scores):
        return {}
    figures = {}
    for measure, (name, unit, form) in _MEASURES.items():
        value = getattr(scores, measure)
        figures[name, unit] = "" if value is None else form.format(value)
    figures["time", "ms/frame"] = "" if scores.seconds is None else f"{1000 * scores.seconds:.2f}"
    mean, margin = standing.from_best or (None, None)
    figures["from best", "dB"] = "" if mean is None else f"{mean:z.2f}"
    figures[f"{CONFIDENCE:.0%} CI", "dB"] = (
        "" if mean is None or margin is None else f"{mean - margin:z.2f} to {mean + margin:z.2f}"
    )
    return figures


def of_damage(report: Report) -> Iterator[Table]:
    """Yield what a report found: in the pictures, between them, and in the sound."""
    time, cause = ("time", "s"), ("cause", "")
    incidents = [
        [
            f"{incident.start:.2f} to {incident.end:.2f}",
            f"{incident.first_frame} to {incident.last_frame}",
            str(incident.damaged_frames),
            str(incident.inheriting_frames),
            f"{100 * incident.worst_share:.1f}",
            ", ".join(incident.causes) + remarks(incident),
        ]
        for incident in report.incidents
    ]
    gaps = [
        [
            f"{g.start:.2f} to {g.end:.2f}",
            str(g.frames or "unknown") * g.is_loss,
            g.cause + remarks(g),
        ]
        for g in report.gaps
    ]
    sound = [
        [
            f"{gap.start:.2f} to {gap.end:.2f}",
            str(gap.track),
            f"{1000 * (gap.end - gap.start):.0f}",
            gap.cause + remarks(gap),
        ]
        for gap in report.sound_gaps
    ]
    repeats = [[f"{repeat.time:.2f}", repeated(repeat)] for repeat in report.repeats]
    counts = ("frames", ""), ("damaged", "frames"), ("inheriting", "frames"), ("worst loss", "%")
    for columns, rows in (
        ([time, *counts, cause], incidents),
        ([time, ("absent", "frames"), cause], gaps),
        ([time, ("audio track", ""), ("sound lost", "ms"), cause], sound),
        ([time, ("dropped", "")], repeats),
    ):
        if rows:
            yield Table("", columns, rows, [len(columns) - 1])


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
            [
                ("clip", ""),
                ("concealer", ""),
                ("best lost PSNR Y", "dB"),
                ("iterations", ""),
                ("time", "ms/frame"),
                ("iterations", "ratio"),
                ("time", "ratio"),
            ],
            [row for name, curves in blocks for row in _saturation_rows(name, curves)],
            [0, 1],
        )


def failures(comparison: Comparison) -> Iterator[Table]:
    failed = grouped((c for c in comparison.cases if c.error), lambda c: (c.clip, c.concealer))
    rows = [[clip, concealer, str(own[0].error)] for (clip, concealer), own in failed.items()]
    if rows:
        yield Table("Failed", [("clip", ""), ("concealer", ""), ("error", "")], rows, [0, 1, 2])


def _saturation_rows(clip: str, curves: dict[str, list[float]]) -> Iterator[list[str]]:
    for label, (best, iterations, time) in curves.items():
        _, first_iterations, first_time = next(iter(curves.values()))
        ratios = first_iterations / max(iterations, 1), first_time / max(time, 1e-9)
        figures = f"{best:.2f}", f"{iterations:.0f}", f"{time:.1f}", *(f"{r:.2f}" for r in ratios)
        yield [clip, label, *figures]
