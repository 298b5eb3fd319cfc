"""Keep each finished case in the output folder, so that a later run can reuse it."""

import hashlib
import marshal
import shutil
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np

from muse_video.concealers import registry
from muse_video.concealers.plugins import discovery, siblings
from muse_video.errors import MuseVideoError
from muse_video.evaluation.results import Case, case_content, case_from
from muse_video.evaluation.trials import View
from muse_video.support import documents, files, specs

_CASES, _PLUGIN_CASES = "cases", "unfinished-run"
_CODE_AND_WEIGHTS = ".py .pt .pth .ckpt .safetensors .onnx .h5 .pkl .bin .npy .npz"


class Store:
    """A plugin can depend on anything, so its cases last only until their run has finished."""

    def __init__(self, folder: Path, outputs: list[str], vmaf: bool) -> None:
        """Claim a folder in which the files `outputs` will be replaced."""
        self._folder, self._settings = folder / _CASES, (version("muse-video"), version("av"), vmaf)
        if not self._folder.is_dir() and (taken := [n for n in outputs if (folder / n).exists()]):
            raise MuseVideoError(f"{folder} holds a {taken[0]} that no comparison wrote")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MuseVideoError(f"cannot write {folder}: {error.strerror}") from error

    def place(self, case: Case, view: View) -> Path:
        """Return a case's file. Its name changes with every file that the case is known to read."""
        damaged, mask = view.damaged, view.damaged.mask
        trace = specs.parse(case.loss)[1].get("trace")
        inputs = damaged.path, trace, view.result, mask.source if mask else None
        identity: list[object] = [case, damaged.input_options, mask and mask.inverted]
        identity += [self._settings, *(_stamp(each) for each in inputs if each is not None)]
        entry, folder = discovery.find(specs.parse(view.concealer)[0]), self._folder
        if entry.origin != registry.BUILT_IN:
            identity += [_code(entry), *map(_stamp, _files_of(entry, view.concealer))]
            folder /= _PLUGIN_CASES
        return folder / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}.json"

    def finish(self) -> None:
        shutil.rmtree(self._folder / _PLUGIN_CASES, ignore_errors=True)


def load(place: Path) -> Case | None:
    try:
        return case_from(documents.read_json("case", place))
    except (MuseVideoError, KeyError, TypeError):
        return None


def save(place: Path, case: Case) -> None:
    place.parent.mkdir(exist_ok=True)
    files.write_text(place, documents.to_json("case", case_content(case)))


def _stamp(source: Path | np.ndarray | str) -> object:
    if isinstance(source, np.ndarray):
        return source.shape, hashlib.sha256(np.packbits(source != 0).tobytes()).hexdigest()
    path = Path(source).absolute()
    held = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [(p, p.stat().st_size, p.stat().st_mtime_ns) for p in held if p.is_file()]


def _files_of(entry: registry.Entry, spec: str) -> Iterator[Path]:
    """Yield what may have changed between an interruption and the run that resumes it."""
    given = specs.bind(entry.name, entry.options, specs.parse(spec)[1])
    for option in entry.options.values():
        if isinstance(value := given.get(option.name, option.default), Path):
            yield value
    if not (entry.folder and Path(entry.origin).is_file()):
        return
    for folder in dict.fromkeys((entry.folder, Path(entry.origin).parent)):
        yield from sorted(p for p in folder.iterdir() if p.suffix in _CODE_AND_WEIGHTS.split())
    modules = siblings.modules_in(entry.folder).values()
    yield from sorted(Path(file) for module in modules if (file := vars(module).get("__file__")))


def _code(entry: registry.Entry) -> bytes:
    if Path(entry.origin).is_file():
        return Path(entry.origin).read_bytes()
    parts = [entry.definition, *vars(entry.definition).values()]  # typed into a notebook
    codes = [part.__code__ for part in parts if hasattr(part, "__code__")]
    return marshal.dumps(codes) + repr(entry.options).encode()
