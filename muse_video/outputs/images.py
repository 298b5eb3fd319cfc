"""Write images: a clip as a numbered folder of them, and a still with its ICC profile."""

import logging
import re
import struct
from collections.abc import Iterable
from pathlib import Path

import av
from av.sidedata.sidedata import Type

from muse_video.decoding.side_data import frame_side_data
from muse_video.errors import MuseVideoError
from muse_video.inputs.source import Source
from muse_video.outputs.formats import FORMATS, IMAGE_FOLDER, Format, format_of
from muse_video.support import files

_WRITTEN = ".png"
_EXTENSION = re.compile(r"\.[a-z][a-z\d]{1,3}")  # unlike the ends of take.01 and clip.repaired
_log = logging.getLogger(__name__)
_ICC_TAG, _UNDEFINED, _ENTRY_BYTES = 34675, 7, 12


def output_format(path: Path, sequence: bool) -> Format:
    """With `sequence`, a name that is not a file's stands for a folder of frames."""
    suffix = path.suffix.lower()
    is_folder = path.is_dir() or not (suffix in FORMATS or _EXTENSION.fullmatch(suffix))
    return IMAGE_FOLDER if sequence and is_folder else format_of(path)


def check_target(path: Path, form: Format, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output, which may be a folder of frames, before any work is spent on it."""
    inputs = list(inputs)
    if any(path.resolve().parent == other.resolve() for other in inputs) and form.is_still:
        raise MuseVideoError(f"{path} is in an input folder; choose another name for the output")
    if form != IMAGE_FOLDER or not path.is_dir():
        files.check_output(path, inputs, overwrite and form != IMAGE_FOLDER)
        return
    if any(other.resolve().is_relative_to(path.resolve()) for other in inputs):
        raise MuseVideoError(f"{path} is or holds an input; choose another folder for the output")
    held = list(path.iterdir())
    if not all(file.suffix == _WRITTEN and file.is_file() for file in held):
        raise MuseVideoError(f"{path} holds other things than frames; choose a new or empty folder")
    if held and not overwrite:
        raise MuseVideoError(
            f"{path} holds frames; overwrite them with -y (overwrite=True in Python)"
        )


def name_as_input(folder: Path, source: Source) -> None:
    """Give the frames the names of the images that they came from, as evaluation scripts expect."""
    written = files.in_natural_order(folder.iterdir())
    if len(source.images) == len(written):
        names = [image.stem for image in source.images]
    else:
        names = [f"{index:06d}" for index in range(len(written))]
    for file, name in zip(written, names, strict=True):
        file.rename(folder / f"{name}{_WRITTEN}")


def keep_icc_profile(path: Path, form: Format, frame: av.VideoFrame) -> None:
    """FFmpeg writes it into PNG and JPEG, but not into TIFF."""
    if not (profile := frame_side_data(frame).get(Type.ICC_PROFILE)):
        return
    if form.encoder == "tiff":
        path.write_bytes(_with_profile(path.read_bytes(), profile))
    elif form.encoder == "bmp":
        _log.warning("the ICC profile is left out; .png can hold it")


def _with_profile(tiff: bytes, profile: bytes) -> bytes:
    """Append the profile, and a copy of the little-endian IFD that also points to it."""
    (start,) = struct.unpack_from("<I", tiff, 4)
    (count,) = struct.unpack_from("<H", tiff, start)
    entries = tiff[start + 2 :][: count * _ENTRY_BYTES]
    tiff += bytes(len(tiff) % 2)  # offsets must be even
    entries += struct.pack("<HHII", _ICC_TAG, _UNDEFINED, len(profile), len(tiff))
    tiff += profile + bytes(len(profile) % 2)
    ifd = struct.pack("<H", count + 1) + entries + bytes(4)
    return tiff[:4] + struct.pack("<I", len(tiff)) + tiff[8:] + ifd
