"""`muse-video scan`."""

from functools import partial
from typing import Annotated

from typer import Option

import muse_video as mv
from muse_video.cli import batch, messages, options, report_file
from muse_video.cli.inputs import copies_of, expand, mask_folders
from muse_video.cli.report_file import ReportFile
from muse_video.cli.tracks import list_tracks
from muse_video.verdict import count, remarks, repeated, verdict

_LISTED_ROWS = 20


def scan(
    inputs: options.Inputs,
    as_json: Annotated[
        bool, Option("--json", help="Print JSON, with every frame, instead of a table.")
    ] = False,
    tracks: Annotated[
        bool, Option("--tracks", help="Only list the programmes and tracks, with their numbers.")
    ] = False,
    report: options.Report = None,
    masks: options.Masks = None,
    quick: options.Quick = False,
    recursive: options.Recursive = False,
    overwrite: options.Overwrite = False,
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
    """Report damage without repairing it. The exit status is 1 if there is any."""
    found = expand(inputs, sequence, recursive, [masks] if masks else [])
    paths, outcomes = [*found], {}
    many = len(inputs) > 1 or paths != inputs
    session, like = batch.located(sdp, scheduler), batch.located(like, scheduler)
    copies = copies_of(inputs, merge)
    reading = mv.InputOptions(size, pixel_format, rate, video, sequence, session, like, copies)
    if tracks:
        return list_tracks(paths, reading, as_json)
    folders = mask_folders(masks, found, many)
    written = report and ReportFile.checked(report, [*paths, *copies], many, overwrite)
    calls = [
        partial(
            mv.scan,
            batch.located(path, scheduler),
            masks=batch.located(folders[path], scheduler),
            quick=quick,
            overwrite=overwrite,
            input_options=reading,
        )
        for path in paths
    ]
    made = [*filter(None, folders.values())]
    with messages.until_pipe_closes():
        for path, outcome in batch.run_each(paths, calls, made, jobs, scheduler):
            outcomes[path] = outcome
            if not as_json and not isinstance(outcome, str):
                _print(outcome)
        outcomes = {path: outcomes[path] for path in paths}
        if written:
            written.write(outcomes, reading, jobs=jobs)
        if as_json:
            print(report_file.as_json(outcomes), end="")
    reports = [outcome for outcome in outcomes.values() if not isinstance(outcome, str)]
    if len(reports) < len(outcomes):
        return messages.UNUSABLE
    return messages.DAMAGE_FOUND if any(report.is_damaged for report in reports) else 0


def _print(report: "mv.Report") -> None:
    damaged = f"{report.damaged_frames} damaged"
    if inheriting := sum(incident.inheriting_frames for incident in report.incidents):
        damaged += f", {inheriting} more inherit{'s' * (inheriting == 1)} it"
    frames = count(len(report.frames), "frame")
    print(messages.printable(f"{report.input}: {frames}, {verdict(report, damaged)}"))
    if rows := _rows(report):
        heading = ["time (s)", "frames", "damaged", "inheriting", "worst loss", "cause"]
        messages.print_table([heading, *rows[:_LISTED_ROWS]], left=[5], indent="  ")
    if len(rows) > _LISTED_ROWS:
        print(f"  and {len(rows) - _LISTED_ROWS} more; --json lists all")


def _rows(report: "mv.Report") -> list[list[str]]:
    rows = []
    for incident in report.incidents:
        cells = [
            f"{incident.first_frame}-{incident.last_frame}",
            str(incident.damaged_frames),
            str(incident.inheriting_frames),
            f"{incident.worst_share:.1%}",
            ", ".join(incident.causes) + remarks(incident),
        ]
        rows.append((incident.start, incident.end, cells))
    for gap in report.gaps:
        absent = f"{gap.frames} absent" if gap.is_loss and gap.frames else ""
        rows.append((gap.start, gap.end, [absent, "", "", "", gap.cause + remarks(gap)]))
    for lost in report.sound_gaps:
        what = f"{1000 * (lost.end - lost.start):.0f} ms of audio track {lost.track}: {lost.cause}"
        rows.append((lost.start, lost.end, ["", "", "", "", what + remarks(lost)]))
    for repeat in report.repeats:
        rows.append((repeat.time, repeat.time, ["", "", "", "", repeated(repeat)]))
    return [[f"{start:.2f}-{end:.2f}", *cells] for start, end, cells in sorted(rows)]
