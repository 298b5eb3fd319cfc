"""The decoding loop: decode a picture, conceal it in the decoder's own memory, and go on."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import av
import numpy as np

from muse_video.decoding.codecs import PARSED, TAPPED, coded_pictures
from muse_video.decoding.coded import CodedPicture
from muse_video.decoding.damage import Assessor, Damage
from muse_video.decoding.plain import decode_plain
from muse_video.decoding.scout import Scout
from muse_video.decoding.stored import Stored
from muse_video.decoding.tap import TapUnavailable
from muse_video.decoding.tapped import Decoded, TappedDecoder, new_context
from muse_video.frame import Frame, Neighbour, Planes
from muse_video.media.picture import MISSING, Picture, intact_frame, to_planar, write_planes
from muse_video.media.source import Source
from muse_video.streams import in_background, with_upcoming

_log = logging.getLogger(__name__)
_REORDER_MARGIN = 3  # recent pictures that may be further away than the wanted neighbours
_MAX_WAITING = 64
_READ_AHEAD = 8
_NO_BLOCKS = {"rawvideo", "ffv1", "png", "bmp", "tiff"}  # a picture arrives whole or not at all


class Filler(Protocol):
    """What the loop needs of a concealer."""

    @property
    def reach(self) -> int:
        """How many neighbours it may want."""

    def fill(self, frame: Frame, neighbours: list[Neighbour], interlaced: bool) -> Planes: ...


def decode(source: Source, filler: Filler) -> Iterator[Picture]:
    """Yield the file's pictures in display order, with their damage concealed by `filler`."""
    if source.codec in TAPPED:
        try:
            return _Loop(source, filler).run()
        except TapUnavailable as error:
            _log.warning(
                "cannot reach into this PyAV's decoder (%s); using FFmpeg's concealment", error
            )
    elif source.codec not in _NO_BLOCKS and not source.is_still:
        _log.warning(
            "%s: damage inside %s pictures cannot be located; only missing pictures are rebuilt",
            source.path.name,
            source.codec,
        )
    return decode_plain(source)


@dataclass
class _Inheritance:
    """Whether a picture may be predicted from a concealed one."""

    spreading: bool = False
    before: float = -np.inf  # pictures shown before a keyframe may still reach back across it

    def passes_to(self, coded: CodedPicture, position: float, damaged: bool) -> bool:
        if coded.intra:
            self.before = position if self.spreading else -np.inf
            self.spreading = False
        inherited = not coded.intra and (self.spreading or position < self.before)
        self.spreading |= damaged and coded.reference
        return inherited


