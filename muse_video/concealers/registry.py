"""Concealers by name."""

import inspect
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from muse_video import specs
from muse_video.concealers.contract import Concealer, PlaneByPlane
from muse_video.errors import MuseVideoError, PluginError, describe

Definition = TypeVar("Definition", bound=Callable[..., Any])

BUILT_IN = "built-in"


class NameClash(PluginError):
    """Two concealers with one name."""


@dataclass(frozen=True)
class Entry:
    name: str
    definition: Callable[..., Any]
    origin: str

    @property
    def summary(self) -> str:
        return specs.summary_of(self.definition)

    @property
    def options(self) -> dict[str, specs.Option]:
        return specs.options_of(self.definition, 0 if inspect.isclass(self.definition) else 2)

    def create(self, given: dict[str, Any]) -> Concealer:
        options = specs.bind(self.name, self.options, given)
        if not inspect.isclass(self.definition):
            return PlaneByPlane(self.definition, options)
        try:
            return cast(Concealer, self.definition(**options))
        except Exception as error:
            kind = MuseVideoError if isinstance(error, MuseVideoError) else PluginError
            raise kind(f"concealer {self.name!r}: {describe(error)}") from error


entries: dict[str, Entry] = {}


def concealer(name: str) -> Callable[[Definition], Definition]:
    """Register a function `(plane, lost, *, options)`, or a `Concealer` subclass, under `name`.

    The function gets a 2-D array and a mask that is True where samples are lost, and returns an
    array of that shape.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[^\s:,]+", name):
        raise PluginError(
            f"a concealer needs a name without spaces, colons or commas, not {name!r}"
        )

    def register(definition: Definition) -> Definition:
        entry = Entry(name, definition, _origin(definition))
        _check(entry)
        if entry.origin != BUILT_IN:
            from muse_video.concealers.discovery import load_built_in  # which imports this module

            load_built_in(name)
        known = entries.get(name)
        if known and _identity(known) != _identity(entry):
            raise NameClash(f"two concealers are named {name!r}: {known.origin} and {entry.origin}")
        entries[name] = entry
        return definition

    return register


def _identity(entry: Entry) -> tuple[str, str]:
    """Running a notebook cell again redefines a concealer; that is no clash."""
    return entry.origin, getattr(entry.definition, "__qualname__", "")


def _origin(definition: Callable[..., Any]) -> str:
    module = getattr(definition, "__module__", "")
    if module.startswith("muse_video.concealers."):
        return BUILT_IN
    return getattr(sys.modules.get(module), "__file__", None) or module


def _check(entry: Entry) -> None:
    definition, subject = entry.definition, f"concealer {entry.name!r} ({entry.origin})"
    if inspect.isclass(definition):
        if not issubclass(definition, Concealer) or definition.conceal is Concealer.conceal:
            raise PluginError(f"{subject} must subclass Concealer and define conceal()")
        function, arguments = definition.conceal, ["self", "frame", "neighbours"]
    else:
        function, arguments = definition, ["plane", "lost"]
    try:
        inspect.signature(function).bind_partial(*arguments)
    except TypeError:
        raise PluginError(f"{subject} must take ({', '.join(arguments)})") from None
