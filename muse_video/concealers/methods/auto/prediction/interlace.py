"""Interlaced frames: whether their fields show two moments, and one field from the other."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from muse_video.concealers.fields import can_split, weave
from muse_video.frame import Frame
from muse_video.motion import flow
from muse_video.motion.smoothing import resize

_TOOTH = 0.04  # of the peak: the least height of a comb's teeth
_COMBED = 0.003  # the share of samples in combs

_Render = Callable[[Sequence[np.ndarray]], np.ndarray]


def is_combed(frame: Frame) -> bool:
    """Film and many studio cameras send progressive pictures in an interlaced stream."""
    if not frame.interlaced:
        return False
    luma = frame.planes[0][:, ::4].astype(np.float32)
    steps = np.diff(luma, axis=0)
    teeth = -steps[:-1] * steps[1:] > (_TOOTH * frame.peak) ** 2
    return bool((teeth[:-2] & teeth[1:-1] & teeth[2:]).mean() > _COMBED)


def rendered(
    render: _Render, by_plane: Sequence[Sequence[np.ndarray]], combed: bool
) -> list[np.ndarray]:
    """Make each plane from its sides. `combed` fields move alike, but must not be mixed."""
    if not (combed and can_split([sides[0] for sides in by_plane])):
        return [render(sides) for sides in by_plane]
    top, bottom = (
        [render([side[parity::2] for side in sides]).astype(np.float32) for sides in by_plane]
        for parity in (0, 1)
    )
    return weave(top, bottom)


def without_combing(plane: np.ndarray) -> np.ndarray:
    """Two fields that were guessed apart differ, and that would show as stripes."""
    return cv2.filter2D(plane, -1, np.array([[1], [2], [1]], np.float32) / 4)


def from_other_field(frame: Frame, reference: Frame, parity: int) -> list[np.ndarray]:
    """Return each plane's field of this `parity`, given that the other one is whole.

    The other field shows the motion everywhere, and gives all but the finest vertical detail.
    That comes from the reference, as far as the motion explains the other field.
    """
    known, earlier = (each.planes[0][1 - parity :: 2] for each in (frame, reference))
    grid = flow.Grid(known.shape, flow.reduction(known.shape, flow.DOWNSCALED_SIDE), frame.peak)
    now, then = grid.downscale(known), grid.downscale(earlier)
    motion = grid.settled(grid.estimate(now, then), now, then)
    fields, share = [], None
    for plane, before in zip(frame.planes, reference.planes, strict=True):
        own, other = (p[1 - parity :: 2].astype(np.float32) for p in (plane, before))
        detail = grid.warp(before[parity::2] - _between_lines(other, parity), motion)
        if share is None:
            signal = grid.energy(detail, 1) + (frame.peak / 255) ** 2
            share = signal / (signal + grid.energy(grid.warp(other, motion) - own, 1) / 4)
        fields.append(_between_lines(own, parity) + resize(share, detail.shape) * detail)
    return fields


def _between_lines(field: np.ndarray, parity: int) -> np.ndarray:
    """Interpolate the lines of `parity` from the field that lacks them."""
    cubic = np.array([[-1], [9], [9], [-1]], np.float32) / 16
    return cv2.filter2D(field, -1, cubic, anchor=(0, 2 - parity), borderType=cv2.BORDER_REPLICATE)