class _Loop:
    def __init__(self, source: Source, filler: Filler) -> None:
        self._source, self._filler = source, filler
        self._parsed = source.codec in PARSED
        context = new_context(source.codec, None if self._parsed else source)
        context.reorder_depth = source.reorder_depth
        self._decoder = TappedDecoder(context)
        self._assessor, self._inheritance = Assessor(source.codec), _Inheritance()
        self._scout = Scout(source.codec) if self._parsed else None
        self._recent: deque[Stored] = deque(maxlen=filler.reach + _REORDER_MARGIN)
        self._waiting: dict[int, tuple[CodedPicture, Frame | None]] = {}  # to be displayed
        self._origin = 0.0  # the first picture's position
        self._shown: Picture | None = None

    def run(self) -> Iterator[Picture]:
        with closing(in_background(coded_pictures(self._source), _READ_AHEAD)) as pictures:
            for serial, (coded, upcoming) in enumerate(with_upcoming(self._usable(pictures), 1)):
                yield from self._step(serial, coded, upcoming[0] if upcoming else None)
        for decoded in self._decoder.decode(None).frames:
            yield from self._show(decoded, drained=True)

    def _usable(self, pictures: Iterator[CodedPicture]) -> Iterator[CodedPicture]:
        for skipped, coded in enumerate(pictures):
            if coded.entry_point:
                if skipped:
                    _log.warning(
                        "%s starts between keyframes; %d pictures before the first cannot be shown",
                        self._source.path.name,
                        skipped,
                    )
                yield coded
                yield from pictures

    def _step(
        self, serial: int, coded: CodedPicture, following: CodedPicture | None
    ) -> Iterator[Picture]:
        if coded.missing and not self._parsed:
            yield from self._replace_reference(serial, coded)
            return
        packet = coded.payload(first=not self._recent)
        packet.pts = packet.dts = serial
        decoded, frames, failed = self._decoder.decode(packet)
        if (
            not decoded
            and coded.stand_in
            and coded.reference
            and self._recent
            and not coded.missing
        ):
            coded.slices, coded.missing, coded.intra = coded.stand_in(), True, False
            for frame in frames:
                yield from self._show(frame)
            yield from self._step(serial, coded, following)
            return
        if failed and not (self._parsed or frames or self._source.reorder_depth):
            yield from self._replace_reference(serial, coded)
            return
        self._waiting[serial] = coded, decoded and self._repair(serial, coded, decoded, following)
        self._waiting.pop(serial - _MAX_WAITING, None)
        for frame in frames:
            yield from self._show(frame)

    def _repair(
        self, serial: int, coded: CodedPicture, decoded: Decoded, following: CodedPicture | None
    ) -> Frame:
        if self._scout:
            self._scout.follow(coded)
        stored, damage = self._store(serial, coded, decoded)
        inherited = self._inheritance.passes_to(coded, stored.position, bool(damage.cause))
        stored.frame = replace(stored.frame, inherited=inherited)
        if damage.cause:
            frame, start = stored.frame, time.perf_counter()
            if following and coded.reference and not following.missing:
                frame = replace(frame, preview=partial(self._preview, stored, damage, [following]))
            neighbours = [other.seen_from(stored) for other in self._nearest(stored)]
            stored.write(self._filler.fill(frame, neighbours, coded.interlaced), damage.blocks)
            coded.seconds = time.perf_counter() - start
        self._recent.append(stored)
        return stored.frame

    def _store(self, serial: int, coded: CodedPicture, decoded: Decoded) -> tuple[Stored, Damage]:
        position = coded.position
        if position is None:
            reordered = self._source.reorder_depth and coded.stamp.pts is not None
            position = float((coded.stamp.pts or 0) * self._source.rate) if reordered else serial
        if not self._recent:
            self._origin = position
        context = self._decoder.context
        stored = Stored(coded, decoded.buffer, position, (context.height, context.width))
        others = [other.buffer.planes[0] for other in self._nearest(stored)]
        damage = self._assessor.assess(coded, decoded, others)
        index = round(position - self._origin)
        stored.frame = replace(
            stored.frame,
            lost=stored.visible_mask(damage.blocks) if damage.cause else stored.frame.lost,
            cause=damage.cause,
            index=index,
            time=float(index / self._source.rate),
            coded_index=serial,
        )
        return stored, damage

    def _nearest(self, stored: Stored) -> list[Stored]:
        alike = [s for s in self._recent if s.resembles(stored) and s.position != stored.position]
        return sorted(alike, key=lambda other: abs(other.position - stored.position))

    def _preview(
        self, stored: Stored, damage: Damage, unseen: list[CodedPicture], draft: Planes
    ) -> Neighbour | None:
        if not self._scout or not unseen:
            return None
        coded = unseen.pop()
        stored.write(draft, damage.blocks)
        references = {s.coded: s.buffer.planes for s in (*self._recent, stored)}
        if not (decoded := self._scout.look(coded, references)):
            return None
        ahead, _ = self._store(stored.frame.coded_index + 1, coded, decoded)
        if not ahead.resembles(stored) or ahead.position == stored.position:
            return None
        return replace(ahead.seen_from(stored), concealed=False)

    def _replace_reference(self, serial: int, coded: CodedPicture) -> Iterator[Picture]:
        """Rebuild a picture that the decoder knows nothing of, over the one it will use instead."""
        if not self._recent or not self._shown:
            return
        last = self._recent.pop()
        self._recent.append(last.detached())
        coded.missing, coded.intra = True, False
        blocks = np.ones((*last.grid[:1], 2, *last.grid[1:]), bool)
        frame = self._repair(serial, coded, Decoded(last.buffer, blocks), None)
        self._waiting[serial] = coded, frame
        height, width = frame.lost.shape
        copy = av.VideoFrame(width, height, frame.pixel_format)
        copy.pts = serial
        yield from self._show(write_planes(frame.planes, copy))

    def _show(self, decoded: av.VideoFrame, drained: bool = False) -> Iterator[Picture]:
        if decoded.pts not in self._waiting:
            return
        coded, known = self._waiting[decoded.pts]
        leads_in = self._shown is None and decoded.is_corrupt and not coded.intra
        if leads_in or coded.stamp.hidden:
            return
        if not self._parsed:
            decoded.make_writable()  # a copy, since `_replace_reference` may overwrite the original
        decoded = to_planar(decoded)
        frame = intact_frame(decoded)
        if known and known.lost.shape == frame.lost.shape:
            frame = replace(known, planes=frame.planes, pixel_format=frame.pixel_format)
        self._shown = Picture(
            frame,
            decoded,
            coded.stamp.pts,
            coded.position,
            coded.sequence,
            interlaced=coded.interlaced,
            near_gap=coded.near_gap or frame.cause == MISSING,
            drained=drained,
            seconds=coded.seconds,
        )
        yield self._shown
