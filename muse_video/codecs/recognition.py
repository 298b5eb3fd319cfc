"""Recognise a codec by a keyframe, and write the record that a container keeps for it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import av

from muse_video.codecs.bits import START_CODE, unescape
from muse_video.codecs.h264.sample_syntax import H264Samples
from muse_video.codecs.nal_units import split_packet, write_array

_H264_SPS = 7
_HEVC_SETS = _HEVC_VPS, _HEVC_SPS, _HEVC_PPS = 32, 33, 34
_PROFILE_TIER_LEVEL = slice(3, 15)  # in an SPS


class VideoCoding(NamedTuple):
    """A codec as containers name it.

    Attributes:
        decoder: FFmpeg's name.
        title: The name for people.
        codec_id, fourcc: Matroska's name, and AVI's.
        is_key: Tells whether a sample looks like one at which decoding can start.
    """

    decoder: str
    title: str
    codec_id: bytes
    fourcc: bytes
    is_key: Callable[[bytes], object]


def has_lengths(sample: bytes) -> bool:
    return bool(_length_prefixed(sample))


def nal_units(sample: bytes) -> list[bytes]:
    """Return the units of a sample with lengths or with start codes; none if it has neither."""
    if units := _length_prefixed(sample):
        return units
    if not sample.startswith((START_CODE, b"\0" + START_CODE)):
        return []
    return [unit for each in split_packet(sample) if (unit := each.rstrip(b"\0"))]


def record_of(coding: VideoCoding, key: bytes, layout: av.VideoFormat) -> bytes:
    """Return the decoder configuration record for a keyframe that holds its parameter sets."""
    if coding not in (H264, HEVC) or not (units := _length_prefixed(key)):
        return b""
    if coding is HEVC:
        return _hvcc(units, layout)
    has_sps = any(each[0] & 31 == _H264_SPS for each in units)
    return H264Samples().record(units, layout) if has_sps else b""


def _length_prefixed(sample: bytes) -> list[bytes]:
    units, at = [], 0
    while at < len(sample):
        end = at + 4 + int.from_bytes(sample[at : at + 4])
        if not at + 4 < end <= len(sample):
            return []
        units.append(sample[at + 4 : end])
        at = end
    return units


def _hvcc(units: Sequence[bytes], layout: av.VideoFormat) -> bytes:
    """ISO/IEC 14496-15, 8.3.3.1."""
    sets = {kind: [each for each in units if each[0] >> 1 == kind] for kind in _HEVC_SETS}
    general = unescape(b"".join(sets[_HEVC_SPS]))[_PROFILE_TIER_LEVEL]
    halvings = (layout.chroma_width(2) == 1) + (layout.chroma_height(2) == 1)
    chroma_format_idc = 3 - halvings if len(layout.components) > 1 else 0
    bit_depth = 0xF8 | layout.components[0].bits - 8
    fields = [0xF0, 0, 0xFC, 0xFC | chroma_format_idc, bit_depth, bit_depth, 0, 0, 3, len(sets)]
    arrays = (bytes([n]) + len(each).to_bytes(2) + write_array(each) for n, each in sets.items())
    return b"\1" + general + bytes(fields) + b"".join(arrays)


def _is_h264_key(sample: bytes) -> bool:
    firsts = [unit[0] for unit in nal_units(sample)]
    return max(firsts, default=0) < 0x80 and any(first & 31 in (5, _H264_SPS) for first in firsts)


def _is_hevc_key(sample: bytes) -> bool:
    units = nal_units(sample)
    if not all(len(unit) > 1 and not unit[0] & 0x81 and 0 < unit[1] < 8 for unit in units):
        return False
    return any(16 <= unit[0] >> 1 <= 21 for unit in units)


def _starting(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


H264 = VideoCoding("h264", "H.264", b"V_MPEG4/ISO/AVC", b"H264", _is_h264_key)
HEVC = VideoCoding("hevc", "HEVC", b"V_MPEGH/ISO/HEVC", b"HEVC", _is_hevc_key)
# A sequence header has a picture's size after its start code, where MPEG-4's GOV has an I-VOP.
_MPEG4_KEY = rb"\0\0\x01(\xb0|[\0-\x2f]\0\0\x01|\xb3...\0\0\x01\xb6|\xb6[\0-\x3f])"
VIDEO_CODINGS = (
    HEVC,
    H264,
    VideoCoding("vp8", "VP8", b"V_VP8", b"VP80", _starting(rb"...\x9d\x01\x2a")),
    VideoCoding("vp9", "VP9", b"V_VP9", b"VP90", _starting(rb"[\x80-\xaf]\x49\x83\x42")),
    VideoCoding("libdav1d", "AV1", b"V_AV1", b"AV01", _starting(rb"(\x12\0)?\x0a[\x03-\x3f]")),
    VideoCoding("mjpeg", "Motion JPEG", b"V_MJPEG", b"MJPG", _starting(rb"\xff\xd8\xff")),
    VideoCoding("mpeg4", "MPEG-4", b"V_MPEG4/ISO/ASP", b"FMP4", _starting(_MPEG4_KEY)),
    VideoCoding("mpeg2video", "MPEG-2", b"V_MPEG2", b"mpg2", _starting(rb"\0\0\x01\xb3")),
)
