"""Correct damaged frames backwards from the keyframe that follows them.

An error made in concealing a reference travels with the picture's content until the keyframe,
which shows what that content should have been. The difference is carried back along the same
motion, and fades where it passes the losses that added to it: a Kalman smoother, in effect.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from muse_video.frame import Frame, Planes, block_grid
from muse_video.motion import flow
from muse_video.motion.cuts import same_scene
from muse_video.motion.flow import Grid
from muse_video.motion.smoothing import blur, reduce, resize

_SKETCH_SIDE = 280
_FINEST = 2.5  # times the sketch's resolution; motion is not known well enough for finer detail
_WINDOW = 2.5  # cells over which energies are averaged
_NOISE = 1.5  # the squared difference that coding alone leaves between two pictures
_UNSTEADY = 0.5  # the weight, as noise, of what a change of speed does
_STEP_LOSS = 0.4  # the same for what motion does not explain in each step back
_TRACE = 0.02  # an exposure that is not worth correcting, as a share of the noise
_CALM = 0.5  # the error of concealing where nothing moves
_FOG = 0.2  # the share of detail below which a concealed area shows nothing of the scene
_INVISIBLE = 0.3  # the energy of a correction that is not worth making


class _Step(NamedTuple):
    """From one frame to the next."""

    flow: np.ndarray
    unexplained: np.ndarray  # the energy of what the flow misses


class _Correction(NamedTuple):
    planes: list[np.ndarray]  # what the keyframe would change in the frame it is compared with
    path: np.ndarray  # the flow to that frame
    energy: np.ndarray
    gain: np.ndarray

    @property
    def visible(self) -> np.ndarray:
        return self.gain**2 * self.energy > _INVISIBLE


def revise(frames: Sequence[Frame]) -> Iterator[Planes]:
    """Yield the planes of a run that ends with a keyframe and the frame after it."""
    shape = frames[0].lost.shape
    grid = Grid(shape, flow.reduction(shape, _SKETCH_SIDE), frames[0].peak, quick=True)
    corrections, waiting = dict(_corrections(grid, frames)), deque(frames)
    del frames  # a long run is large, so let go of each frame as it is passed on
    for index in range(len(waiting)):
        frame, correction = waiting.popleft(), corrections.pop(index, None)
        yield _apply(grid, correction, frame) if correction else frame.planes


def _corrections(grid: Grid, frames: Sequence[Frame]) -> Iterator[tuple[int, _Correction]]:
    *run, key, after = frames
    while run and run[-1].coded_index > key.coded_index:  # in an open group, these lean on the key
        run.pop()
    if len(run) < 2:
        return
    span, steps = len(frames) - 1 - len(run), list(_steps(grid, run))
    exposures = _exposures(grid, run, steps)
    if not same_scene(run[-1], key, _no_evidence(grid, run[-1], key, exposures[-1])):
        return
    correction = _compare(grid, run[-1], steps[-1], exposures[-1], (key, after), span)
    for ahead in range(1, span):
        path, gain = steps[-1].flow * -ahead, correction.gain * (1 - ahead / span)
        yield len(run) - 1 + ahead, correction._replace(path=path, gain=gain)
    for index in reversed(range(len(run))):
        if index < len(steps):
            correction = _step_back(grid, correction, steps[index], *exposures[index : index + 2])
        if not correction.visible.any():
            return
        yield index, correction


def _no_evidence(grid: Grid, last: Frame, key: Frame, exposure: np.ndarray) -> np.ndarray:
    """Return the part of the last frame that cannot tell whether the keyframe is a new scene."""
    exposed, lost = exposure > _CALM / 4, grid.shrink(key.lost) > 0
    if exposed.mean() > 0.75:  # then go by all that was not merely filled in smoothly
        own, true = (grid.sketch(frame.planes[0]) for frame in (last, key))
        own, true = (_energy(grid, sketch - blur(sketch, 2)) for sketch in (own, true))
        exposed &= own < _FOG * true + _NOISE
    return resize((exposed | lost).astype(np.float32), grid.shape) > 0


def _steps(grid: Grid, frames: Sequence[Frame]) -> Iterator[_Step]:
    for sketch, following in pairwise(grid.sketch(frame.planes[0]) for frame in frames):
        motion = grid.estimate(sketch, following)
        yield _Step(motion, _energy(grid, grid.warp(following, motion) - sketch))


def _exposures(grid: Grid, run: Sequence[Frame], steps: Sequence[_Step]) -> list[np.ndarray]:
    """Return, for each frame, about how much error it has taken from concealed references."""
    added = [np.zeros(grid.cells, np.float32) for _ in run]
    if run[0].inherited:  # from a loss before the run, which may have been anywhere
        added[0] += 10 * _CALM
    for index, frame in enumerate(run):
        if not (frame.cause and frame.reference):
            continue
        activity = blur(steps[max(index - 2, 0)].unexplained, 4) + _CALM
        error = blur(grid.shrink(frame.lost), 1) * activity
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
    grid: Grid,
    last: Frame,
    arrival: _Step,
    exposure: np.ndarray,
    sound: tuple[Frame, Frame],
    span: int,
) -> _Correction:
    """Compare a frame with the keyframe `span` frames later, which is the first of `sound`."""
    # Motion measured between the two would explain the error away, so take it from either side.
    key, (onward,) = sound[0], _steps(grid, sound)
    guesses = grid.carry(arrival.flow, -1) * span, grid.carry(onward.flow, span) * span
    factor, planes = 2 if len(key.lost) > _FINEST * grid.shape[0] else 1, []
    for pair in zip(key.planes, last.planes, strict=True):
        true, shown = (reduce(plane, block_grid(plane.shape, factor)) for plane in pair)
        planes.append(grid.warp(true, (guesses[0] + guesses[1]) / 2) - shown)
    sketch = grid.sketch(key.planes[0])
    unsteady = _energy(grid, grid.warp(sketch, guesses[0]) - grid.warp(sketch, guesses[1]))
    noise = _NOISE + onward.unexplained * span + _UNSTEADY * unsteady
    energy = _energy(grid, grid.sketch(planes[0]))
    gain = np.maximum(1 - noise / (energy + 1e-6), 0) * exposure / (exposure + _TRACE * noise)
    return _Correction(planes, grid.still(), energy, gain * (1 - grid.shrink(key.lost)))


def _step_back(
    grid: Grid, later: _Correction, step: _Step, exposure: np.ndarray, later_exposure: np.ndarray
) -> _Correction:
    path, energy, gain, later_exposure = (
        grid.warp(layer, step.flow, sharp=False)
        for layer in (later.path, later.energy, later.gain, later_exposure)
    )
    gain *= np.sqrt(np.minimum(exposure / (later_exposure + 1e-4), 1))
    gain *= energy / (energy + _STEP_LOSS * step.unexplained + 1e-6)
    return _Correction(later.planes, step.flow + path, energy, gain)


def _apply(grid: Grid, correction: _Correction, frame: Frame) -> Planes:
    corrected = []
    for plane, change in zip(frame.planes, correction.planes, strict=True):
        change = grid.warp(change, correction.path, sharp=False)
        change = resize(change * resize(correction.gain, change.shape), plane.shape)
        if plane.dtype == np.uint8:  # OpenCV rounds and clips in the same pass
            corrected.append(cv2.add(plane, change, dtype=cv2.CV_8U))
        else:
            corrected.append(plane + change)
    return corrected


def _energy(grid: Grid, difference: np.ndarray) -> np.ndarray:
    return blur(grid.shrink(difference**2), _WINDOW)
