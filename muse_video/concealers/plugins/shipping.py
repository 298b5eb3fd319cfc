"""Make a plugin available wherever a task runs, since a worker has not loaded it."""

import inspect
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from muse_video.concealers import registry
from muse_video.concealers.plugins import discovery, importing, siblings
from muse_video.concealers.plugins.importing import Load
from muse_video.support import specs

Result = TypeVar("Result")

_lock = threading.Lock()  # a worker may run tasks in several threads


@dataclass(frozen=True)
class Task(Generic[Result]):
    """A call that registers its concealer wherever it is unpickled."""

    call: Callable[[], Result]
    concealer: str | None = None  # the spec that it needs, which may name a plugin

    def __call__(self) -> Result:
        return self.call()

    def __reduce__(self) -> tuple[Any, ...]:
        entry = discovery.find(specs.parse(self.concealer)[0]) if self.concealer else None
        if not entry or entry.origin == registry.BUILT_IN:
            return Task, (self.call,)
        home = registry.homes.get(entry.name)
        names = [name for name, path in registry.homes.items() if path == home]
        load = importing.loads.get(home) if home else None
        parcel = _Parcel(entry.name, names, load, _pack(entry, home))
        return partial, (_run, cloudpickle.dumps(self.call), parcel)


@dataclass(frozen=True)
class _Parcel:
    """A worker imports the plugin's files if it sees them, and otherwise takes the pickled code."""

    name: str
    names: list[str]  # of all the concealers that its file defines
    load: Load | None
    code: bytes | None
    working_directory: Path = field(default_factory=Path.cwd)


def _pack(entry: registry.Entry, home: Path | None) -> bytes | None:
    modules = set[ModuleType]()
    if home:
        siblings.prefer(home.parent)
        modules.update(siblings.modules_in(home.parent).values())
    if (own := inspect.getmodule(entry.definition)) and own.__name__ in sys.modules:
        modules.add(own)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(entry))
    except Exception:  # it holds something that cannot travel; the worker may have it installed
        return None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _run(call: bytes, parcel: _Parcel) -> Any:
    """The call is unpickled last, since it may hold the concealer."""
    with _lock:
        discovery.load_external()
        _register(parcel)
    with specs.paths_from(parcel.working_directory):
        return cloudpickle.loads(call)()


def _register(parcel: _Parcel) -> None:
    if not parcel.load or not parcel.load.path.exists():
        if parcel.code:
            registry.entries[parcel.name] = cloudpickle.loads(parcel.code)
            registry.homes.pop(parcel.name, None)
    elif importing.loads.get(parcel.load.path) != parcel.load:
        # A cluster's worker outlives a run, and may hold earlier code under the same names.
        siblings.forget(parcel.load.path.parent)
        for name in parcel.names:
            registry.entries.pop(name, None)
        importing.run(parcel.load)
