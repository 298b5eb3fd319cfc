"""What a concealer is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import numpy as np

from muse_video.frame import Frame, Neighbour, Planes


class Concealer(ABC):
    """The class form of a concealer. The keyword arguments of `__init__` are its options.

    Attributes:
        name: Registers the subclass that sets it.
        past: How many earlier pictures `conceal` wants.
        future: How many later pictures it wants.
        lookahead: How many frames may be held back for `revise`.
        uses_decoder: Leave damage in a bitstream to FFmpeg's own concealment.
    """

    name: ClassVar[str]
    past: int = 0
    future: int = 0
    lookahead: int = 0
    uses_decoder: bool = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            from muse_video.concealers.registry import concealer  # which imports this module

            concealer(cls.name)(cls)

    @abstractmethod
    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        """Return the frame's planes with the lost samples filled. Only those are taken from it.

        `neighbours` are the nearest pictures that exist, nearest first; there may be none.
        Everything passed in is a copy, in which samples still to be concealed are mid-grey.
        """

    def revise(self, frames: Sequence[Frame]) -> Iterable[Planes]:
        """Return, or yield, better planes for a run that ends just after a keyframe.

        The frames are concealed, in display order and read-only. Only damaged frames and those
        that inherit damage take the result. It is called if `lookahead` is set.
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
