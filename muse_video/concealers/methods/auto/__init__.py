"""The default concealer. docs/algorithms.md describes it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from muse_video.concealers import fields
from muse_video.concealers.contract import Concealer
from muse_video.concealers.deep_holes import is_mostly_deep, smooth_inside
from muse_video.concealers.methods.auto.prediction import interlace, residual, steadiness, temporal
from muse_video.concealers.methods.auto.prediction.outage import Outage
from muse_video.concealers.methods.auto.revision.run import Revision
from muse_video.concealers.methods.copy import without_reference
from muse_video.concealers.methods.directional import directional
from muse_video.concealers.methods.muse_hq import muse_hq
from muse_video.errors import MuseVideoError
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.motion.region import inside_bars

_FAST_NEIGHBOURS = 2
_GUESS = 0.5  # the share of a picture that must be lost for it to count as a guess
_FINE_SAMPLES = 100_000  # a larger loss gets MuSE on larger blocks, which is faster


class Auto(Concealer):
    """Blend several kinds of motion compensation, use MuSE where they fail, then look back.

    Options:
        lookahead: How many frames before a keyframe it may correct. 0 holds none back.
        fast: Follow only coarse motion, as live video does when it falls behind.
    """

    name = "auto"
    past = 4
    future = 1
    splits_fields = False

    def __init__(self, *, lookahead: int = 360, fast: bool = False) -> None:
        if lookahead < 0:
            raise MuseVideoError("lookahead must not be negative")
        self.lookahead, self.traced = lookahead, lookahead > 0
        self._fast = fast
        # References come in decoding order, and other frames later, so each kind has its own.
        self._outages: dict[bool, Outage] = {}
        if fast:
            self.past, self.splits_fields = _FAST_NEIGHBOURS, True

    def conceal(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        if self._fast:
            return _fast(frame, [neighbour for neighbour in neighbours if neighbour.concealed])
        is_split = frame.interlaced and fields.can_split(frame.planes)
        hit = [parity for parity in (0, 1) if is_split and frame.lost[parity::2].any()]
        concealed = [neighbour.frame for neighbour in neighbours if neighbour.concealed]
        if len(hit) == 1 and concealed:
            return _one_field(frame, concealed[0], hit[0])
        if _is_in_outage(frame, neighbours):
            return self._through_outage(frame, neighbours)
        self._outages.pop(frame.reference, None)
        return _conceal(frame, neighbours)

    def revise(self, frames: Sequence[Frame]) -> Iterable[Planes]:
        return Revision(frames).planes()

    def _through_outage(self, frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
        outage = self._outages.get(frame.reference)
        if not (outage and outage.goes_on_after(neighbours[0])):
            received = temporal.usable(frame, [n for n in neighbours if not _is_guess(n.frame)])
            if len(received) < steadiness.PICTURES:
                return neighbours[0].frame.planes
            outage = self._outages[frame.reference] = Outage(frame, received)
        return outage.advance_to(frame, neighbours[0].frame)


def _conceal(frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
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


def _fast(frame: Frame, neighbours: Sequence[Neighbour]) -> Planes:
    if not neighbours:
        return without_reference(frame)
    if frame.lost.all() and all(neighbour.frame.lost.all() for neighbour in neighbours):
        return neighbours[0].frame.planes  # by now the motion is unknown
    return temporal.predict_coarsely(frame, neighbours)


def _is_in_outage(frame: Frame, neighbours: Sequence[Neighbour]) -> bool:
    if not (neighbours and frame.lost.all() and _is_guess(neighbours[0].frame)):
        return False
    return all(neighbour.distance < 0 for neighbour in neighbours)


def _is_guess(frame: Frame) -> bool:
    return bool(frame.lost[::7, ::8].mean() > _GUESS)


def _one_field(frame: Frame, reference: Frame, parity: int) -> Planes:
    planes = [plane.astype(np.float32) for plane in frame.planes]
    guessed = interlace.from_other_field(frame, reference, parity)
    for plane, field in zip(planes, guessed, strict=True):
        plane[parity::2] = field
    return planes


def _spatial(frame: Frame) -> Planes:
    if frame.lost.all():
        return frame.planes
    if frame.interlaced and fields.can_split(frame.planes):
        woven = fields.weave(*(_spatial(fields.field_of(frame, parity)) for parity in (0, 1)))
        return [interlace.without_combing(plane) for plane in woven]
    if is_mostly_deep(frame.lost):  # MuSE would change little, and Numba takes 100 MB
        pairs = enumerate(frame.planes)
        return [smooth_inside(plane, frame.lost_in(n), directional) for n, plane in pairs]
    options = {} if frame.lost.sum() <= _FINE_SAMPLES else {"block": 6}
    return [muse_hq(plane, frame.lost_in(n), **options) for n, plane in enumerate(frame.planes)]
