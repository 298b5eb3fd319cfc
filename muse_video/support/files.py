"""Write outputs so that no input is touched and nothing half-written has the final name."""

import os
import re
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import TypeVar

from muse_video.errors import MuseVideoError

Result = TypeVar("Result")

_PARTIAL = ".muse-video-{}.partial"
_IMAGES = ".png .bmp .tif .tiff .jpg .jpeg .pgm .pbm .ppm .webp .gif"
_tag = ContextVar("tag", default="")
STANDARD = Path("-")  # standard input or output


def is_pipe(path: Path) -> bool:
    return path == STANDARD or path.is_fifo()


def check_pipe(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a pipe as an output, if it cannot be one."""
    if path == STANDARD and os.isatty(1):
        raise MuseVideoError("standard output is a terminal; pipe it into a player or a file")
    own = os.fstat(1) if path == STANDARD else path.stat()
    for other in inputs:
        is_standard = other == STANDARD
        if is_standard and not stat.S_ISREG(own.st_mode):  # one socket may be both
            continue
        if (is_standard or other.exists()) and os.path.samestat(own, _status(other)):
            raise MuseVideoError(f"{path} is an input; choose another name for the output")


def _status(path: Path) -> os.stat_result:
    return os.fstat(0) if path == STANDARD else path.stat()


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse a file name before any work is spent on it."""
    if not path.parent.is_dir():
        raise MuseVideoError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise MuseVideoError(f"cannot write {path}: no permission for its folder")
    if not path.exists():
        return
    if any(other.exists() and path.samefile(other) for other in inputs):
        raise MuseVideoError(f"{path} is an input; choose another name for the output")
    if not path.is_file():
        raise MuseVideoError(f"cannot write {path}: it is not a regular file")
    if not overwrite:
        raise MuseVideoError(f"{path} exists; overwrite it with -y (overwrite=True in Python)")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a name to make a file or folder under. It becomes `path` if all goes well."""
    partial = path.with_name(_PARTIAL.format(_tag.get() + secrets.token_hex(4)))
    try:
        yield partial
        if partial.is_file():
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        elif path.is_dir():
            shutil.rmtree(path)
        partial.replace(path)
    except OSError as error:
        if error.filename and partial.name not in str(error.filename):
            raise
        raise MuseVideoError(f"cannot write {path}: {error.strerror}") from error
    finally:
        _discard(partial)


@contextmanager
def sweeping(outputs: Iterable[Path]) -> Iterator[str]:
    """Yield a tag for jobs, and then remove what killed ones have left beside their outputs."""
    tag = secrets.token_hex(4)
    try:
        yield tag
    finally:
        for folder in {each.parent for path in outputs for each in (path, path.resolve())}:
            for partial in folder.glob(_PARTIAL.format(f"{tag}*")):
                _discard(partial)


def tagged(tag: str, job: Callable[[], Result]) -> Result:
    """Run a job whose partial files a `sweeping` in another process can find."""
    context = copy_context()
    context.run(_tag.set, tag)
    return context.run(job)


def _discard(partial: Path) -> None:
    if partial.is_dir():
        shutil.rmtree(partial, ignore_errors=True)
    elif partial.exists():
        partial.unlink()


def write_text(path: Path, text: str) -> None:
    with staged(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="")


def images_in(folder: Path) -> list[Path]:
    """Return the images directly in a folder, in natural order."""
    return [path for path in visible_in(folder) if is_image(path)]


def visible_in(folder: Path) -> list[Path]:
    return in_natural_order(path for path in folder.iterdir() if not path.name.startswith("."))


def is_image(path: Path) -> bool:
    return path.suffix.lower() in _IMAGES.split()


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sort so that 2.png comes before 10.png."""

    def key(path: Path) -> list[int | str]:
        parts = re.split(r"(\d+)", path.name.lower(), flags=re.ASCII)
        return [int(part) if n % 2 else part for n, part in enumerate(parts)]

    return sorted(paths, key=key)
