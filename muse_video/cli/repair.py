"""`muse-video repair`."""

import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

import muse_video as mv
from muse_video.cli import batch, messages, options
from muse_video.support import datasets, files
from muse_video.verdict import count, verdict

_KEPT_FORMATS = {".mp4", ".mov", ".mkv", ".ts", ".webm", ".y4m", ".png", ".tif", ".tiff", ".bmp"}
_OTHER_STILLS = {".jpg", ".jpeg", ".pgm", ".ppm", ".webp"}


def repair(
    inputs: options.OptionalInputs = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="OUT",
            parser=options.path_or_pipe,
            help="A file, whose extension picks the format; a folder for several inputs; "
            "- for standard output. The default is IN.repaired.EXT, in the same codec.",
        ),
    ] = None,
    concealer: Annotated[
        str,
        Option("-c", "--concealer", metavar="SPEC", help="Such as muse:iterations=40. See `list`."),
    ] = "auto",
    mask: Annotated[
        Path | None,
        Option(
            metavar="PATH", help="Also conceal what this image, folder, video, array or CSV marks."
        ),
    ] = None,
    invert_mask: options.InvertMask = False,
    loss: Annotated[
        str | None, Option(metavar="SPEC", help="Simulate loss first, such as slices:rate=5%.")
    ] = None,
    seed: options.Seed = 0,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write what was found, as .json or .html.")
    ] = None,
    masks: options.Masks = None,
    codec: options.Codec = None,
    crf: options.Crf = None,
    preset: options.Preset = None,
    reencode: Annotated[
        bool, Option("--reencode", help="Encode every picture again, and copy none.")
    ] = False,
    quick: options.Quick = False,
    listen: Annotated[
        str | None,
        Option(metavar="udp://HOST:PORT", help="Receive RTP or a transport stream until Ctrl-C."),
    ] = None,
    latency: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Bound the delay of each picture; 0.5 when listening."),
    ] = None,
    overwrite: options.Overwrite = False,
    plugins: options.Plugins = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    sequence: options.Sequence = False,
    size: options.Size = None,
    pixel_format: options.PixelFormat = None,
    rate: options.Rate = None,
    video: options.Video = None,
    sdp: options.Sdp = None,
    like: options.Like = None,
) -> int:
    """Find the damage in files, conceal it, and write playable copies."""
    from muse_video.concealers.guard import Guarded
    from muse_video.outputs.formats import REPAIRED

    inputs = inputs or []
    if bool(inputs) == bool(listen):
        raise mv.MuseVideoError("give either IN... or --listen udp://HOST:PORT")
    with redirect_stdout(sys.stderr):  # which may be about to carry video
        options.load_plugins(plugins)
    Guarded(concealer)  # a mistyped spec is one error, not one for each file
    paths = batch.expand(inputs, sequence)
    session, like = batch.located(sdp, scheduler), batch.located(like, scheduler)
    reading = mv.InputOptions(size, pixel_format, rate, video, sequence, session, like)
    repair_one = partial(
        mv.repair,
        concealer=concealer,
        invert_mask=invert_mask,
        loss=loss,
        seed=seed,
        codec=codec,
        crf=crf,
        preset=preset,
        reencode=reencode,
        quick=quick,
        overwrite=overwrite,
        input_options=reading,
    )
    if listen or latency is not None or any(map(files.is_pipe, filter(None, [*inputs, output]))):
        call = partial(repair_one, mask=mask, masks=masks, listen=listen, latency=latency)
        is_local = jobs == 1 and not scheduler
        return _repair_stream(call, inputs, output, report, is_local, overwrite)
    if not output:  # so that a folder can be repaired twice
        paths = [
            path
            for path in paths
            if path in inputs or not datasets.name_of(path).endswith(REPAIRED)
        ]
    many = len(inputs) > 1 or paths != inputs or bool(output and output.is_dir() and not sequence)
    outputs = [*_outputs_in(output, paths, sequence)] if many and output else [output] * len(paths)
    given = {path: mask and datasets.partner(mask, path, paths) for path in paths}
    folders = batch.mask_folders(masks, paths, many)
    if report:
        _check_report(report, [*paths, *filter(None, [mask, *outputs])], overwrite, many)
    calls = [
        partial(
            repair_one,
            batch.located(path, scheduler),
            batch.located(target, scheduler),
            mask=batch.located(given[path], scheduler),
            masks=batch.located(folder, scheduler),
        )
        for path, target, folder in zip(paths, outputs, folders, strict=True)
    ]
    start, outcomes = time.perf_counter(), {}
    written = list(filter(None, outputs + folders))
    for path, outcome in batch.run_each(paths, calls, written, jobs, scheduler, concealer):
        outcomes[path] = outcome
        if not isinstance(outcome, str):
            is_timed = len(paths) == 1 or (jobs == 1 and not scheduler)
            took = f" ({time.perf_counter() - start:.1f} s)" if is_timed else ""
            messages.say(_summary(outcome) + took)
        start = time.perf_counter()
    if report and many:
        files.write_text(report, batch.reports_json(paths, outcomes))
    elif report and not isinstance(outcome := outcomes[paths[0]], str):
        if report.suffix.lower() == ".json":
            outcome.save(report)
        else:
            from muse_video.evaluation.page import write_repair
            from muse_video.loss.masks import GivenMask

            write_repair(report, outcome, GivenMask.of(given[paths[0]], invert_mask), reading)
    return messages.UNUSABLE if any(isinstance(o, str) for o in outcomes.values()) else 0


