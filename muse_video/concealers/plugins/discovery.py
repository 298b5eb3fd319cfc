"""Find concealers: the built-in ones, installed packages, and files that the user names."""

import importlib
import os
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from muse_video.concealers import contract, registry
from muse_video.concealers.plugins import importing
from muse_video.errors import unknown

ENTRY_POINTS = "muse_video.concealers"
ENVIRONMENT = "MUSE_VIDEO_PLUGINS"


def find(name: str) -> registry.Entry:
    load_external()
    _load_built_in(name)
    if name not in registry.entries:
        raise unknown("concealer", name, {*registry.entries, *registry.built_in_modules()})
    return registry.entries[name]


def everything() -> list[registry.Entry]:
    load_external()
    for name in registry.built_in_modules():
        _load_built_in(name)
    return sorted(registry.entries.values(), key=lambda e: (e.origin != registry.BUILT_IN, e.name))


def brought() -> list[registry.Entry]:
    """Return the plugins that this program defined or loaded, as opposed to those always there."""
    always = load_external()
    plugins = (entry for entry in registry.entries.values() if entry.origin != registry.BUILT_IN)
    return [entry for entry in plugins if entry.name not in always]


def _load_built_in(name: str) -> None:
    """Import only the method that is asked for: some are slow to import."""
    if module := registry.built_in_modules().get(name):
        importlib.import_module(module)


def load_plugins(path: str | Path) -> None:
    """Import a Python file of concealers, a package, or each file in a folder.

    A plugin can import the modules beside it. One that fails to import is named in a warning, and
    the others still load.
    """
    importing.load(Path(path).resolve())


@cache
def load_external() -> set[str]:
    """Import installed plugins and those that the environment names. Return the names they add."""
    before = set(registry.entries)
    for point in entry_points(group=ENTRY_POINTS):
        with importing.isolated(f"{point.name} ({point.value})"):
            loaded = point.load()
            known = [entry.definition for entry in registry.entries.values()]
            if callable(loaded) and loaded not in known:
                contract.concealer(point.name)(loaded)
    for path in filter(None, os.environ.get(ENVIRONMENT, "").split(os.pathsep)):
        load_plugins(path)
    return set(registry.entries) - before
