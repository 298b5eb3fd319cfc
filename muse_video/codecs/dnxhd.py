"""Avid DNxHD and DNxHR (VC-3, SMPTE ST 2019-1).

A frame is a coding unit for each field: a header with an index of the rows of macroblocks, the
rows, padding, and an end marker or a CRC.
"""

from itertools import cycle

import numpy as np

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.intra import IndexedCodec, IndexedSplicing
from muse_video.codecs.splicing import Encoder, Splicing
from muse_video.inputs.video_track import VideoTrack

# Offsets in a coding unit
_CODING, _DEPTH, _CID, _FORMAT, _ROWS, _INDEX = 0x05, 0x21, 0x28, 0x2C, 0x16C, 0x170
_GEOMETRY = slice(0x18, 0x1C)
_SHORTEST_HEADER, _VERSIONS = 0x280, (1, 2, 3)
_END_MARKER = bytes.fromhex("600dc0de")
_INTERLACED, _VARIABLE_RATE, _HAS_CRC = 0x02, 0x10, 0x10  # flags of the coding control bytes
_FRAME_CODED = 1260  # the compression ID whose two fields share a coding unit
# By compression ID: DNxHR's profiles, and the megabits a second by which FFmpeg knows DNxHD's.
_PROFILES = {1270: "444", 1271: "hqx", 1272: "hq", 1273: "sq", 1274: "lb"}
_RATES = {
    **{1235: 175, 1237: 115, 1238: 175, 1253: 36, 1256: 350},  # 1080p
    **{1241: 185, 1242: 120, 1243: 185},  # 1080i
    **{1250: 90, 1251: 90, 1252: 60},  # 720p
    **{1244: 120, 1258: 42, 1259: 63, 1260: 80},  # thin rasters
}


class Dnxhd(IndexedCodec):
    rejects_for_a_row = True

    def is_well_formed(self, frame: bytes) -> bool:
        return _has_header(frame) and all(map(_is_well_formed, _coding_units(frame, frame)))

    def mended(self, frame: bytes, model: bytes) -> bytes | None:
        header = frame if _has_header(frame) else model
        if _cid(header) == _cid(model) and not header[_CODING] & _VARIABLE_RATE:
            frame = frame.ljust(len(model), b"\0")
        units, likes = _coding_units(frame, header), cycle(_coding_units(model, model))
        if len(units[0]) <= _header_size(model):
            return None
        return b"".join(map(_mended, units, likes))

    def encoder_like(self, unit: AccessUnit, video: VideoTrack) -> Encoder | None:
        if not _has_header(frame := unit.data):
            return None
        cid = _cid(frame)
        if cid in _PROFILES:
            options = {"profile": f"dnxhr_{_PROFILES[cid]}"}
        elif cid in _RATES:
            options = {"b": f"{_RATES[cid]}M", "strict": "experimental"}
        else:
            return None
        return Encoder("dnxhd", options, bool(frame[_CODING] & _INTERLACED), layout=_layout(frame))

    def splicing(self, video: VideoTrack) -> Splicing:
        return IndexedSplicing(self, video)


def _header_size(unit: bytes) -> int:
    return int.from_bytes(unit[:4])


def _cid(unit: bytes) -> int:
    return int.from_bytes(unit[_CID : _CID + 4])


def _row_count(unit: bytes) -> int:
    return int.from_bytes(unit[_ROWS : _ROWS + 2])


def _has_header(unit: bytes) -> bool:
    size = _header_size(unit)
    if not _SHORTEST_HEADER <= size < len(unit) or unit[4] not in _VERSIONS:
        return False
    is_known = _cid(unit) in _PROFILES or _cid(unit) in _RATES
    return is_known and any(unit[_GEOMETRY]) and _INDEX < _INDEX + 4 * _row_count(unit) <= size


def _layout(unit: bytes) -> str:
    """Return the encoder's pixel format. It has none of 12 bits."""
    if unit[_FORMAT] & 0x40:
        return "yuv444p10le" if unit[_FORMAT] & 1 else "gbrp10le"
    return "yuv422p" if unit[_DEPTH] >> 5 == 1 else "yuv422p10le"


def _coding_units(frame: bytes, like: bytes) -> list[bytes]:
    if like[_CODING] & _INTERLACED and _cid(like) != _FRAME_CODED:
        return [frame[: len(frame) // 2], frame[len(frame) // 2 :]]
    return [frame]


def _index(unit: bytes, like: bytes) -> np.ndarray:
    return np.frombuffer(unit, ">u4", _row_count(like), _INDEX).astype(np.int64)


def _rows_in_order(unit: bytes, like: bytes) -> np.ndarray:
    """Tell which rows start inside the unit, and between those of their neighbours that do."""
    index = _index(unit, like)
    index[0] = 0
    is_inside = (index > 0) & (index < len(unit) - _header_size(like))
    is_inside[0] = True
    rises = np.diff(index[is_inside]) > 0
    is_inside[is_inside] = np.append(True, rises) & np.append(rises, True)
    return is_inside


def _is_well_formed(unit: bytes) -> bool:
    if not _has_header(unit) or _index(unit, unit)[0] or not _rows_in_order(unit, unit).all():
        return False
    return unit.endswith(_END_MARKER) or bool(unit[_CODING + 1] & _HAS_CRC)


def _mended(unit: bytes, model: bytes) -> bytes:
    """Point the rows that the index has lost at the unit's end, where the decoder refuses them."""
    like = unit if _has_header(unit) else model
    index = np.where(_rows_in_order(unit, like), _index(unit, like), len(unit) - _header_size(like))
    index[0] = 0
    head = like[:_INDEX] + index.astype(">u4").tobytes()
    return head + unit[len(head) :]
