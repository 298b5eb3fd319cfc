"""`muse-video compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import muse_video as mv
from muse_video.cli import messages, options
from muse_video.cli.inputs import expand


def compare(
    clips: Annotated[
        list[Path], Argument(metavar="CLIP...", help="Clips or images, or folders of them.")
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="DIR", help="The folder for the results.")
    ] = Path("comparison"),
    concealers: Annotated[
        list[str] | None,
        Option(
            "-c",
            "--concealer",
            metavar="SPEC",
            help="Repeat it for each. A list such as muse:iterations=10/20/40 is a sweep.",
        ),
    ] = None,
    losses: Annotated[
        list[str] | None,
        Option(
            "--loss",
            metavar="SPEC",
            help="Repeat it, or sweep: udp:rate=1%/5%. `none` takes a damaged file as it is.",
        ),
    ] = None,
    seeds: Annotated[
        list[int] | None,
        Option("--seed", metavar="N", help="Repeat it for each. The default is 0 and 1."),
    ] = None,
    mask: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="Take the loss from a mask, or from a folder with one for each clip, by name.",
        ),
    ] = None,
    invert_mask: options.InvertMask = False,
    results: Annotated[
        list[str] | None,
        Option(
            "--result",
            metavar="NAME=PATH",
            help="Also score frames that were concealed elsewhere. Repeat it for each.",
        ),
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Reuse no case of an earlier run in the output folder.")
    ] = False,
    vmaf: Annotated[bool, Option("--vmaf", help="Also measure VMAF, which is slow.")] = False,
    side_by_side: Annotated[
        bool, Option("--side-by-side", help="Also write a labelled video of all the concealers.")
    ] = False,
    plugins: options.Plugins = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    sequence: options.Sequence = False,
    size: options.Size = None,
    pixel_format: options.PixelFormat = None,
    rate: options.Rate = None,
    video: options.Video = None,
) -> int:
    """Rank concealers on identical damage. Run it again to resume an interrupted run."""
    from muse_video.concealers.plugins import discovery
    from muse_video.evaluation import tables
    from muse_video.evaluation.results import MASKED

    options.load_plugins(plugins)
    if plugins and not concealers and not discovery.brought():
        raise mv.MuseVideoError(f"{plugins[0]} gave no concealer to compare")
    with messages.progress_bar("comparing") as progress:
        comparison = mv.compare(
            list(expand(clips, sequence)),
            concealers,
            losses,
            seeds=seeds,
            mask=mask,
            invert_mask=invert_mask,
            results=_named_paths(results or []),
            output=output,
            fresh=fresh,
            vmaf=vmaf,
            side_by_side=side_by_side,
            jobs=jobs,
            scheduler=scheduler,
            input_options=mv.InputOptions(size, pixel_format, rate, video, sequence),
            progress=progress,
        )
    # A data set has many of these lines, which must not push the tables off the screen.
    masked = (case for case in comparison.cases if case.loss == MASKED and case.realised)
    for line in dict.fromkeys(f"{case.clip}: {case.realised}" for case in masked):
        messages.say(line)
    for table in (*tables.of_scores(comparison), *tables.failures(comparison)):
        print(messages.printable(table.title))
        messages.print_table([table.heading, *table.rows], left=table.text_columns, indent="  ")
        print()
    if all(case.error for case in comparison.cases):
        messages.error(f"every case failed; the first: {comparison.cases[0].error}")
        return messages.UNUSABLE
    messages.say(f"see {output / 'index.html'}")
    return 0


def _named_paths(results: list[str]) -> dict[str, str]:
    named = {}
    for result in results:
        name, _, path = result.partition("=")
        if not (name and path):
            raise mv.MuseVideoError(f"cannot read --result {result!r}: it is written NAME=PATH")
        if name in named:
            raise mv.MuseVideoError(f"two results are named {name!r}")
        named[name] = path
    return named
