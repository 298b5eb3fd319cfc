"""Find the videos and images in a folder, by their extensions."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from muse_video.errors import describe
from muse_video.support import files

_log = logging.getLogger(__name__)
_MEDIA = """.mp4 .m4v .mov .3gp .mkv .webm .ts .m2ts .mts .m2t .trp .tp .rec .mod .tod .mpg .mpeg
.vob .m2v .avi .dv .nut .flv .mxf .wmv .ivf .mjpeg .mjpg .264 .h264 .jsv .265 .h265 .hevc .y4m .yuv
.pcap .pcapng .png .jpg .jpeg .tif .tiff .bmp .pgm .ppm .webp""".split()  # noqa: SIM905


@dataclass
class Listing:
    """Hidden entries are in none of its lists."""

    media: list[Path] = field(default_factory=list)
    other_files: list[Path] = field(default_factory=list)
    subfolders: list[Path] = field(default_factory=list)  # that were not entered


def is_media(path: Path) -> bool:
    return path.suffix.lower() in _MEDIA


def listing_of(folder: Path, recursive: bool = False, outputs: Collection[Path] = ()) -> Listing:
    """The folders among `outputs` are left out. A link to a folder is not followed."""
    found, written = Listing(), {path.resolve() for path in outputs}

    def add(entries: list[Path]) -> None:
        for path in entries:
            if not path.is_dir():
                (found.media if is_media(path) and path.is_file() else found.other_files).append(
                    path
                )
            elif path.resolve() in written:
                continue
            elif recursive and not path.is_symlink():
                add(_entries_of_subfolder(path))
            else:
                found.subfolders.append(path)

    add(files.visible_in(folder))
    return found


def _entries_of_subfolder(folder: Path) -> list[Path]:
    """One that cannot be read, such as lost+found, must not stop the rest."""
    try:
        return files.visible_in(folder)
    except OSError as error:
        _log.warning("%s", describe(error))
        return []
