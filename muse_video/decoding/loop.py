"""The decoding loop: decode a picture, conceal it in the decoder's own memory, and go on."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import av

from muse_video.decoding.codecs import PARSED, TAPPED, coded_pictures
from muse_video.decoding.coded import CodedPicture
from muse_video.decoding.damage import Damage
from muse_video.decoding.mending import Filler, Mender
from muse_video.decoding.plain import decode_plain
from muse_video.decoding.tap import TapUnavailable
from muse_video.decoding.tapped import Outcome, TappedDecoder, new_context
from muse_video.frame import Frame
from muse_video.media.picture import MISSING, Picture, intact_frame, to_planar, write_planes
from muse_video.media.source import Source
from muse_video.streams import with_upcoming

_log = logging.getLogger(__name__)
_MAX_WAITING = 64
_NO_BLOCKS = {"rawvideo", "ffv1", "png", "bmp", "tiff"}  # a picture arrives whole or not at all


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


class _Loop:
    def __init__(self, source: Source, filler: Filler) -> None:
        self._source = source
        self._parsed = source.codec in PARSED
        context = new_context(source.codec, None if self._parsed else source)
        context.reorder_depth = source.reorder_depth
        self._decoder = TappedDecoder(context)
        self._mender = Mender(source, filler)
        self._waiting: dict[int, tuple[CodedPicture, Frame | None]] = {}  # to be displayed
        self._shown: Picture | None = None

    def run(self) -> Iterator[Picture]:
        pictures = self._usable(coded_pictures(self._source))
        for serial, (coded, upcoming) in enumerate(with_upcoming(pictures, 1)):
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
        (decoded, frames, failed), first_field = self._decode(serial, coded)
        needed = coded.reference and self._mender.started and not coded.missing
        if not decoded and needed and coded.stand_in:
            coded.slices, coded.missing, coded.intra = coded.stand_in(), True, False
            for frame in frames:
                yield from self._show(frame)
            yield from self._step(serial, coded, following)
            return
        if failed and not (self._parsed or frames or self._source.reorder_depth):
            yield from self._replace_reference(serial, coded)
            return
        mended = None
        if decoded:
            mended = self._mender.mend(serial, coded, decoded, following, first_field)
            self._decoder.guess_lost_motion(coded, decoded.buffer)
        self._waiting[serial] = coded, mended
        self._waiting.pop(serial - _MAX_WAITING, None)
        for frame in frames:
            yield from self._show(frame)

    def _decode(self, serial: int, coded: CodedPicture) -> tuple[Outcome, Damage | None]:
        """Decode a frame. If it is two fields, also return the damage mended in the first."""
        packets = coded.packets(first=not self._mender.started)
        for packet in packets:
            packet.pts = packet.dts = serial
        first = self._decoder.decode(packets[0])
        if len(packets) == 1:
            return first, None
        damage = first.picture and self._mender.mend_first_field(serial, coded, first.picture)
        second = self._decoder.decode(packets[1], second_field=damage is not None)
        return second._replace(frames=first.frames + second.frames), damage

    def _replace_reference(self, serial: int, coded: CodedPicture) -> Iterator[Picture]:
        if not self._mender.started or not self._shown:
            return
        frame = self._mender.mend_over_last(serial, coded)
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
