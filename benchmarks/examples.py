"""Collect what the revision's network learns from: cells of damaged frames, with their truth."""

import logging
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

import cv2
import links
import numpy as np

import muse_video as mv
from muse_video.concealers.methods.auto import Auto
from muse_video.concealers.methods.auto.revision.candidates import BANDS, Candidates
from muse_video.concealers.methods.auto.revision.run import Revision
from muse_video.frame import Frame, Planes
from muse_video.motion.smoothing import resize

_FRAMES_A_RUN = 10
_CELLS_A_FRAME = 250


class Examples(NamedTuple):
    """For each cell, the squared error after gains g is `error - 2 g . towards + g . gram . g`."""

    features: np.ndarray
    gram: np.ndarray
    towards: np.ndarray
    error: np.ndarray
    weight: np.ndarray  # how much of the file's error the cell stands for, for each unit of its own

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Collector(Auto):
    """Conceal as `auto` does, and take examples in place of revising."""

    name = "collector"
    truth: ClassVar[list[np.ndarray]] = []
    found: ClassVar[list[Examples]] = []

    def revise(self, frames: Sequence[Frame]) -> Iterator[Planes]:
        revision, stride = Revision(frames), max(len(frames) // _FRAMES_A_RUN, 1)
        for index, frame in enumerate(frames):
            if index % stride == stride // 2 and (candidates := revision.candidates(index, frame)):
                self.found.append(_examples(candidates, frame, self.truth[frame.index], stride))
            yield frame.planes


def collect(stream: Path, cases: Sequence[tuple[str, int]]) -> list[Examples]:
    """Return the examples of one stream, under each kind of loss and seed that gives any."""
    cv2.setNumThreads(1)
    logging.disable(logging.WARNING)
    Collector.truth[:] = [luma for _, luma in links.played(stream)]
    collected = []
    for kind, seed in cases:
        Collector.found.clear()
        with tempfile.TemporaryDirectory() as folder:
            frames = mv.frames(links.damaged(stream, kind, seed, Path(folder)), Collector.name)
            errors = [
                cv2.norm(links.in_8_bits(frame.planes[0], frame.peak), truth, cv2.NORM_L2SQR)
                / truth.size
                for frame, truth in zip(frames, Collector.truth, strict=False)
            ]
        if Collector.found and len(errors) == len(Collector.truth):
            examples = Examples.joined(Collector.found)
            collected.append(
                examples._replace(weight=examples.weight / (sum(errors) + len(errors) / 2))
            )
    return collected


def _examples(candidates: Candidates, frame: Frame, truth: np.ndarray, stride: int) -> Examples:
    scale, shape = np.float32(255 / frame.peak), truth.shape
    error = truth - frame.planes[0] * scale
    coarse = [resize(each, shape) for each in candidates.coarse]
    small = [resize(each, shape) for each in candidates.small]
    layers = [*coarse, *map(np.subtract, small, coarse), *map(np.subtract, candidates.whole, small)]
    # Cells with much to gain or to lose are drawn more often, and count for less.
    stakes = candidates.grid.shrink(error**2 + candidates.whole[0] ** 2 / 4 * scale**2)
    chances = (np.sqrt(stakes + 1) * candidates.allowed()).ravel().astype(float) + 1e-9
    chances /= chances.sum()
    cells = np.random.default_rng(frame.index).choice(len(chances), _CELLS_A_FRAME, p=chances)
    rows, columns = np.divmod(cells, stakes.shape[1])
    down, across = np.divide(shape, stakes.shape)
    ys = (rows * down).astype(int)[:, None, None] + np.arange(int(down))[:, None]
    xs = (columns * across).astype(int)[:, None, None] + np.arange(int(across))
    samples = np.stack([*(layer[ys, xs] * scale for layer in layers), error[ys, xs]], axis=1)
    samples = samples.reshape(len(cells), len(layers) + 1, -1)
    samples[:, :-1] *= np.tile(candidates.bounds()[rows, columns], BANDS)[..., None]
    products = samples @ samples.transpose(0, 2, 1) / samples.shape[2]
    weight = (
        stride * candidates.allowed().ravel()[cells] / (chances[cells] * chances.size * len(cells))
    )
    features = candidates.features()[rows, columns]
    return Examples(
        features, products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1], weight
    )
