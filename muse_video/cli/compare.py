"""`muse-video compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import muse_video as mv
from muse_video.cli import batch, messages, options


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
    vmaf: Annotated[bool, Option("--vmaf", help="Also measure VMAF, which is slow.")] = False,
    side_by_side: Annotated[
        bool, Option("--side-by-side", help="Also write a labelled video of all the concealers.")
    ] = False,
    plugins: options.Plugins = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    size: options.Size = None,
    pixel_format: options.PixelFormat = None,
    rate: options.Rate = None,
    video: options.Video = None,
) -> int:
    """Rank concealers on identical damage. Run it again to resume an interrupted run."""
    from muse_video.evaluation import tables

    options.load_plugins(plugins)
    with messages.progress_bar("comparing") as progress:
        comparison = mv.compare(
            batch.expand(clips),
            concealers,
            losses,
            seeds=seeds,
            output=output,
            vmaf=vmaf,
            side_by_side=side_by_side,
            jobs=jobs,
            scheduler=scheduler,
            input_options=mv.InputOptions(size, pixel_format, rate, video),
            progress=progress,
        )
    for table in tables.all_tables(comparison):
        print(messages.printable(table.title))
        messages.print_table([table.heading, *table.rows], left=table.text_columns, indent="  ")
        print()
    if all(case.error for case in comparison.cases):
        messages.error(f"every case failed; the first: {comparison.cases[0].error}")
        return messages.UNUSABLE
    messages.say(f"see {output / 'index.html'}")
    return 0
