"""Run a comparison and write its outputs."""

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import av

from muse_video.api.clip import Progress
from muse_video.concealers.plugins.shipping import Task
from muse_video.errors import MuseVideoError
from muse_video.evaluation import exports, gallery, montage, page, store, tables
from muse_video.evaluation.plan import SEEDS, Plan
from muse_video.evaluation.results import Case, Comparison
from muse_video.evaluation.trials import measure
from muse_video.evaluation.vmaf import check_available
from muse_video.inputs.options import InputOptions, with_arguments
from muse_video.loss.masks import GivenMask, Mask
from muse_video.support import datasets, files
from muse_video.support.jobs import Failure, run_all
from muse_video.verdict import count

Item = TypeVar("Item")

_log = logging.getLogger(__name__)
RESULTS, FRAMES, PAGE = "results.json", "frames.csv", "index.html"
MARKDOWN, LATEX = "table.md", "table.tex"


def compare(
    clips: Sequence[str | Path],
    concealers: Sequence[str] | None = None,
    losses: Sequence[str] | None = None,
    *,
    seeds: Sequence[int] | None = None,
    mask: Mask | None = None,
    invert_mask: bool = False,
    results: Mapping[str, str | Path] | None = None,
    output: str | Path | None = None,
    fresh: bool = False,
    vmaf: bool = False,
    side_by_side: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    sequence: bool = False,
    input_options: InputOptions | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run every concealer on identical damage. A failure marks its case and stops no other.

    Args:
        concealers, losses: Specs, in which "iterations=10/20/40" is a sweep. The loss "none" takes
            a damaged file as it is, without scores. The defaults suit each clip, and include the
            plugins that this program has defined or loaded.
        seeds: 0 and 1 by default.
        mask: The loss, as a file, folder or array; or a folder with one for each clip, by name.
        results: Frames that were concealed elsewhere, by the name for their row. Each is a video,
            an image or a folder of images, or a folder with one of these for each clip.
        output: A folder for the page, tables, JSON and CSV. Its cases are reused unless `fresh`.
        side_by_side: Also write a labelled video for each clip and loss.
        jobs, scheduler: A number of local processes, or the address of a Dask scheduler.
        sequence: A folder of numbered images is a clip, and a folder of such folders a data set.
        progress: Called with the cases done, and their number.
    """
    if side_by_side and output is None:
        raise MuseVideoError("side-by-side videos need an output folder")
    if vmaf:
        check_available()
    input_options = with_arguments(input_options, sequence)
    names = list(map(str, _listed(clips)))
    if input_options.sequence:
        names = _listed(str(clip) for name in names for clip in datasets.sequences_in(Path(name)))
    plan = Plan(
        names,
        _listed(concealers),
        _listed(losses),
        _listed(seeds or (SEEDS[:1] if results else SEEDS)),
        GivenMask.of(mask, invert_mask),
        {name: Path(path) for name, path in (results or {}).items()},
        input_options,
    )
    cases = list(plan.cases())
    if all(case.error for case in cases):
        raise MuseVideoError(cases[0].error if cases else "there is no clip to compare")
    kept, places = None, {}
    if output is not None:
        kept = store.Store(Path(output), [RESULTS, FRAMES, PAGE, MARKDOWN, LATEX], vmaf)
        places = {n: kept.place(c, plan.view_of(c)) for n, c in enumerate(cases) if not c.error}
    if not fresh:
        _reuse(cases, places)
    due = [number for number, case in enumerate(cases) if not (case.error or case.frames)]
    views = {number: plan.view_of(cases[number]) for number in due}
    tasks = [Task(partial(measure, cases[n], views[n], vmaf), views[n].concealer) for n in due]
    for done, (task, outcome) in enumerate(run_all(tasks, jobs, scheduler), 1):
        number = due[task]
        if isinstance(outcome, Failure):
            cases[number] = replace(cases[number], error=outcome.message)
            _log.debug(outcome.traceback)
        else:
            cases[number] = outcome
            if places:
                store.save(places[number], outcome)
            if jobs > 1 or scheduler:
                _repeat_notes(outcome)
        if progress:
            progress(len(cases) - len(due) + done, len(cases))
    comparison = Comparison(_settings(plan, cases, vmaf), cases)
    if kept and output is not None:
        _write(Path(output), comparison, plan, side_by_side, jobs, scheduler)
        kept.finish()
    return comparison


def _reuse(cases: list[Case], places: dict[int, Path]) -> None:
    found = {number: case for number, place in places.items() if (case := store.load(place))}
    for number, case in found.items():
        cases[number] = case
        _repeat_notes(case)
    if found:
        total = count(len(places), "case")
        _log.info("reused %d of %s from an earlier run; --fresh runs all again", len(found), total)


def _repeat_notes(case: Case) -> None:
    for note in case.notes:
        _log.warning(note)


def _settings(plan: Plan, cases: list[Case], vmaf: bool) -> dict[str, Any]:
    run = (case.concealer for case in cases if case.concealer not in ("", *plan.results))
    return {
        "clips": plan.clips,
        "concealers": plan.concealers or _listed(run),
        "losses": plan.losses or _listed(case.loss for case in cases if case.loss),
        "seeds": plan.seeds,
        "mask": plan.mask and str(plan.mask.source if plan.mask.paths else "an array"),
        "invert_mask": bool(plan.mask and plan.mask.inverted),
        "results": {name: str(path) for name, path in plan.results.items()},
        "vmaf": vmaf,
        # As they will be loaded: JSON has neither paths nor tuples.
        "input_options": json.loads(json.dumps(asdict(plan.input_options), default=str)),
        "versions": {"muse-video": version("muse-video"), "ffmpeg": av.ffmpeg_version_info},
    }


def _write(
    folder: Path,
    comparison: Comparison,
    plan: Plan,
    side_by_side: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    comparison.save(folder / RESULTS)
    exports.write_frames(folder / FRAMES, comparison)
    scored = list(tables.of_scores(comparison))
    files.write_text(folder / MARKDOWN, "\n".join(map(exports.markdown, scored)))
    files.write_text(folder / LATEX, "\n".join(map(exports.latex, scored)))
    scenes = gallery.scenes(comparison, plan.view_of)
    gallery.photograph(scenes, jobs, scheduler)
    for number, scene in enumerate(scenes if side_by_side else (), 1):
        scene.video = f"side-by-side-{number}.mp4"
        montage.write(folder / scene.video, scene)
    page.write_comparison(folder / PAGE, comparison, scenes)


def _listed(given: Iterable[Item] | None) -> list[Item]:
    """Return the distinct items. One name alone is taken as a list of it."""
    return [given] if isinstance(given, str | Path) else list(dict.fromkeys(given or ()))  # type: ignore[list-item]
