"""Correct damaged frames backwards from the keyframe that follows them.

An error made in concealing a reference travels with the picture's content until the keyframe,
which shows what that content should have been. The difference is carried back along the same
motion, and fades where it passes the losses that added to it: a Kalman smoother, in effect.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from muse_video.frame import Frame, Planes
from muse_video.motion import flow
from muse_video.motion.cuts import same_scene
from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur, resize

_SKETCH_SIDE = 320
_WINDOW = 1.5  # cells over which energies are averaged
_NOISE = 2.0  # the squared difference that coding alone leaves between two pictures
_UNEXPLAINED = 1.0  # the weight of what motion does not explain between sound pictures
_UNSTEADY = 0.25  # the weight of what a change of speed does
_STEP_LOSS = 0.1  # the same for each step back
_TRACE = 0.05
_INVISIBLE = 0.3
_SPILL = 1.0
_FLOOR = 1.0
_POWER = 1.0


class _Step(NamedTuple):
    """From one frame to the next."""

    flow: np.ndarray
    unexplained: np.ndarray  # the energy of what the flow misses


def revise(frames: Sequence[Frame]) -> list[Planes]:
    """Return the planes of a run that ends with a keyframe and the frame after it."""
    *run, key, after = frames
    revised: list[Planes] = [frame.planes for frame in frames]
    if len(run) < 2:
        return revised
    shape = key.lost.shape
    grid = Grid(shape, flow.reduction(shape, _SKETCH_SIDE), key.peak)
    steps = list(_steps(grid, run))
    exposures = _exposures(grid, run, steps)
    sound = exposures[-1] < _TRACE
    if not same_scene(run[-1], key, ~sound if sound.mean() > 0.25 else None):
        return revised
    corrections, energy, gain = _compare(grid, run[-1], steps[-1], key, after)
    path = grid.still()
    gain = gain * exposures[-1] / (exposures[-1] + _TRACE)
    for index in range(len(run) - 1, -1, -1):
        if index < len(steps):
            step = steps[index]
            behind = np.dstack((path, energy, gain, exposures[index + 1]))
            moved = [grid.warp(layer, step.flow, sharp=False) for layer in np.dsplit(behind, [2])]
            path, (energy, gain, exposure) = step.flow + moved[0], np.moveaxis(moved[1], 2, 0)
            kept = np.minimum((exposures[index] + 1e-4) / (exposure + 1e-3), 1) ** _POWER
            gain = gain * kept * energy / (energy + _STEP_LOSS * step.unexplained + 1e-6)
        if (gain**2 * energy).max() < _INVISIBLE:
            break
        revised[index] = [
            _corrected(plane, grid.warp(correction, path, sharp=False), gain, key.peak)
            for plane, correction in zip(run[index].planes, corrections, strict=True)
        ]
    return revised


def _steps(grid: Grid, frames: Sequence[Frame]) -> Iterator[_Step]:
    for sketch, following in pairwise(grid.sketch(frame.planes[0]) for frame in frames):
        motion = grid.estimate(sketch, following)
        yield _Step(motion, _energy(grid, grid.warp(following, motion) - sketch))


def _exposures(grid: Grid, run: Sequence[Frame], steps: Sequence[_Step]) -> list[np.ndarray]:
    """Return, for each frame, about how much error it has taken from concealed references."""
    added = [np.zeros(grid.cells, np.float32) for _ in run]
    if run[0].inherited:  # from a loss before the run, which may have been anywhere
        added[0] += _FLOOR
    for index, frame in enumerate(run):
        if not (frame.cause and frame.reference):
            continue
        activity = blur(steps[max(index - 2, 0)].unexplained, 4) + _FLOOR
        error = blur(grid.shrink(frame.lost), _SPILL) * activity
        # The B pictures just before it were decoded later, and take a growing share.
        first = index
        while first and run[first - 1].coded_index > frame.coded_index >= 0:
            first -= 1
        for share in added[first : index + 1]:
            share += error / (index + 1 - first)
    exposures = added[:1]
    for step, new in zip(steps, added[1:], strict=True):
        exposures.append(grid.warp(exposures[-1], -step.flow, sharp=False) + new)
    return exposures


def _compare(
    grid: Grid, last: Frame, before: _Step, key: Frame, after: Frame
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Return what the keyframe would change in the last frame, its energy, and the trust in it."""
    # Motion measured between the two would explain the error away, so take it from either side.
    (onward,) = _steps(grid, [key, after])
    guesses = grid.carry(before.flow, -1), grid.carry(onward.flow, 1)
    motion = (guesses[0] + guesses[1]) / 2
    corrections = [
        grid.warp(sound.astype(np.float32), motion) - plane
        for sound, plane in zip(key.planes, last.planes, strict=True)
    ]
    sketch = grid.sketch(key.planes[0])
    unsteady = _energy(grid, grid.warp(sketch, guesses[0]) - grid.warp(sketch, guesses[1]))
    noise = _NOISE + _UNEXPLAINED * onward.unexplained + _UNSTEADY * unsteady
    energy = _energy(grid, grid.sketch(corrections[0]))
    gain = np.maximum(1 - noise / (energy + 1e-6), 0) * (1 - grid.shrink(key.lost))
    return corrections, energy, gain


def _energy(grid: Grid, difference: np.ndarray) -> np.ndarray:
    return blur(grid.shrink(difference**2), _WINDOW)


def _corrected(
    plane: np.ndarray, correction: np.ndarray, gain: np.ndarray, peak: float
) -> np.ndarray:
    change = cv2.multiply(correction, resize(np.ascontiguousarray(gain), plane.shape))
    if plane.dtype == np.uint8:
        return cv2.add(plane, change, dtype=cv2.CV_8U)
    return np.rint(plane + change).clip(0, peak).astype(plane.dtype)
