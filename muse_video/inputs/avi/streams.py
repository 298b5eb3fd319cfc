"""Read and write the descriptions of the streams, which make up the hdrl list."""

import struct
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from muse_video.inputs.avi.chunks import Chunk, chunk, chunk_at
from muse_video.inputs.file_bytes import FileBytes

VIDEO, AUDIO = b"vids", b"auds"
_TYPES = VIDEO, AUDIO, b"txts", b"mids", b"dats", b"iavs", b"ivas", b"pads"
_STRH = struct.Struct("<4s4s12xIIIIIII")
_STRH_BYTES, _LENGTH = 56, slice(32, 36)
_WAVE_FORMAT, _BITMAP_INFO = struct.Struct("<HHIIHHH"), struct.Struct("<IiiHH4s20x")
_KEPT = b"strd", b"strn", b"vprp"  # an indx would point at the wrong places
_LONGEST_FIELD = 1 << 20
_MP3 = 0x55


class Stream(NamedTuple):
    """The contents of its strh and strf, and its other chunks."""

    strh: bytes
    strf: bytes
    others: bytes = b""

    @property
    def type(self) -> bytes:
        return self.strh[:4]

    @property
    def length(self) -> int:
        return int.from_bytes(self.strh[_LENGTH], "little")

    @property
    def tick(self) -> Fraction:
        scale, rate = _STRH.unpack_from(self.strh)[2:4]
        return Fraction(scale, rate) if scale and rate else Fraction(1, 25)

    def with_length(self, length: int) -> "Stream":
        strh = bytearray(self.strh)
        strh[_LENGTH] = length.to_bytes(4, "little")
        return self._replace(strh=bytes(strh))

    def ticks(self, size: int) -> float:
        """Return how long a chunk lasts, as FFmpeg counts it."""
        if self.type != AUDIO:
            return 1
        sample_size = _STRH.unpack_from(self.strh)[-1]
        tag, _, _, _, block_align, _, _ = _WAVE_FORMAT.unpack_from(self.strf.ljust(18, b"\0"))
        is_frame_size = tag != 1 and sample_size == block_align in (1024, 1152, 4096)
        if sample_size and not (is_frame_size and tag in (_MP3, 0xFF)):
            return size / (block_align or sample_size)
        return -(-size // block_align) if block_align > (4 if tag == _MP3 else 0) else 1


def children(data: FileBytes, parent: Chunk) -> Iterator[Chunk]:
    """Yield the chunks of a list, up to the first that does not fit."""
    at = parent.content + 4
    while (child := chunk_at(data, at)) and child.end <= parent.end and child.id[0]:
        yield child
        at = child.padded_end


def read_stream(data: FileBytes, strl: Chunk) -> Stream | None:
    """Return None if the list is damaged."""
    fields = {}
    for each in children(data, strl):
        if each.id in (b"strh", b"strf", *_KEPT) and each.size < _LONGEST_FIELD:
            fields[each.id] = data[each.content : each.end]
    strh, strf = fields.get(b"strh", b""), fields.get(b"strf", b"")
    if len(strh) < _STRH.size or strh[:4] not in _TYPES:
        return None
    # The width of a picture, and the rate of sound.
    if strh[:4] in (VIDEO, AUDIO) and not any(strf[4:8]):
        return None
    return Stream(
        strh, strf, b"".join(chunk(each, fields[each]) for each in _KEPT if each in fields)
    )


def video_stream(fourcc: bytes, size: tuple[int, int], rate: Fraction, extradata: bytes) -> Stream:
    strf = _BITMAP_INFO.pack(_BITMAP_INFO.size + len(extradata), *size, 1, 24, fourcc)
    return Stream(_strh(VIDEO, fourcc, 1 / rate, 0), strf + extradata)


def audio_stream(
    wave_format: tuple[int, ...], extradata: bytes, tick: Fraction, sample_size: int
) -> Stream:
    """`wave_format` has the fields of WAVEFORMATEX. With no `sample_size`, a chunk is a tick."""
    strf = _WAVE_FORMAT.pack(*wave_format, len(extradata)) + extradata
    return Stream(_strh(AUDIO, bytes(4), tick, sample_size), strf)


def ignored_stream() -> Stream:
    return Stream(_strh(b"dats", bytes(4), Fraction(1), 0), b"")


def hdrl(streams: Sequence[Stream]) -> bytes:
    avih = chunk(b"avih", struct.pack("<24xI28x", len(streams)))
    lists = (
        chunk(b"strh", each.strh) + chunk(b"strf", each.strf) + each.others for each in streams
    )
    return chunk(b"LIST", b"hdrl" + avih + b"".join(chunk(b"LIST", b"strl" + e) for e in lists))


def _strh(kind: bytes, handler: bytes, tick: Fraction, sample_size: int) -> bytes:
    fields = tick.numerator, tick.denominator, 0, 0, 0, 0, sample_size
    return _STRH.pack(kind, handler, *fields).ljust(_STRH_BYTES, b"\0")
