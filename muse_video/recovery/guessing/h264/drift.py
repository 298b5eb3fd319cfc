"""Measure the drift that a wrong scale of the residual leaves in pictures that still parse.

An encoder corrects each block's prediction. Under another scale the corrections miss, and the
errors add up from block to block and from picture to picture.
"""

from collections.abc import Iterator, Sequence
from math import inf, log

import cv2
import numpy as np

from muse_video.codecs.h264.settings import Settings
from muse_video.codecs.h264.slice_header import INTRA, SliceHeader
from muse_video.frame import MACROBLOCK, Planes
from muse_video.recovery.guessing.h264.references import frame_numbers
from muse_video.recovery.guessing.h264.slices import Picture, picture_order
from muse_video.recovery.guessing.h264.trial import Budget, decoded_planes

_SHRINK = 4  # samples a side that become one, before motion is followed
_SMALLEST = 32  # side that optical flow can work on
_CLIPPED = 2  # levels from either end of the range
_SEGMENT = 8  # samples along an edge


class Meeting:
    """A GOP's last picture and the next intra picture, which look alike unless they drift."""

    def __init__(self, pictures: Sequence[Picture], last: int, budget: Budget) -> None:
        """`pictures` run from an IDR picture to the next intra one. `last` is shown before that."""
        self._pictures, self._last, self._budget = pictures, last, budget
        self._pairs: dict[Settings, list[list[np.ndarray]]] = {}
        self._flow: np.ndarray | None = None

    def mismatch(self, settings: Settings, planes: Sequence[int]) -> float:
        """Return the logarithm of the usual difference in brightness, or in colour."""
        if settings not in self._pairs:
            decoded = decoded_planes(settings, self._pictures, self._budget, "default")
            kept = [each for n, each in enumerate(decoded) if n in (self._last, len(self) - 1)]
            self._pairs[settings] = [_shrunk(each, settings) for each in kept]
        if len(self._pairs[settings]) < 2:
            return inf
        before, after = self._pairs[settings]
        if self._flow is None:
            self._flow = _flow(after[0], before[0])
        moved = (cv2.remap(before[n], self._flow, None, cv2.INTER_LINEAR) for n in planes)  # type: ignore[call-overload]
        return float(np.mean(list(map(_difference, moved, (after[n] for n in planes)))))

    def __len__(self) -> int:
        return len(self._pictures)


def meetings(
    pictures: Sequence[Picture], headers: Sequence[SliceHeader], budget: Budget
) -> Iterator[Meeting]:
    pocs, numbers = picture_order(headers), frame_numbers(headers)
    ends = {number: index for index, number in enumerate(numbers)}  # the last picture of each frame
    start = 0
    for index in range(1, len(headers)):
        is_intra = all(each.slice_type == INTRA for each in pictures[index])
        if not is_intra or numbers[index] == numbers[index - 1]:
            continue
        last = ends[numbers[max(range(start, index), key=pocs.__getitem__)]]
        shown = numbers[last], numbers[index]
        needed = range(start, ends[numbers[index]] + 1)
        kept = [n for n in needed if headers[n].is_reference or numbers[n] in shown]
        yield Meeting([pictures[n] for n in kept], kept.index(last), budget)
        start = index if headers[index].is_idr else start


def seams(luma: np.ndarray) -> float:
    """Return the logarithm of the steps at the edges of macroblocks, over those inside blocks."""
    inside = (_steps(luma, -2) + _steps(luma, 2)) / 2
    return float(np.log((_steps(luma, 0) + 0.05) / (inside + 0.05)).mean())


def misfit(luma: np.ndarray) -> float:
    """Return how badly a picture fits the range, in the units of `seams`.

    Nearly every picture has something dark or bright, and few have much that is clipped.
    """
    luma = luma[::_SHRINK, ::_SHRINK]
    reach = max(float(np.quantile(np.abs(luma - 128.0), 0.999)), 1)
    return 0.8 * float(np.mean((luma == 0) | (luma == 255))) + 0.5 * max(log(90 / reach), 0)


def _steps(luma: np.ndarray, offset: int) -> np.ndarray:
    """Return the mean step, and the RMS of the step that the slopes beside it do not explain."""
    steps, kinks = [], []
    for plane in (luma, luma.T):
        count = len(plane) // MACROBLOCK - 1
        lines = (plane[MACROBLOCK + offset + n :: MACROBLOCK][:count] for n in range(-2, 2))
        a, b, c, d = (line.reshape(-1, _SEGMENT).mean(axis=1) for line in lines)
        steps.append(c - b)
        kinks.append(c - b - (b - a + d - c) / 2)
    step, kink = np.concatenate(steps), np.concatenate(kinks)
    return np.array([np.abs(step).mean(), np.sqrt(np.square(kink).mean())])


def _shrunk(planes: Planes, settings: Settings) -> list[np.ndarray]:
    """Return all planes in one size, and in the range of eight bits."""
    width, height = (max(side // _SHRINK, _SMALLEST) for side in settings.coded_size)
    floats = (plane.astype(np.float32) / (1 << settings.bit_depth - 8) for plane in planes)
    return [cv2.resize(plane, (width, height), interpolation=cv2.INTER_AREA) for plane in floats]


def _flow(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return where each sample of one plane is in the other."""
    finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    flow = finder.calc(one.astype(np.uint8), other.astype(np.uint8), None)  # type: ignore[call-overload]
    rows, columns = np.indices(one.shape, np.float32)
    return flow + np.dstack([columns, rows])


def _difference(one: np.ndarray, other: np.ndarray) -> float:
    blocks = one.shape[1] * _SHRINK // MACROBLOCK, one.shape[0] * _SHRINK // MACROBLOCK
    one, other = (cv2.resize(each, blocks, interpolation=cv2.INTER_AREA) for each in (one, other))
    # Clipped blocks agree whatever the scale.
    counts = (np.maximum(one, other) > _CLIPPED) & (np.minimum(one, other) < 255 - _CLIPPED)
    if counts.mean() < 0.2:
        return inf
    return log(np.quantile(np.abs(one - other)[counts], (0.3, 0.5, 0.7)).mean() + 0.02)
