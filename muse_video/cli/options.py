"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import muse_video


def path_or_pipe(word: str) -> Path:
    """Path would shorten ./- to -, which stands for a pipe."""
    return Path(word).absolute() if word != "-" and Path(word) == Path("-") else Path(word)


_INPUTS = Argument(
    metavar="IN...",
    parser=path_or_pipe,
    help="Videos, images or packet captures, or folders of them; - is standard input.",
)
Inputs = Annotated[list[Path], _INPUTS]
OptionalInputs = Annotated[list[Path] | None, _INPUTS]
Seed = Annotated[int, Option(metavar="N", help="Seed of the loss model.")]
InvertMask = Annotated[bool, Option("--invert-mask", help="The mask marks what arrived.")]
Sequence = Annotated[
    bool,
    Option(
        "--sequence", help="A folder, as an input or an output, is one clip of numbered images."
    ),
]
Recursive = Annotated[
    bool, Option("--recursive", help="Take subfolders too, and keep their tree in the results.")
]
Report = Annotated[
    Path | None, Option(metavar="FILE", help="Write what was found, as .json or .html.")
]
Masks = Annotated[
    Path | None, Option(metavar="DIR", help="Write each frame's mask into this folder.")
]
Codec = Annotated[
    str | None, Option(metavar="NAME", help="Video encoder: same, h264, hevc, ffv1, ...")
]
Crf = Annotated[
    float | None, Option(metavar="N", help="Quality; lower is better. The default is 18.")
]
Preset = Annotated[str | None, Option(metavar="NAME", help="Encoder speed. The default is fast.")]
Quick = Annotated[
    bool, Option("--quick", help="Decode only where the container or the headers show damage.")
]
Overwrite = Annotated[bool, Option("-y", "--overwrite", help="Replace existing outputs.")]
Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", metavar="PATH", help="Load concealers from a file, a folder or a package."),
]
Jobs = Annotated[int, Option(metavar="N", help="Share the work among local processes.")]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Share it on a Dask cluster, which must see the files if there are several.",
    ),
]
Size = Annotated[
    str | None, Option(metavar="WxH", help="Picture size of a raw .yuv input, or if it is lost.")
]
PixelFormat = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Layout of a raw .yuv input (as named, or yuv420p); others are converted to it.",
    ),
]
Rate = Annotated[
    str | None, Option(metavar="FPS", help="Frame rate of an input without timestamps or index.")
]
Video = Annotated[
    int | None,
    Option(metavar="N", help="Video stream or programme, from 0. The default is the largest."),
]
Like = Annotated[
    Path | None,
    Option(metavar="GOOD", help="A healthy clip from the same camera, if the index is lost."),
]
Merge = Annotated[
    list[Path] | None,
    Option(
        metavar="OTHER", help="Another copy of the recording, to take lost data from; repeatable."
    ),
]
Sdp = Annotated[Path | None, Option(metavar="FILE", help="Session description of its RTP streams.")]


def load_plugins(paths: list[Path] | None) -> None:
    for path in paths or ():
        muse_video.load_plugins(path)
