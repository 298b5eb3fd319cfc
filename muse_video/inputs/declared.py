"""What the first bytes of a file say of its length."""

import math
import re
import struct
from fractions import Fraction

MATROSKA = "matroska,webm"
FLV_SIZE = re.compile(b"\0\x08filesize\0(.{8})", re.DOTALL)  # in onMetaData
_SEGMENT_ID = b"\x18\x53\x80\x67"
# The File Properties: the file's size, the play duration and the preroll, unless it is a broadcast
_ASF_PROPERTIES = re.compile(
    b"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11.{32}(.{8}).{16}(.{8}).{8}(.{8})[\0\2]", re.DOTALL
)
# The header partition: its key, a BER length, and among the fields the footer's offset
_MXF_FOOTER = re.compile(
    b"\x0d\1\2\1\1\2.\0(?:[\0-\x7f]|\x81.|\x82..|\x83...|\x84.{4}|\x88.{8}).{24}(.{8})", re.DOTALL
)
_SIGNATURES = {
    b"RIFF": "avi",
    b"\x1a\x45\xdf\xa3": MATROSKA,
    b"\x30\x26\xb2\x75": "asf",
    b"\x06\x0e\x2b\x34": "mxf",
    b"FLV\1": "flv",
}


def format_of(head: bytes) -> str | None:
    """Return FFmpeg's name for a format that can declare its size."""
    return _SIGNATURES.get(head[:4])


def declared_size(head: bytes) -> int:
    """Return 0 if there is none. It leaves out an MXF's footer, and an AVI's first 8 bytes."""
    name = format_of(head)
    if name == "avi":
        size = int.from_bytes(head[4:8], "little")
        return 0 if size == 0xFFFFFFFF else size
    if name == "flv" and (found := FLV_SIZE.search(head)):
        (number,) = struct.unpack(">d", found[1])
        return int(number) if math.isfinite(number) else 0
    if name == "asf" and (found := _ASF_PROPERTIES.search(head)):
        return int.from_bytes(found[1], "little")
    if name == "mxf" and (found := _MXF_FOOTER.search(head)):
        return int.from_bytes(found[1])
    if name == MATROSKA and (at := head.find(_SEGMENT_ID, 0, 128)) > 0:
        return _element_end(head, at + len(_SEGMENT_ID))
    return 0


def asf_duration(head: bytes) -> Fraction | None:
    """FFmpeg ignores it if the file has another size than it declares."""
    if not (found := _ASF_PROPERTIES.search(head)):
        return None
    _, play, preroll = (int.from_bytes(field, "little") for field in found.groups())
    return Fraction(play, 10**7) - Fraction(preroll, 1000)


def _element_end(head: bytes, at: int) -> int:
    """Return where the EBML element whose size is `at` ends; 0 if that is unknown."""
    length = 9 - int.from_bytes(head[at : at + 1]).bit_length()
    unknown = (1 << 7 * length) - 1
    size = int.from_bytes(head[at : at + length]) & unknown
    return 0 if size == unknown else at + length + size
