"""`muse-video damage`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import muse_video as mv
from muse_video.cli import messages, options
from muse_video.verdict import count


def damage(
    path: Annotated[Path, Argument(metavar="IN", help="A video or image file.")],
    output: Annotated[
        Path, Option("-o", "--output", metavar="OUT", help="The extension picks the format.")
    ],
    loss: Annotated[str, Option(metavar="SPEC", help="Such as udp:rate=2%,burst=3. See `list`.")],
    seed: options.Seed = 0,
    masks: options.Masks = None,
    codec: options.Codec = None,
    crf: options.Crf = None,
    preset: options.Preset = None,
    overwrite: options.Overwrite = False,
    sequence: options.Sequence = False,
    size: options.Size = None,
    pixel_format: options.PixelFormat = None,
    rate: options.Rate = None,
    video: options.Video = None,
    sdp: options.Sdp = None,
) -> None:
    """Write a copy with simulated loss. It has holes in its pictures, or a corrupt bitstream."""
    with messages.progress_bar(path.name) as progress:
        report = mv.damage(
            path,
            output,
            loss,
            seed=seed,
            masks=masks,
            codec=codec,
            crf=crf,
            preset=preset,
            overwrite=overwrite,
            input_options=mv.InputOptions(size, pixel_format, rate, video, sequence, sdp),
            progress=progress,
        )
    frames = count(len(report.frames), "frame")
    messages.say(f"{output}: {report.realised}, in {report.damaged_frames} of {frames}")