def _repair_stream(
    call: Callable[..., "mv.Report"],
    inputs: list[Path],
    output: Path | None,
    report: Path | None,
    is_local: bool,
    overwrite: bool,
) -> int:
    """Run one job that has a pipe, a socket or a latency."""
    if len(inputs) > 1 or not is_local:
        raise mv.MuseVideoError("a pipe or a live stream is one job: one input, and no --jobs")
    if report and report.suffix.lower() != ".json":
        raise mv.MuseVideoError(f"cannot write {report}: a stream's report ends in .json")
    if report:
        files.check_output(report, [*inputs, *filter(None, [output])], overwrite)
    try:
        with redirect_stdout(sys.stderr):
            outcome = call(inputs[0] if inputs else None, output)
    except BrokenPipeError:  # the reader has had enough
        return 0
    messages.say(_summary(outcome))
    if report:
        outcome.save(report)
    return 0


def _outputs_in(folder: Path, paths: list[Path], sequence: bool) -> list[Path]:
    if folder.is_file() or (folder.suffix.lower() in _KEPT_FORMATS and not folder.is_dir()):
        raise mv.MuseVideoError(f"several inputs need a folder as their output, not {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    if sequence:
        return [folder / name for name in batch.distinct_stems(paths)]
    outputs = []
    for path, name in zip(paths, batch.distinct_stems(paths), strict=True):
        if (end := path.suffix.lower()) not in _KEPT_FORMATS:
            end = ".png" if end in _OTHER_STILLS else ".mkv"
        outputs.append(folder / f"{name}{end}")
        files.check_output(outputs[-1], paths, overwrite=True)
    return outputs


def _check_report(report: Path, others: list[Path], overwrite: bool, many: bool) -> None:
    if report.suffix.lower() not in ((".json",) if many else (".json", ".html")):
        raise mv.MuseVideoError(
            f"cannot write {report}: a report ends in .json, or for a single input in .html"
        )
    files.check_output(report, others, overwrite)


def _summary(report: "mv.Report") -> str:
    frames = count(len(report.frames), "frame")
    if report.frames and (forgotten := report.frames[0].index):
        frames = f"{forgotten + len(report.frames)} frames; in the last {len(report.frames)}"
    parts = [frames, *filter(None, [report.realised])]
    used = " or ".join(dict.fromkeys(filter(None, (frame.concealer for frame in report.frames))))
    parts.append(verdict(report, f"{report.damaged_frames} damaged and concealed with {used}"))
    if report.copied_frames:
        # Rounded down, so that 100% is every frame.
        parts.append(f"{1000 * report.copied_frames // len(report.frames) / 10:g}% copied")
    elif report.not_copied:
        parts.append(f"none copied: {report.not_copied}")
    return f"{report.output}: {', '.join(parts)}"
