"""Holes in the timestamps of a codec that does not count its pictures.

An encoder that skipped a frame leaves the same hole as a lost picture does, and then the reference
is right as it is. So the rest of the GOP is decoded both ways, and the next keyframe may show a
loss. A skip shows in the picture after the hole, whose motion then spans all of it.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice, pairwise
from operator import attrgetter

import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec
from muse_video.decoding.decoder import TappedDecoder
from muse_video.decoding.picture import DecodedPicture
from muse_video.frame import MACROBLOCK
from muse_video.inputs.latency import HEADERS
from muse_video.inputs.video_track import VideoTrack
from muse_video.motion import flow
from muse_video.motion.smoothing import blur
from muse_video.packet import Timestamps
from muse_video.timing.cadence import LOOKAHEAD, Cadence

_MAX_REPLAYED = 300  # pictures on each side of a hole
_CONVINCING = 0.9  # the share of the mismatch that may remain
_FEWEST_LINES = 48  # of a keyframe, to judge by
_NOISE = 0.25  # of 255; smaller mismatches are all alike
_NEIGHBOURS = 5  # steps on each side; a change from 30 to 25 frames a second doubles one in five
_LEAST_MOTION = 0.5  # downscaled samples; less may be noise
_MARGIN = 0.35  # of a step, by which motion may exceed its neighbours' by chance


def with_missing_pictures(
    units: Iterable[AccessUnit], codec: Codec, video: VideoTrack
) -> Iterator[AccessUnit]:
    """Add a unit without slices for each slot of a hole. It is a reference if shown to be one.

    A hole that is shown to be skipped frames gets none. The units must be in display order.
    """
    cadence, last = Cadence(float(1 / video.rate)), None
    gop: list[AccessUnit] = []
    ahead = video.latency.look_ahead(units, _MAX_REPLAYED, HEADERS, attrgetter("arrival"))
    for unit, upcoming in ahead:
        stamps = [
            pts for each in islice(upcoming, LOOKAHEAD) if (pts := each.timestamps.pts) is not None
        ]
        pts = _credible(last, unit.timestamps.pts, stamps)
        may_follow_loss = unit.is_reference and not unit.timestamps.after_pause
        if may_follow_loss and pts is not None and last is not None and pts > last:
            missing = cadence.missing(
                float(pts - last), [*map(float, (pts, *stamps))], unit.after_gap
            )
            cadence = cadence.after(float(pts - last), missing)
            lost = unit.after_gap
            if missing and not video.latency.is_bounded:  # or there is no time to decode it again
                later = [unit, *upcoming]
                lost = _shows_loss(codec, video, gop, later, missing)
                if not lost and _shows_skip(codec, video, gop, later, missing):
                    unit = replace(unit, timestamps=unit.timestamps._replace(after_pause=True))
                    missing = 0
            for slot in range(1, missing + 1):
                yield AccessUnit(
                    timestamps=Timestamps(last + (pts - last) * slot / (missing + 1)),
                    is_reference=lost,
                    interlaced=unit.interlaced,
                    missing=True,
                )
        if unit.intra:
            gop.clear()
        if len(gop) <= _MAX_REPLAYED:
            gop.append(unit)
        last = pts
        yield unit


def _credible(
    last: Fraction | None, pts: Fraction | None, later: Sequence[Fraction]
) -> Fraction | None:
    """Replace a timestamp that is not between its neighbours'."""
    if last is None or pts is None or not later or last < pts <= later[0] or later[0] <= last:
        return pts
    return (last + later[0]) / 2


def _shows_loss(
    codec: Codec,
    video: VideoTrack,
    gop: Sequence[AccessUnit],
    later: Sequence[AccessUnit],
    missing: int,
) -> bool:
    """`gop` are the units from the last keyframe to the hole, and `later` those after it."""
    end = next((index for index, unit in enumerate(later) if unit.intra), 0)
    if not end or not 2 <= len(gop) <= _MAX_REPLAYED:
        return False
    as_it_is, moved_on = (_mismatch(codec, video, gop, later[: end + 1], n) for n in (0, missing))
    return moved_on < _CONVINCING * as_it_is


