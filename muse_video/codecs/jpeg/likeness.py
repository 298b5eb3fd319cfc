"""How well MCUs that were read fit a place in the picture, by the frames before and after."""

from collections.abc import Sequence

import cv2
import numpy as np

from muse_video.codecs.jpeg.mcu_samples import Picture, block_steps
from muse_video.codecs.jpeg.syntax import Header

_NOISE = 0.06  # a distance that means nothing, in squared and companded quantiser steps
_TOLERANCE = 0.55  # the log of how much further than expected a true MCU may be
_MOST_EVIDENCE = 3.0  # from one MCU
_SEARCHED_COEFFICIENTS = 6
_PAN = 2  # MCUs in a frame


class Likeness:
    """Scores are positive for an MCU that looks true in its place, and add up like log odds."""

    def __init__(self, header: Header, neighbours: Sequence[Picture]) -> None:
        self._header = header
        self._references = [_companded(self._as_coded(each)) for each in neighbours]
        # Motion could change as much as the frames around differ, and never more than they hold.
        expected = np.max([self._distances(each, 0) for each in self._references], axis=0)
        if len(neighbours) > 1:
            expected = np.minimum(expected, self._distances(*self._references))
        grid = expected.reshape(*header.grid, -1)
        around = cv2.blur(grid, (3, 3)).reshape(expected.shape)
        self._expected = (expected + around) / 2 + _NOISE

    def scores(self, coefficients: np.ndarray, start: int) -> np.ndarray:
        """Return the score of each MCU, if the first has the address `start`."""
        places, own = slice(start, start + len(coefficients)), _companded(coefficients)
        distances = np.array([self._distances(own, each[places]) for each in self._references])
        misfit = np.log((distances + _NOISE) / self._expected[places])
        # Garbage may show in one component alone.
        misfit = (misfit.max(axis=2) + misfit.mean(axis=2)).min(axis=0) / 2
        return (4 * (_TOLERANCE - misfit)).clip(-_MOST_EVIDENCE, None)

    def search(self, coefficients: np.ndarray, first: int, last: int) -> int:
        """Return the address from `first` to `last` at which a run of MCUs starts most likely."""
        own = _outline(_companded(coefficients))
        places = slice(first, last + len(own))
        costs = sum(
            cv2.matchTemplate(_outline(each[places]), own, cv2.TM_SQDIFF)
            for each in self._references
        )
        return first + int(np.argmin(costs))

    def may_be_motion(self, shift: int) -> bool:
        """Tell whether a pan could explain a shift, as it can with a frame on one side only."""
        across = (shift + _PAN) % self._header.grid[1] - _PAN
        down = (shift - across) // self._header.grid[1]
        return not shift or (len(self._references) == 1 and across <= _PAN and abs(down) <= 1)

    def _as_coded(self, picture: Picture) -> np.ndarray:
        coded = picture.coefficients / block_steps(self._header)
        for blocks in self._header.block_ranges:
            dc = coded[:, blocks, 0]
            predictions = np.roll(dc, 1)
            predictions[:: self._header.interval, 0] = 0
            coded[:, blocks, 0] = dc - predictions
        return coded

    def _distances(self, one: np.ndarray, other: np.ndarray | int) -> np.ndarray:
        """Return (MCU, component). Magnitudes count too, since they survive motion."""
        squares = np.square(one - other) + np.square(np.abs(one) - np.abs(other))
        blocks = squares.mean(axis=2)
        return np.stack([blocks[:, own].mean(axis=1) for own in self._header.block_ranges], axis=1)


def _companded(coefficients: np.ndarray) -> np.ndarray:
    return np.arcsinh(coefficients, dtype=np.float32)


def _outline(coefficients: np.ndarray) -> np.ndarray:
    low = coefficients[..., :_SEARCHED_COEFFICIENTS]
    detail = np.sqrt(np.square(coefficients).sum(axis=2, keepdims=True))
    return np.concatenate([low, detail], axis=2).reshape(len(coefficients), -1)
