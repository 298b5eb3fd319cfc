"""Where each input's repair goes, and which have been made already."""

from pathlib import Path
from typing import TYPE_CHECKING

from muse_video.cli import messages
from muse_video.cli.inputs import places_in_tree
from muse_video.errors import MuseVideoError
from muse_video.support import datasets, files
from muse_video.verdict import count

if TYPE_CHECKING:
    from muse_video.inputs.options import InputOptions

Outputs = dict[Path, Path | None]  # None is the default, beside the input

_KEPT_FORMATS = """.mp4 .mov .mkv .ts .webm .m2ts .mts .m2t .trp .tp .rec .tod .mpg .mpeg .vob .mod
.y4m .png .tif .tiff .bmp""".split()  # noqa: SIM905
_OTHER_STILLS = ".jpg", ".jpeg", ".pgm", ".ppm", ".webp"


def outputs_for(
    found: dict[Path, Path], named: list[Path], output: Path | None, many: bool, sequence: bool
) -> Outputs:
    """`found` are the inputs with their subfolders, and `named` those of the command line."""
    from muse_video.outputs.formats import REPAIRED

    if not output:  # so that a folder can be repaired twice
        return {p: None for p in found if p in named or not datasets.name_of(p).endswith(REPAIRED)}
    if not many:
        return dict.fromkeys(found, output)
    if output.is_file() or (output.suffix.lower() in _KEPT_FORMATS and not output.is_dir()):
        raise MuseVideoError(f"several inputs need a folder as their output, not {output}")
    places, inputs = places_in_tree(found), {path.resolve() for path in found}
    outputs: Outputs = {}
    for path in found:
        target = output / f"{places[path]}{'' if sequence else _extension_for(path)}"
        if target.resolve() in inputs:
            raise MuseVideoError(f"{target} is an input; choose another name for the output")
        target.parent.mkdir(parents=True, exist_ok=True)
        if not sequence:
            files.check_output(target, [], overwrite=True)
        outputs[path] = target
    return outputs


def still_to_do(outputs: Outputs, reading: "InputOptions") -> Outputs:
    """Only a finished repair has its final name, so one that exists is done."""
    from muse_video.api.naming import is_repaired

    left = {
        path: output
        for path, output in outputs.items()
        if not (output.exists() if output else is_repaired(path, reading))
    }
    if done := len(outputs) - len(left):
        messages.say(f"skipped {count(done, 'file')} already repaired; -y repairs all again")
    return left


def _extension_for(path: Path) -> str:
    if (own := path.suffix.lower()) in _KEPT_FORMATS:
        return own
    return ".png" if own in _OTHER_STILLS else ".mkv"
