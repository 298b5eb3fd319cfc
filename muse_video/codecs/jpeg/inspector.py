"""Judge each frame of a stream, with the help of the frames before and after it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.bits import BadSyntax, require
from muse_video.codecs.codec import CORRUPT_DATA, Decode, Inspection
from muse_video.codecs.jpeg.images import Image, ImageReader
from muse_video.codecs.jpeg.mcu_samples import Picture
from muse_video.codecs.jpeg.salvage import Salvage
from muse_video.codecs.jpeg.screening import looks_wrong
from muse_video.codecs.jpeg.syntax import Header, OtherProcess
from muse_video.inputs.video_track import VideoTrack
from muse_video.motion import flow
from muse_video.motion.smoothing import blur, resize
from muse_video.support.iterators import with_upcoming

_MOST_SALVAGED_BYTES = 4 << 20  # reading takes some hundred times as much memory
_LOOK_AHEAD = 2  # frames
_HABIT = 4  # intact images that show whether an encoder leaves junk before EOI

_BETTER = 0.6  # of their difference, that motion must leave at most; over a cut it leaves more
_REACH = 8  # downscaled samples over which that is judged


class _Frame(NamedTuple):
    """Without images, it is of another process, or else `garbled`."""

    unit: AccessUnit
    images: Sequence[Image] = ()
    garbled: bool = False


class Inspector:
    def __init__(self, video: VideoTrack, new_decoder: Callable[[], Decode]) -> None:
        self._reader, self._new_decoder = ImageReader(video.size[1], new_decoder), new_decoder
        self._before: dict[int, Picture] = {}  # for each field
        self._intact = self._with_junk = 0  # images so far

    def run(self, units: Iterable[AccessUnit]) -> Iterator[Inspection]:
        for frame, upcoming in with_upcoming(map(self._read, units), _LOOK_AHEAD):
            try:
                yield self._judge(frame, upcoming)
            except BadSyntax:  # a still is better off with what FFmpeg makes of it
                is_alone = not (self._before or upcoming)
                yield Inspection(replace(frame.unit, missing=not is_alone), CORRUPT_DATA)

    def _read(self, unit: AccessUnit) -> _Frame:
        try:
            return _Frame(unit, self._reader.read(unit.data))
        except BadSyntax:
            return _Frame(unit, garbled=True)
        except OtherProcess:
            return _Frame(unit)

    def _judge(self, frame: _Frame, upcoming: Sequence[_Frame]) -> Inspection:
        """Raises BadSyntax if nothing of it can be used."""
        unit, images, garbled = frame
        if garbled and self._before:
            images = [self._with_usual_header(unit, _next_picture(upcoming, 0)[0])]
        elif not images:
            if self._new_decoder()(unit.data):
                return Inspection(unit)
            require(not self._before)
            return Inspection(unit, CORRUPT_DATA)
        require(len(images) >= len(self._before) or not self._reader.is_field(images[0].header))
        results = [self._mend(each, n, upcoming) for n, each in enumerate(images)]
        if not (garbled or any(results)):
            return Inspection(unit)
        pairs = [
            mended or (each.write(),) * 2 for mended, each in zip(results, images, strict=True)
        ]
        dark, bright = map(b"".join, zip(*pairs, strict=True))
        repainted = None if dark == bright else bright
        return Inspection(replace(unit, data=dark), CORRUPT_DATA, repainted=repainted)

    def _with_usual_header(self, unit: AccessUnit, after: Picture | None) -> Image:
        header = self._before[0].header
        require(after and after.header.components == header.components)
        return self._reader.with_header(header, unit.data)

    def _mend(
        self, image: Image, field: int, upcoming: Sequence[_Frame]
    ) -> tuple[bytes, bytes] | None:
        """Return a damaged image with its lost MCUs dark and bright, and None for an intact one."""
        before, (after, distance) = self._before.get(field), _next_picture(upcoming, field)
        mended = before and after and self._reader.with_mended_header(image, before, after)
        if mended and mended.picture:
            self._before[field] = mended.picture
            return mended.write(), mended.write()
        neighbours = [each for each in (before, after) if each and each.fits(image.header)]
        if not (salvage := self._salvage(image, neighbours, distance)):
            self._note_intact(image, field)
            return None
        require(salvage.is_credible() and (neighbours or not (before and after)))
        images = salvage.images()
        self._note_salvaged(image.header, images, field)
        return images

    def _salvage(self, image: Image, neighbours: list[Picture], distance: int) -> Salvage | None:
        header, scan, intervals, picture, surplus = image
        padded = self._reader.padded
        if picture and not surplus and not looks_wrong(picture, intervals, neighbours, padded):
            return None
        if len(scan) > _MOST_SALVAGED_BYTES:
            require(picture)
            return None
        if len(neighbours) > 1:
            neighbours = _moved_to_meet(neighbours[0], neighbours[1], 1 / (1 + distance))
        salvage = Salvage(header, intervals, neighbours)
        never_junk = self._intact >= _HABIT and not self._with_junk
        return salvage if salvage.finds_damage(may_have_junk=not never_junk) else None

    def _note_intact(self, image: Image, field: int) -> None:
        self._intact += 1
        self._with_junk += image.surplus
        self._reader.padded = self._with_junk >= max(_HABIT, self._intact // 100)
        if image.picture:
            self._before[field] = image.picture

    def _note_salvaged(self, header: Header, images: tuple[bytes, bytes], field: int) -> None:
        """Keep it as a neighbour, with the frame before it in its holes."""
        dark, bright = map(self._reader.decode, images)
        if not (dark and bright):
            raise BadSyntax
        if (before := self._before.get(field)) and before.fits(header):
            planes = zip(dark, bright, before.planes, strict=True)
            dark = [np.where(one == other, one, old) for one, other, old in planes]
        self._before[field] = Picture(header, dark)


def _next_picture(upcoming: Sequence[_Frame], field: int) -> tuple[Picture | None, int]:
    """Return the first that shows no damage, and how many frames ahead it is."""
    for distance, frame in enumerate(upcoming, 1):
        for image in frame.images[field : field + 1]:
            if image.picture and not image.surplus:
                return image.picture, distance
    return None, 0


def _moved_to_meet(before: Picture, after: Picture, share: float) -> list[Picture]:
    """Move the frames around a damaged one to its time, which is at `share` of the way."""
    shape = before.planes[0].shape
    grid = flow.Grid(shape, flow.reduction(shape, flow.DOWNSCALED_SIDE), 255)
    first, last = (grid.downscale(each.planes[0]) for each in (before, after))
    motion = grid.carry(grid.estimate(first, last), -share)
    flows = -share * motion, (1 - share) * motion
    left = np.abs(grid.warp(first, flows[0]) - grid.warp(last, flows[1]))
    helps = blur(left, _REACH) < _BETTER * blur(np.abs(first - last), _REACH)

    def moved(plane: np.ndarray, own: np.ndarray) -> np.ndarray:
        where = resize(helps.astype(np.float32), plane.shape) > 0.5
        return np.where(where, grid.warp(plane, own), plane)

    return [
        Picture(each.header, [moved(plane, own) for plane in each.planes])
        for each, own in zip((before, after), flows, strict=True)
    ]
