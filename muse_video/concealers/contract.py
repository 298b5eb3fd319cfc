"""What a concealer is, in its three forms."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from muse_video.concealers import registry, rgb_clip
from muse_video.concealers.registry import Entry, Windows
from muse_video.errors import MuseVideoError, PluginError, describe, place_of
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.support import specs

Definition = TypeVar("Definition", bound=Callable[..., Any])


class Concealer(ABC):
    """The class form of a concealer. The keyword arguments of `__init__` are its options.

    Attributes:
        name: Registers the subclass that sets it.
        past: How many earlier pictures `conceal` wants.
        future: How many later pictures it wants.
        lookahead: How many frames may be held back for `revise`.
        uses_decoder: Leave damage in a bitstream to FFmpeg's own concealment.
        splits_fields: Get an interlaced frame as two progressive ones, one after the other.
        traced: Give `revise` each frame's `tracer`, which costs a second decode.
        fallback: What it does without neighbours, for the warning that a still gets.
    """

    name: ClassVar[str]
    past: int = 0
    future: int = 0
    lookahead: int = 0
    uses_decoder: bool = False
    splits_fields: bool = True
    traced: bool = False
    fallback: str = "the picture itself"

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            concealer(cls.name)(cls)

    @abstractmethod
    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        """Return the frame's planes with the lost samples filled. Only those are taken from it.

        `neighbours` are the nearest pictures that exist, nearest first; there may be none.
        Everything passed in is a copy, in which samples still to be concealed are mid-grey.
        """

    def revise(self, frames: Sequence[Frame]) -> Iterable[Planes]:
        """Return, or yield, better planes for a run that ends just after a keyframe.

        The frames are concealed, in display order and read-only. They may be read from a file on
        each access, so go through them in order. Only damaged frames and those that inherit
        damage take the result. It is called if `lookahead` is set.
        """
        return [frame.planes for frame in frames]


class PlaneByPlane(Concealer):
    """The function form: `function(plane, lost, **options)`, called once for each plane."""

    past = 1

    def __init__(self, function: Callable[..., np.ndarray], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        filled = []
        for index, plane in enumerate(frame.planes):
            lost = frame.lost_in(index).copy()
            if lost.all():  # there is nothing for a function of one plane to go by
                filled.append(neighbours[0].frame.planes[index] if neighbours else plane)
            else:
                filled.append(self._function(plane, lost, **self._options))
        return filled


class WholeClip(Concealer):
    """The clip form: `function(frames, lost, **options)`, on RGB."""

    past = future = 2  # only for a frame on its own; a file comes in windows
    splits_fields = False

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        in_order = sorted([*neighbours, Neighbour(frame, 0)], key=lambda each: each.distance)
        frames = [each.frame for each in in_order]
        filled = self.conceal_clip(*rgb_clip.as_clip(frames))
        return rgb_clip.planes_of(filled[frames.index(frame)], frame)

    def conceal_clip(self, frames: np.ndarray, lost: np.ndarray) -> np.ndarray:
        shape = frames.shape
        return rgb_clip.checked_clip(self._function(frames, lost, **self._options), shape)


def concealer(name: str) -> Callable[[Definition], Definition]:
    """Register a function `(plane, lost, *, options)`, or a `Concealer` subclass, under `name`.

    The function gets a 2-D array and a mask that is True where samples are lost, and returns an
    array of that shape.
    """
    return _registering(name)


def clip_concealer(
    name: str, *, window: int | None = 32, overlap: int | None = None
) -> Callable[[Definition], Definition]:
    """Register a function `(frames, lost, *, options)` under `name`.

    `frames` is upright RGB, (T, H, W, 3) uint8, and `lost` is (T, H, W), True where pixels are to
    be filled. The function returns the frames, from 0 to 255.

    Args:
        window: T, unless the clip is shorter. None is the whole clip at once.
        overlap: How many frames two windows share; a quarter of the window by default.
    """
    overlap = (window or 0) // 4 if overlap is None else overlap
    if window is not None and not 0 <= overlap < window:
        raise PluginError(
            f"concealer {name!r} needs a window of at least 1 frame, and an overlap from 0 to less "
            f"than that, not {window} and {overlap}"
        )
    return _registering(name, Windows(window, overlap))


def _registering(name: str, windows: Windows | None = None) -> Callable[[Definition], Definition]:
    if not isinstance(name, str) or not re.fullmatch(r"[^\s:,]+", name):
        raise PluginError(
            f"a concealer needs a name without spaces, colons or commas, not {name!r}"
        )

    def register(definition: Definition) -> Definition:
        entry = Entry(name, definition, registry.origin_of(definition), windows)
        _check(entry)
        registry.add(entry)
        return definition

    return register


def create(entry: Entry, given: dict[str, Any]) -> Concealer:
    """Return a registered concealer, set up with the options that a user gave."""
    options = specs.bind(entry.name, entry.options, given)
    if entry.windows:
        return WholeClip(entry.definition, options)
    if not inspect.isclass(entry.definition):
        return PlaneByPlane(entry.definition, options)
    try:
        return cast(Concealer, entry.definition(**options))
    except Exception as error:
        kind = MuseVideoError if isinstance(error, MuseVideoError) else PluginError
        place = place_of(error, entry.folder)
        raise kind(f"concealer {entry.name!r}: {describe(error)}{place}") from error


def entry_of(instance: Concealer, options: dict[str, Any]) -> Entry:
    """Describe an instance that the caller has made, whose class need not be registered."""
    kind = type(instance)
    if options:
        raise MuseVideoError(f"an instance of {kind.__name__} has its options already")
    return Entry(getattr(kind, "name", kind.__name__), kind, registry.origin_of(kind))


def _check(entry: Entry) -> None:
    definition, subject = entry.definition, f"concealer {entry.name!r} ({entry.origin})"
    if entry.windows:
        if inspect.isclass(definition):
            raise PluginError(f"{subject} must be a function, since it takes a clip")
        function, arguments = definition, ["frames", "lost"]
    elif inspect.isclass(definition):
        if not issubclass(definition, Concealer) or definition.conceal is Concealer.conceal:
            raise PluginError(f"{subject} must subclass Concealer and define conceal()")
        function, arguments = definition.conceal, ["self", "frame", "neighbours"]
    else:
        function, arguments = definition, ["plane", "lost"]
    try:
        inspect.signature(function).bind_partial(*arguments)
    except TypeError:
        raise PluginError(f"{subject} must take ({', '.join(arguments)})") from None
