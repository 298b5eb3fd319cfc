"""Apple ProRes (SMPTE RDD 36).

A frame is a header and a picture for each field. A picture is a header, a table of its slices'
sizes, and the slices. The header of a slice gives the sizes of its components.
"""

import re
from typing import NamedTuple

import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.intra import IndexedCodec, IndexedSplicing
from muse_video.codecs.splicing import Encoder, Splicing
from muse_video.inputs.video_track import VideoTrack

_IDENTIFIER = b"icpf"
# Offsets in a frame
_HEADER, _WIDTH, _HEIGHT, _FORMAT, _ALPHA, _LOAD_FLAGS, _MATRICES = 8, 16, 18, 20, 25, 27, 28
_DESCRIPTION = slice(21, 25)  # the aspect ratio, the frame rate and the colour
_PICTURE_HEADER = 8  # bytes
_STEPS = range(1, 64)  # in a quantisation matrix
_REFUSED_SLICE = b"\x30\x01\xff\xff\0\0"  # its luma is larger than itself
_PROFILES = {
    "apco": "proxy",
    "apcs": "lt",
    "apcn": "standard",
    "apch": "hq",
    "ap4h": "4444",
    "ap4x": "4444xq",
}


class _Header(NamedTuple):
    data: bytes  # from the start of the frame

    @property
    def is_valid(self) -> bool:
        data = self.data
        if len(data) < _MATRICES or data[4:_HEADER] != _IDENTIFIER:
            return False
        end = _MATRICES + 64 * (data[_LOAD_FLAGS] & 3).bit_count()
        return len(data) >= end and all(step in _STEPS for step in data[_MATRICES:end])

    @property
    def pictures(self) -> int:
        return 2 if self.data[_FORMAT] & 0x0C else 1  # by interlace_mode

    @property
    def layout(self) -> str:
        """The encoder's pixel format. It takes 10 bits, though 4444 is decoded to 12."""
        if self.data[_ALPHA] & 0x0F:
            return "yuva444p10le"
        return "yuv444p10le" if self.data[_FORMAT] >> 6 == 3 else "yuv422p10le"

    def slice_count(self, picture_header: bytes) -> int:
        """Each row of macroblocks ends in slices of ever smaller powers of two."""
        width, height = (int.from_bytes(self.data[at : at + 2]) for at in (_WIDTH, _HEIGHT))
        whole, rest = divmod(-(-width // 16), 1 << (picture_header[7] >> 4 & 3))
        return (whole + rest.bit_count()) * -(-height // (16 * self.pictures))


class _Picture(NamedTuple):
    header: bytes
    starts: np.ndarray  # of each slice in the frame; -1 where it cannot be trusted
    sizes: np.ndarray


class ProRes(IndexedCodec):
    def is_well_formed(self, frame: bytes) -> bool:
        header = _header_of(frame)
        if not header.is_valid:
            return False
        start = len(header.data)
        for _ in range(header.pictures):
            own = frame[start : start + _PICTURE_HEADER]
            end = start + _picture_size(own)
            if not _is_picture_header(own) or end > len(frame):
                return False
            starts = _read_picture(frame, header, own, start, end).starts
            if not len(starts) or starts.min() < 0:
                return False
            start = end
        return True

    def mended(self, frame: bytes, model: bytes) -> bytes | None:
        """Of the frame's own header and the model's, take the one that finds more slices."""
        usual = _header_of(model)
        like = model[len(usual.data) :][:_PICTURE_HEADER]
        headers = [each for each in (_header_of(frame), usual) if each.is_valid]
        readings = [(header, _salvage(frame, header, like)) for header in headers]
        header, pictures = max(readings, key=lambda reading: _slices_found(reading[1]))
        if not _slices_found(pictures):
            return None
        content = header.data[4:] + b"".join(_written(frame, each) for each in pictures)
        return (4 + len(content)).to_bytes(4) + content

    def encoder_like(self, unit: AccessUnit, video: VideoTrack) -> Encoder | None:
        if not (header := _header_of(unit.data)).is_valid:
            return None
        options = {"profile": _PROFILES.get(video.codec_tag, "auto")}
        return Encoder("prores_ks", options, header.pictures == 2, layout=header.layout)

    def splicing(self, video: VideoTrack) -> Splicing:
        return _ProResSplicing(self, video)


class _ProResSplicing(IndexedSplicing):
    def adopt(self, packet: bytes, original: AccessUnit, key: AccessUnit) -> bytes:
        """Describe the picture as the stream's own frames do."""
        if not _header_of(key.data).is_valid:
            return packet
        frame = bytearray(packet)
        frame[_DESCRIPTION] = key.data[_DESCRIPTION]
        return bytes(frame)


def _header_of(frame: bytes) -> _Header:
    return _Header(frame[: _HEADER + int.from_bytes(frame[_HEADER : _HEADER + 2])])


def _is_picture_header(data: bytes) -> bool:
    return len(data) == _PICTURE_HEADER and data[0] >> 3 == _PICTURE_HEADER and not data[7] & 0xCF


def _picture_size(picture_header: bytes) -> int:
    return int.from_bytes(picture_header[1:5])


def _salvage(frame: bytes, header: _Header, like: bytes) -> list[_Picture]:
    """A picture whose own header is lost takes one `like` this, and ends where the next starts."""
    start, pictures = len(header.data), []
    for later in reversed(range(header.pictures)):
        own = frame[start : start + _PICTURE_HEADER]
        if _is_picture_header(own) and own[5:] == like[5:]:
            end = start + _picture_size(own)
        else:
            pattern = re.compile(re.escape(like[:1]) + b"...." + re.escape(like[5:]), re.DOTALL)
            following = pattern.search(frame, start + 1) if later else None
            end = following.start() if following else len(frame)
        pictures.append(_read_picture(frame, header, like, start, end))
        start = end
    return pictures


def _read_picture(frame: bytes, header: _Header, own: bytes, start: int, end: int) -> _Picture:
    """Follow the table from both ends of the picture, since a wrong size misplaces the rest."""
    table, count = start + _PICTURE_HEADER, header.slice_count(own)
    entries = frame[table : table + 2 * count].ljust(2 * count, b"\0")
    sizes = np.frombuffer(entries, ">u2").astype(np.int64)
    forward = table + 2 * count + np.cumsum(sizes) - sizes
    backward = end - np.cumsum(sizes[::-1])[::-1]
    starts = np.where(_are_whole(frame, backward, sizes), backward, -1)
    return _Picture(own, np.where(_are_whole(frame, forward, sizes), forward, starts), sizes)


def _are_whole(frame: bytes, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Damage that reaches a slice's header began in the slice before, so both must be right."""
    fields = np.frombuffer(frame or b"\0", np.uint8).take(starts + np.c_[:6], mode="clip")
    header, _, *lengths = fields.astype(np.int64)
    luma, cb = lengths[0] << 8 | lengths[1], lengths[2] << 8 | lengths[3]
    fits = (header >> 3 >= 6) & (luma > 0) & ((header >> 3) + luma + cb <= sizes)
    fits &= (starts >= 0) & (starts + sizes <= len(frame))
    return np.asarray(fits & np.append(fits[1:], True))


def _slices_found(pictures: list[_Picture]) -> int:
    return sum(int((picture.starts >= 0).sum()) for picture in pictures)


def _written(frame: bytes, picture: _Picture) -> bytes:
    places = zip(picture.starts, picture.sizes, strict=True)
    slices = [frame[at : at + size] if at >= 0 else _REFUSED_SLICE for at, size in places]
    content = b"".join([*(len(each).to_bytes(2) for each in slices), *slices])
    size = _PICTURE_HEADER + len(content)
    return picture.header[:1] + size.to_bytes(4) + picture.header[5:] + content
