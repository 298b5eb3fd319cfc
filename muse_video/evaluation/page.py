"""The self-contained HTML pages: of a comparison, and of one repair."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from muse_video.api.repairing import scan
from muse_video.evaluation import charts, gallery, sweeps, tables
from muse_video.evaluation.gallery import Scene, Shot
from muse_video.evaluation.plan import DECODER
from muse_video.evaluation.ranking import rankings
from muse_video.evaluation.results import AS_IT_IS, Comparison
from muse_video.evaluation.tables import Table
from muse_video.evaluation.trials import HOLES, Damaged, View
from muse_video.inputs.options import InputOptions
from muse_video.loss.masks import GivenMask
from muse_video.report import Report
from muse_video.support import files
from muse_video.verdict import count, verdict

_PICTURED_INCIDENTS = 8


class Damage(NamedTuple):
    result: str
    timeline: bytes | None
    tables: list[Table]


def write_comparison(path: Path, comparison: Comparison, scenes: Sequence[Scene]) -> None:
    palette, ranked, times = charts.palette_of(comparison), [], []
    for loss, standings in rankings(comparison).items():
        if loss == AS_IT_IS:
            times.append(tables.ranking(comparison, loss, standings))
            continue
        best = [standing for standing in standings if standing.by_seed][: gallery.MAX_CONCEALERS]
        figures = {"Ranking": charts.spread(best, palette)} if best else {}
        if timed := [s for s in best if s.scores and s.scores.seconds is not None]:
            figures["Quality against speed"] = charts.speed(timed, palette)
        ranked.append((tables.ranking(comparison, loss, standings), figures))
    swept = [*sweeps.of_concealers(comparison), *sweeps.of_losses(comparison)]
    damaged = [scene for scene in scenes if scene.cases[0].loss == AS_IT_IS]
    write_page(
        path,
        "comparison.html",
        settings=comparison.settings,
        palette=palette,
        notes=list(dict.fromkeys(note for case in comparison.cases for note in case.notes)),
        failures=list(tables.failures(comparison)),
        damaged=[(scene, _damage(_scanned(scene))) for scene in damaged],
        times=times,
        curves={f"{s.title}: {s.axis}": charts.curves(s, palette) for s in swept},
        saturations=list(tables.saturations(comparison)),
        rankings=ranked,
        scenes=[(scene, _over_time(scene, palette)) for scene in scenes if scene not in damaged],
    )


def write_repair(
    path: Path,
    report: Report,
    mask: GivenMask | None,
    input_options: InputOptions | None,
    jobs: int = 1,
) -> None:
    """The page of a scan shows what a repair would give."""
    damaged = Damaged(
        Path(report.input), input_options, report.loss or AS_IT_IS, report.seed or 0, mask
    )
    views = {"repaired": View(damaged, report.concealer or "auto"), HOLES: View(damaged, "none")}
    if not (mask or report.loss):
        views["as FFmpeg plays it"] = View(damaged, DECODER)
    worst = [
        max(report.frames[i.first_frame : i.last_frame + 1], key=lambda record: record.lost)
        for i in report.incidents
    ]
    chosen = sorted(worst, key=lambda record: -record.lost)[:_PICTURED_INCIDENTS]
    shots = [
        Shot(f"Frame {r.index}, at {r.time:.2f} s: {r.lost:.0%} lost, {r.cause}", r.time)
        for r in worst
        if r in chosen and r.cause
    ]
    gallery.photograph([Scene(views, shots)], jobs)
    write_page(path, "repair.html", report=report, damage=_damage(report), shots=shots)


def _scanned(scene: Scene) -> Report:
    damaged = scene.views[HOLES].damaged
    return scan(damaged.path, input_options=damaged.input_options)


def result_of(report: Report) -> str:
    found = verdict(report, f"{report.damaged_frames} damaged")
    return f"{count(len(report.frames), 'frame')}, {found}"


def _damage(report: Report) -> Damage:
    timeline = charts.damage(report) if len(report.frames) > 1 else None
    return Damage(result_of(report), timeline, list(tables.of_damage(report)))


def _over_time(scene: Scene, palette: charts.Palette) -> dict[str, bytes]:
    if len(scene.cases[0].frames) == 1:
        return {}
    return {"Quality over time": charts.over_time(scene.cases, palette)}


def write_page(path: Path, template: str, **content: Any) -> None:
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    files.write_text(path, environment.get_template(template).render(content))
