"""Let a plugin import the modules beside it, though another plugin's have the same names."""

import importlib
import sys
import threading
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_NOT_SIBLINGS = "__main__", "muse_video"  # though they may lie beside a plugin
_lock = threading.Lock()
_folders: list[Path] = []  # the preferred one first
_set_aside: dict[Path, dict[str, ModuleType]] = {}


class _Finder:
    """It comes after Python's own. Workers would inherit entries of sys.path, in a fixed order."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if path is not None:  # a submodule, which its package finds
            return None
        found = (PathFinder.find_spec(name, [str(folder)]) for folder in list(_folders))
        return next(filter(None, found), None)


def prefer(folder: Path) -> None:
    """Make imports find this folder's modules: after installed ones, and before other plugins'."""
    with _lock:
        if _folders[:1] == [folder]:
            return
        others = [other for other in _folders if other != folder]
        for other in others:
            for name in modules_in(other):
                if _offers(folder, name.partition(".")[0]):
                    _set_aside.setdefault(other, {})[name] = sys.modules.pop(name)
        sys.modules.update(_set_aside.pop(folder, {}))
        if not _folders:
            sys.meta_path.append(_Finder)
        _folders[:] = [folder, *others]
        importlib.invalidate_caches()


def forget(folder: Path) -> None:
    """Have the folder's modules imported anew."""
    with _lock:
        _set_aside.pop(folder, None)
        for name in modules_in(folder):
            del sys.modules[name]
        importlib.invalidate_caches()


def modules_in(folder: Path) -> dict[str, ModuleType]:
    """Return the modules that were imported from a folder, with their submodules."""
    if folder.name in ("site-packages", "dist-packages"):  # those are libraries, not siblings
        return {}
    loaded = dict(sys.modules)
    tops = {
        name
        for name, module in loaded.items()
        if "." not in name and name not in _NOT_SIBLINGS and folder in _homes(module)
    }
    return {name: module for name, module in loaded.items() if name.partition(".")[0] in tops}


def _homes(module: ModuleType) -> list[Path]:
    # Not getattr, which a lazy module answers by importing.
    attributes = getattr(module, "__dict__", {})
    places = attributes.get("__path__") or [attributes.get("__file__")]
    return [Path(place).parent for place in places if isinstance(place, str)]


def _offers(folder: Path, name: str) -> bool:
    return (folder / f"{name}.py").is_file() or (folder / name).is_dir()
