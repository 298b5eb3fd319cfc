"""The decoding loop: decode a picture, conceal it in the decoder's own memory, and go on."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import av
import numpy as np

from muse_video.codecs.access_unit import AccessUnit, RandomAccess
from muse_video.codecs.known import codec_named
from muse_video.concealers.guard import Guarded
from muse_video.decoding.decoder import TappedDecoder
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import write_planes
from muse_video.detection.uncounted import with_missing_pictures
from muse_video.display import Display
from muse_video.findings import HIDDEN, LATE_START, UNREADABLE, Loss
from muse_video.repairing.in_loop import InLoopConcealer
from muse_video.repairing.segment import Segment
from muse_video.support.iterators import with_upcoming

_log = logging.getLogger(__name__)
_MAX_WAITING = 64
_AMPLE_REORDER_DEPTH = 4


class DecodingLoop:
    def __init__(
        self, segment: Segment, concealer: Guarded, display: Display, note: Callable[[Loss], None]
    ) -> None:
        self._video = video = segment.video
        self._codec, self._note = codec_named(video.codec), note
        self._resumed_at = segment.lead_in[0].number if segment.lead_in else None
        # FFmpeg drops pictures while it learns the depth, which must not happen in each segment.
        depth = max(video.reorder_depth, _AMPLE_REORDER_DEPTH if segment.lead_in else 0)
        self._decoder = TappedDecoder(self._codec, replace(video, reorder_depth=depth))
        self._concealer = InLoopConcealer(self._codec, video, concealer, display, segment.start)
        self._waiting: dict[int, DecodedPicture | AccessUnit] = {}  # for display, by unit number
        self._shown: DecodedPicture | None = None
        self._has_keyframe = False  # one has come out, though an edit list may hide it
        self._unshown = 0  # pictures before the first that can be shown
        # Such a decoder knows nothing of a lost picture, and predicts from the one before.
        self._uncounted = not (self._codec.counts_pictures or video.reorder_depth)

    def run(self, units: Iterable[AccessUnit]) -> Iterator[DecodedPicture]:
        """Yield the pictures in display order."""
        units = self._decodable(units)
        if not self._uncounted:
            return self._decode_all(units)
        return _counted(self._decode_all(with_missing_pictures(units, self._codec, self._video)))

    def _decode_all(self, units: Iterable[AccessUnit]) -> Iterator[DecodedPicture]:
        # To preview the next picture, a second decoder may have to catch up on a whole GOP.
        for unit, upcoming in with_upcoming(units, 0 if self._video.latency.is_bounded else 1):
            yield from self._step(unit, upcoming[0] if upcoming else None)
        yield from self._show(self._decoder.drain())

    def _decodable(self, units: Iterable[AccessUnit]) -> Iterator[AccessUnit]:
        """Yield the units that have slices, from the first random access point on."""
        started = False
        # A stream that was sent is joined anywhere, but a stored one starts with a keyframe.
        may_join_late = self._video.clock_may_jump or self._video.latency.is_bounded
        for unit in units:
            if unit.unreadable:
                self._note(Loss(UNREADABLE, unit.timestamps.pts, 1))
            is_keyframe = unit.intra or unit.random_access != RandomAccess.NONE
            started |= bool(unit.slices) and is_keyframe and not unit.missing
            if started and unit.slices:
                yield unit
            elif not unit.missing:
                self._skip(unit)
                if not (started or may_join_late or unit.timestamps.discard or unit.unreadable):
                    self._note(Loss(LATE_START, None, 1))

    def _step(self, unit: AccessUnit, following: AccessUnit | None) -> Iterator[DecodedPicture]:
        if not unit.slices:
            yield from self._fill_hole(unit)
            return
        if unit.decodable_from < (self._resumed_at or 0):
            yield from self._pass_over(unit)
            return
        picture, outputs, failed = self._decoder.decode(unit, self._concealer.conceal_first_field)
        needed = unit.is_reference and self._concealer.started and not unit.missing
        if not picture and needed and (stand_in := self._codec.stand_in(unit)):
            yield from self._show(outputs)
            yield from self._step(stand_in, following)
            return
        if failed and self._uncounted and not outputs and self._concealer.started:
            yield self._replace_reference(unit)
            return
        if picture:
            picture = self._concealer.conceal(picture, following)
            self._decoder.conceal_vectors(picture)
            if picture.frame.cause and unit.timestamps.discard and unit.is_reference:
                self._note(Loss(HIDDEN, unit.timestamps.pts, 0))
        elif not outputs and self._is_at_start:
            self._skip(unit)
        elif failed:
            self._note(Loss(UNREADABLE, unit.timestamps.pts, 1))
        self._waiting[unit.number] = picture or unit  # a decoder can show an old picture again
        self._waiting.pop(unit.number - _MAX_WAITING, None)
        yield from self._show(outputs)

    def _pass_over(self, unit: AccessUnit) -> Iterator[DecodedPicture]:
        """Decode a leading picture that lacks its references, since decoding was resumed."""
        picture, outputs, _ = self._decoder.decode(unit)
        if picture:
            self._concealer.pass_over(picture)
        self._waiting[unit.number] = unit
        yield from self._show(outputs)

    def _fill_hole(self, unit: AccessUnit) -> Iterator[DecodedPicture]:
        if self._shown and self._concealer.started:
            yield (
                self._replace_reference(unit)
                if unit.is_reference
                else self._shown.placeholder(unit)
            )

    def _replace_reference(self, unit: AccessUnit) -> DecodedPicture:
        rebuilt = self._concealer.conceal_over_last(unit)
        height, width = rebuilt.frame.lost.shape
        output = av.VideoFrame(width, height, rebuilt.frame.pixel_format)
        self._shown = _displayed(rebuilt, write_planes(rebuilt.frame.planes, output))
        return self._shown

    def _show(self, outputs: Iterable[av.VideoFrame]) -> Iterator[DecodedPicture]:
        for output in outputs:
            known = self._waiting.pop(-1 if output.pts is None else output.pts, AccessUnit())
            unit = known.unit if isinstance(known, DecodedPicture) else known
            self._has_keyframe |= unit.intra
            if self._is_at_start and output.is_corrupt and not self._has_keyframe:
                self._skip(unit)
            elif not unit.timestamps.discard:
                if self._uncounted:
                    output.make_writable()  # a copy, since `_replace_reference` may overwrite it
                if self._is_at_start:
                    self._warn_of_start()
                if isinstance(known, DecodedPicture):
                    self._shown = _displayed(known, output)
                else:
                    self._shown = self._concealer.repeated(DecodedPicture.from_output(unit, output))
                yield self._shown

    @property
    def _is_at_start(self) -> bool:
        return not self._shown and self._resumed_at is None

    def _skip(self, unit: AccessUnit) -> None:
        self._unshown += not (unit.timestamps.discard or unit.missing)
        if unit.intra and not (unit.timestamps.discard or unit.missing):  # so it is no late join
            self._note(Loss(UNREADABLE, unit.timestamps.pts, 1))

    def _warn_of_start(self) -> None:
        if self._unshown:
            pictures = "picture" if self._unshown == 1 else f"{self._unshown} pictures"
            name = self._video.name
            _log.warning(
                "%s starts between keyframes; its first %s cannot be shown", name, pictures
            )


def _counted(pictures: Iterable[DecodedPicture]) -> Iterator[DecodedPicture]:
    """Tell the timeline that the holes are filled. Those left are packets that hold no picture."""
    for position, picture in enumerate(pictures):
        if picture.unit.is_reference or picture.unit.missing:
            picture = replace(picture, unit=replace(picture.unit, position=position))
        yield picture


def _displayed(known: DecodedPicture, output: av.VideoFrame) -> DecodedPicture:
    """Join what is known of a picture to the frame that the decoder gives for display."""
    picture = DecodedPicture.from_output(known.unit, output)
    frame, planes = known.frame, picture.frame.planes
    if frame.lost.shape != picture.frame.lost.shape:
        return picture
    if frame.cause and not np.may_share_memory(planes[0], frame.planes[0]):
        # The decoder added film grain to a copy, which it made before the concealment.
        pairs = enumerate(zip(frame.planes, planes, strict=True))
        planes = tuple(np.where(frame.lost_in(n), own, shown) for n, (own, shown) in pairs)
    frame = replace(frame, planes=planes, pixel_format=picture.frame.pixel_format)
    return replace(picture, frame=frame)
