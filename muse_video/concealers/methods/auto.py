"""The default concealer. docs/algorithms.md describes it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from muse_video.concealers.contract import Concealer
from muse_video.concealers.methods.muse_hq import muse_hq
from muse_video.errors import MuseVideoError
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.motion import residual, revision, temporal
from muse_video.motion.region import inside_bars

_FINE_SAMPLES = 100_000  # a larger loss gets MuSE on larger blocks, which is faster


class Auto(Concealer):
    """Blend several kinds of motion compensation, use MuSE where they fail, then look back.

    Options:
        lookahead: How many frames before a keyframe it may correct. 0 holds none back.
    """

    name = "auto"
    past = 4
    future = 1

    def __init__(self, *, lookahead: int = 120) -> None:
        if lookahead < 0:
            raise MuseVideoError("lookahead must not be negative")
        self.lookahead = lookahead

    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        if not (references := temporal.usable(frame, neighbours)):
            return _spatial(frame)
        nearest = references[0].frame
        pairs = enumerate(zip(nearest.planes, frame.planes, strict=True))
        copied = [np.where(frame.lost_in(n), old.astype(new.dtype), new) for n, (old, new) in pairs]
        limits = inside_bars(replace(frame, planes=tuple(copied)))
        if not frame.lost[limits].any():
            return copied
        region = temporal.region_of(frame, limits)
        parts = temporal.predict(frame, references, region)
        for index, part in enumerate(parts):
            residual.add_to(part, frame, index, region)
        return region.pasted(copied, parts, frame.peak)

    def revise(self, frames: Sequence[Frame]) -> Iterable[Planes]:
        return revision.revise(frames)


def _spatial(frame: Frame) -> Planes:
    if frame.lost.all():
        return frame.planes
    options = {} if frame.lost.sum() <= _FINE_SAMPLES else {"block": 6}
    return [muse_hq(plane, frame.lost_in(n), **options) for n, plane in enumerate(frame.planes)]
