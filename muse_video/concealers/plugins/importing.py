"""Import the plugins that a user names by their path: a file, a folder of files, or a package."""

import hashlib
import importlib
import importlib.util
import inspect
import logging
import os
import secrets
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from muse_video.concealers import registry
from muse_video.concealers.contract import Concealer
from muse_video.concealers.plugins import siblings
from muse_video.errors import MuseVideoError, describe, place_of

_log = logging.getLogger(__name__)


class Load(NamedTuple):
    """One import of a file or package. `token` tells it from any other, in any process."""

    path: Path
    token: str


loads: dict[Path, Load] = {}


def load(path: Path) -> None:
    if path.name == "__init__.py" and path.is_file():
        path = path.parent
    if (path / "__init__.py").is_file() or (path.is_file() and path.suffix == ".py"):
        plugins = [path]
    elif path.is_dir():
        plugins = _files_in(path)
    else:
        raise MuseVideoError(f"plugin {path} is neither a .py file nor a folder")
    for plugin in plugins:
        if plugin not in loads:
            with isolated(str(plugin), plugin.parent):
                run(Load(plugin, secrets.token_hex(8)))


def run(plugin: Load) -> None:
    path, before = plugin.path, dict(registry.entries)
    siblings.prefer(path.parent)
    modules = [module := _import(path)]
    if path.is_dir() and not _defined_in(path):  # its __init__.py leaves the importing to us
        modules += [importlib.import_module(f".{f.stem}", module.__name__) for f in _files_in(path)]
    for name, entry in list(registry.entries.items()):
        is_new = entry is not before.get(name) and entry.origin != registry.BUILT_IN
        if is_new or name in _defined_in(path):
            registry.homes[name] = path
    for module in modules:
        _check_names(module)
    loads[path] = plugin


@contextmanager
def isolated(plugin: str, folder: Path | None = None) -> Iterator[None]:
    """Turn a failure to import into a warning, so that other plugins still load."""
    try:
        yield
    except registry.NameClash:
        raise
    except (Exception, SystemExit) as error:
        _log.warning(
            "plugin %s failed to load: %s%s", plugin, describe(error), place_of(error, folder)
        )
        _log.debug(traceback.format_exc())


def _files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("*.py") if not file.name.startswith(("_", ".")))


def _defined_in(path: Path) -> list[str]:
    return [name for name, e in registry.entries.items() if Path(e.origin).is_relative_to(path)]


def _import(path: Path) -> ModuleType:
    file = path / "__init__.py" if path.is_dir() else path
    if path.is_dir() and path.name.isidentifier() and _is_found_as(path.name, file):
        return importlib.import_module(path.name)  # it may import itself by that name
    name = f"muse_video_plugin_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _is_found_as(name: str, file: Path) -> bool:
    spec = importlib.util.find_spec(name)
    return bool(spec and spec.origin and Path(spec.origin).resolve() == file)


def _check_names(module: ModuleType) -> None:
    """Warn of a class that could conceal, but that is neither registered nor the base of one."""
    registered = [entry.definition for entry in registry.entries.values()]
    for value in list(vars(module).values()):
        is_own = inspect.isclass(value) and value.__module__ == module.__name__
        if not (is_own and issubclass(value, Concealer)) or inspect.isabstract(value):
            continue
        if not (value in registered or value.__subclasses__()):
            _log.warning(
                'class %s in %s has no name, so it cannot be chosen; give it one: name = "..."',
                value.__name__,
                module.__file__,
            )
