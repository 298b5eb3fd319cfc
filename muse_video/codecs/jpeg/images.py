"""A packet as the JPEG images in it: one frame, or two fields."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muse_video.codecs.codec import Decode
from muse_video.codecs.jpeg import screening, syntax
from muse_video.codecs.jpeg.huffman import without_zeroed
from muse_video.codecs.jpeg.mcu_samples import Picture
from muse_video.codecs.jpeg.syntax import EOI, SOI, Header, Interval

_FIELD_HEIGHT = 3 / 4  # of the track's; FFmpeg takes a lower image for a field
_CLEARLY_CLOSER = 0.7
_SOS = b"\xff\xda\0"


class Image(NamedTuple):
    """It has a `picture` if it decodes without an error, and a `surplus` if bytes are left."""

    header: Header
    scan: bytes
    intervals: list[Interval]
    picture: Picture | None
    surplus: bool

    def write(self) -> bytes:
        return self.header.write() + self.scan + EOI


class ImageReader:
    def __init__(self, height: int, new_decoder: Callable[[], Decode]) -> None:
        self.decode = new_decoder()
        self.padded = False  # the encoder leaves junk before EOI, so a surplus means nothing
        self._height = height
        self._tables = syntax.typical_huffman_tables()  # a decoder keeps them between frames
        self._header_bytes = 0  # of the last frame that decoded

    def read(self, data: bytes) -> list[Image]:
        """Raises BadSyntax or OtherProcess."""
        tables = dict(self._tables)
        header, start = syntax.parse_header(data, 0, tables)
        images = [self._image_at(header, data, start)]
        following = data.find(SOI + b"\xff", start + len(images[0].scan))
        if self.is_field(header) and following >= 0:
            header, following = syntax.parse_header(data, following, tables)
            images.append(self._image_at(header, data, following))
        if all(image.picture for image in images):
            self._tables, self._header_bytes = tables, start
        return images

    def is_field(self, header: Header) -> bool:
        return header.height < _FIELD_HEIGHT * self._height

    def with_header(self, header: Header, data: bytes) -> Image:
        """Read a frame whose own header is unreadable."""
        sos = data.find(_SOS, 0, self._header_bytes)
        start = self._header_bytes if sos < 0 else sos + 8 + 2 * len(header.components)
        return self._image_at(header, data, start)

    def with_mended_header(self, image: Image, before: Picture, after: Picture) -> Image | None:
        """Take what the headers on both sides agree on, if the picture then fits better."""
        own, usual = image.header, before.header
        if _coding(usual) == _coding(after.header) != _coding(own):
            header = usual
        elif _quantisation(usual) == _quantisation(after.header) != _quantisation(own):
            if len(own.components) != len(usual.components):
                return None
            pairs = zip(own.components, _quantisation(usual), strict=True)
            header = replace(own, components=tuple(c._replace(quantisation=q) for c, q in pairs))
        else:
            return None
        mended = self._image_at(header, image.scan, 0)
        if not mended.picture or mended.surplus:
            return None
        fits = (
            _distance(mended.picture, each) < _CLEARLY_CLOSER * _distance(image.picture, each)
            for each in (before, after)
        )
        resized = image.picture and not image.surplus and not before.fits(own)
        return mended if not resized and all(fits) else None

    def _image_at(self, header: Header, data: bytes, start: int) -> Image:
        scan = data[start : syntax.scan_end(data, start)]
        intervals = syntax.split_scan(without_zeroed(scan, header))
        if not (planes := screening.decode_exactly(header, intervals, self.decode)):
            return Image(header, scan, intervals, None, False)
        picture = Picture(header, planes)
        surplus = not self.padded and screening.has_surplus(picture, intervals, self.decode)
        return Image(header, scan, intervals, picture, surplus)


def _coding(header: Header) -> Header:
    return replace(header, segments=())


def _quantisation(header: Header) -> list[bytes]:
    return [component.quantisation for component in header.components]


def _distance(one: Picture | None, other: Picture) -> float:
    if not one or not other.fits(one.header):
        return np.inf
    pairs = zip(one.planes, other.planes, strict=True)
    return float(sum(np.abs(a.astype(np.int16) - b).mean() for a, b in pairs))
