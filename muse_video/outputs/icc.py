"""Keep an image's ICC profile. FFmpeg writes it into PNG and JPEG, but not into TIFF."""

import logging
import struct
from pathlib import Path

import av
from av.sidedata.sidedata import Type

from muse_video.decoding.side_data import frame_side_data
from muse_video.outputs.formats import Format

_log = logging.getLogger(__name__)
_ICC_TAG, _UNDEFINED, _ENTRY_BYTES = 34675, 7, 12


def keep_icc_profile(path: Path, form: Format, frame: av.VideoFrame) -> None:
    if not (profile := frame_side_data(frame).get(Type.ICC_PROFILE)):
        return
    if form.encoder == "tiff":
        path.write_bytes(_with_profile(path.read_bytes(), profile))
    elif form.encoder == "bmp":
        _log.warning("the ICC profile is left out; .png can hold it")


def _with_profile(tiff: bytes, profile: bytes) -> bytes:
    """Append the profile, and a copy of the little-endian IFD that also points to it."""
    (start,) = struct.unpack_from("<I", tiff, 4)
    (count,) = struct.unpack_from("<H", tiff, start)
    entries = tiff[start + 2 :][: count * _ENTRY_BYTES]
    tiff += bytes(len(tiff) % 2)  # offsets must be even
    entries += struct.pack("<HHII", _ICC_TAG, _UNDEFINED, len(profile), len(tiff))
    tiff += profile + bytes(len(profile) % 2)
    ifd = struct.pack("<H", count + 1) + entries + bytes(4)
    return tiff[:4] + struct.pack("<I", len(tiff)) + tiff[8:] + ifd