def _shows_skip(
    codec: Codec,
    video: VideoTrack,
    gop: Sequence[AccessUnit],
    later: Sequence[AccessUnit],
    missing: int,
) -> bool:
    """Tell whether the picture after a hole moves on by the whole hole.

    After a loss it moves by one step, since it was predicted from the lost picture.
    """
    later = later[: _NEIGHBOURS + 1]
    if later[0].intra or len(gop) > _MAX_REPLAYED or any(unit.after_gap for unit in later):
        return False
    decoder = TappedDecoder(codec, video)
    before = _last(decoder, gop, _NEIGHBOURS + 1)
    pictures = before + _last(decoder, later, _NEIGHBOURS + 1)
    if not 0 < len(before) < len(pictures) > _NEIGHBOURS + 1:
        return False
    if any(each.damage.any() or not each.resembles(before[0]) for each in pictures):
        return False
    shape, peak = before[0].buffer.planes[0].shape, before[0].frame.peak
    grid = flow.Grid(shape, flow.reduction(shape, flow.DOWNSCALED_SIDE), peak, quick=True)
    steps, errors = [], []
    for earlier, own in pairwise(grid.downscale(each.buffer.planes[0]) for each in pictures):
        motion = grid.estimate(own, earlier)
        steps.append(np.hypot(*motion.T).mean())
        errors.append(np.abs(own - grid.warp(earlier, motion)).mean())
    across, error = steps.pop(hole := len(before) - 1), errors.pop(hole)
    step = max(steps[max(hole - 2, 0) : hole + 2])
    is_steady = step / 2 < min(steps) and max(steps) < (1 + _MARGIN) * step
    is_motion = error < (missing + 1) * max(errors[:hole], default=0)  # and no cut or garbage
    return bool(is_steady and is_motion and across > max((missing + _MARGIN) * step, _LEAST_MOTION))


def _mismatch(
    codec: Codec,
    video: VideoTrack,
    gop: Sequence[AccessUnit],
    later: Sequence[AccessUnit],
    frames: int,
) -> float:
    """Return how badly the picture before the next keyframe fits it.

    The reference at the hole is first moved on by so many `frames`.
    """
    decoder = TappedDecoder(codec, video)
    if not (pair := _last_two(decoder, gop)):
        return math.inf
    before, last = pair
    shape, peak = last.buffer.planes[0].shape, last.frame.peak
    grid = flow.Grid(shape, flow.reduction(shape, flow.DOWNSCALED_SIDE), peak)
    own, earlier = (grid.downscale(each.buffer.planes[0]) for each in (last, before))
    if frames:
        moved = grid.warp(last.buffer.planes[0], grid.estimate(own, earlier) * frames)
        last.buffer.planes[0][...] = moved.clip(0, peak)
    if not (pair := _last_two(decoder, later)):
        return math.inf
    # Of a keyframe that is cut short, only the rows that are whole are compared.
    whole_rows = np.logical_and.accumulate(~pair[1].damage.any(axis=(1, 2))).sum()
    height = min(int(whole_rows) * MACROBLOCK, len(pair[1].buffer.planes[0]))
    if height < min(_FEWEST_LINES, shape[0]):
        return math.inf
    grid = flow.Grid((height, shape[1]), flow.reduction(shape, flow.DOWNSCALED_SIDE), peak)
    shown, key = (grid.downscale(each.buffer.planes[0][:height]) for each in pair)
    motion = blur(grid.estimate(key, shown), 3)  # free motion would explain the errors away
    errors = blur(np.abs(key - grid.warp(shown, motion)), 3)
    # In a geometric mean, garbage and new content, which fit neither way, cannot drown the rest.
    return float(np.exp(np.log(errors + _NOISE).mean()))


def _last_two(decoder: TappedDecoder, units: Sequence[AccessUnit]) -> list[DecodedPicture]:
    """Decode the units. Return the last two pictures, or none if they cannot be compared."""
    pair = _last(decoder, units, 2)
    return pair if len(pair) == 2 and pair[0].resembles(pair[1]) else []


def _last(decoder: TappedDecoder, units: Sequence[AccessUnit], count: int) -> list[DecodedPicture]:
    pictures = (decoder.decode(unit).picture for unit in units)
    return list(deque(filter(None, pictures), maxlen=count))
