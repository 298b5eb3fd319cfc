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
from muse_video.cli import batch, destinations, messages, options
from muse_video.cli.inputs import copies_of, expand, mask_folders
from muse_video.cli.report_file import ReportFile
from muse_video.support import datasets, files
from muse_video.verdict import count, verdict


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
    report: options.Report = None,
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
        Option(
            metavar="udp://HOST:PORT",
            help="Receive RTP or a transport stream until Ctrl-C. A comma joins two paths.",
        ),
    ] = None,
    latency: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Bound the delay of each picture; 0.5 when listening."),
    ] = None,
    recursive: options.Recursive = False,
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
    merge: options.Merge = None,
) -> int:
    """Find the damage in files, conceal it, and write playable copies."""
    from muse_video.concealers.guard import Guarded
    from muse_video.loss.masks import GivenMask

    inputs = inputs or []
    if bool(inputs) == bool(listen):
        raise mv.MuseVideoError("give either IN... or --listen udp://HOST:PORT")
    with redirect_stdout(sys.stderr):  # which may be about to carry video
        options.load_plugins(plugins)
    Guarded(concealer)  # a mistyped spec is one error, not one for each file
    session, like = batch.located(sdp, scheduler), batch.located(like, scheduler)
    copies = copies_of(inputs, merge)
    reading = mv.InputOptions(size, pixel_format, rate, video, sequence, session, like, copies)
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
    found = expand(inputs, sequence, recursive, [*filter(None, [output, masks, mask])])
    many = (
        len(inputs) > 1 or [*found] != inputs or bool(output and output.is_dir() and not sequence)
    )
    outputs = destinations.outputs_for(found, inputs, output, many, sequence)
    given = {path: mask and datasets.partner(mask, path, [*outputs]) for path in outputs}
    folders = mask_folders(masks, {path: found[path] for path in outputs}, many)
    resumes = recursive and not overwrite
    if resumes:
        outputs = destinations.still_to_do(outputs, reading)
    if not (paths := [*outputs]):
        return 0
    others = [*paths, *filter(None, [mask, *copies, *outputs.values()])]
    report_file = report and ReportFile.checked(report, others, many, overwrite, resumes)
    calls = [
        partial(
            repair_one,
            batch.located(path, scheduler),
            batch.located(outputs[path], scheduler),
            mask=batch.located(given[path], scheduler),
            masks=batch.located(folders[path], scheduler),
        )
        for path in paths
    ]
    start, outcomes = time.perf_counter(), {}
    written = [*filter(None, [*outputs.values(), *folders.values()])]
    for path, outcome in batch.run_each(paths, calls, written, jobs, scheduler, concealer):
        outcomes[path] = outcome
        if not isinstance(outcome, str):
            is_timed = len(paths) == 1 or (jobs == 1 and not scheduler)
            took = f" ({time.perf_counter() - start:.1f} s)" if is_timed else ""
            messages.say(_summary(outcome) + took)
        start = time.perf_counter()
    if report_file:
        in_order = {path: outcomes[path] for path in paths}
        report_file.write(in_order, reading, lambda p: GivenMask.of(given[p], invert_mask), jobs)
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
