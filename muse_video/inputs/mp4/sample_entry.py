"""Read and write what a sample entry says of its track's format (clauses 8.5.2 and 12)."""

import struct
from typing import NamedTuple

from muse_video.inputs.mp4.boxes import joined, split
from muse_video.inputs.mp4.movie import Part

VISUAL_FIELDS = 78  # bytes of a VisualSampleEntry, before its boxes
_SOUND_FIELDS = {0: 28, 1: 44, 2: 64}  # by QuickTime's version
_ES, _DECODER_CONFIG, _DECODER_SPECIFIC, _SL_CONFIG = 3, 4, 5, 6  # descriptor tags
_MPEG4_AUDIO, _AAC_TYPES = 0x40, (0x40, 0x66, 0x67, 0x68)  # objectTypeIndication
_WIDTHS = {b"in24": 3, b"in32": 4, b"fl32": 4, b"fl64": 8, b"alaw": 1, b"ulaw": 1}
_INTEGERS = b"sowt", b"twos", b"in24", b"in32", b"lpcm", b"ipcm"
_IS_FLOAT, _IS_BIG_ENDIAN = 1, 2  # formatSpecificFlags


class SoundEntry(NamedTuple):
    """A packet is the least that can be decoded: in PCM, one frame."""

    tag: bytes
    channels: int
    packet_bytes: int
    packet_frames: int
    is_integer_pcm: bool
    is_big_endian: bool
    audio_specific_config: bytes  # if it is AAC


def visual_boxes(entry: Part) -> dict[bytes, bytes]:
    return dict(split(entry[1][VISUAL_FIELDS:]))


def visual_size(entry: Part) -> tuple[int, int]:
    return int.from_bytes(entry[1][24:26]), int.from_bytes(entry[1][26:28])


def visual_entry(tag: bytes, size: tuple[int, int], record: Part) -> Part:
    dots_per_inch, depth = 72 << 16, 24
    fields = struct.pack(">6xH16x2H2I4xH32xHh", 1, *size, *[dots_per_inch] * 2, 1, depth, -1)
    return tag, fields + joined([record])


def read_sound_entry(entry: Part) -> SoundEntry:
    tag, content = entry[0], entry[1].ljust(_SOUND_FIELDS[2], b"\0")
    version, channels, bits = struct.unpack_from(">H6x2H", content, 8)
    parts = dict(split(content[_SOUND_FIELDS.get(version, _SOUND_FIELDS[0]) :]))
    parts |= split(parts.get(b"wave", b""))
    packet_bytes, packet_frames, flags = channels * _WIDTHS.get(tag, bits // 8), 1, 0
    is_little_endian = tag == b"sowt" or any(parts.get(b"enda", b""))
    if version == 1 and all(sizes := struct.unpack_from(">I4xI", content, 28)):
        packet_frames, packet_bytes = sizes
    elif version == 2:
        channels, flags, packet_bytes, packet_frames = struct.unpack_from(">I8x3I", content, 40)
        is_little_endian = not flags & _IS_BIG_ENDIAN
    elif len(pcm := parts.get(b"pcmC", b"")) >= 6:
        is_little_endian, packet_bytes = bool(pcm[4] & 1), channels * pcm[5] // 8
    is_sound = 0 < channels <= packet_bytes <= 4 * channels and packet_frames == 1
    return SoundEntry(
        tag,
        channels,
        packet_bytes,
        packet_frames,
        tag in _INTEGERS and not flags & _IS_FLOAT and is_sound,
        not is_little_endian,
        _audio_specific_config(parts.get(b"esds", b"")[4:]),
    )


def sound_entry(tag: bytes, rate: int, channels: int, bits: int = 16, *parts: Part) -> Part:
    fields = struct.pack(">6xH8x2H4xI", 1, channels, bits, rate << 16 if rate < 1 << 16 else 0)
    return tag, fields + joined(parts)


def aac_entry(config: bytes, rate: int, channels: int) -> Part:
    audio_stream = 0x15
    decoder = bytes([_MPEG4_AUDIO, audio_stream, *[0] * 11]) + _written(_DECODER_SPECIFIC, config)
    stream = bytes(3) + _written(_DECODER_CONFIG, decoder) + _written(_SL_CONFIG, b"\2")
    return sound_entry(b"mp4a", rate, channels, 16, (b"esds", bytes(4) + _written(_ES, stream)))


def _audio_specific_config(descriptors: bytes) -> bytes:
    stream = _descriptor(descriptors, _ES).ljust(4, b"\0")
    flags, at = stream[2], 3
    at += 2 * bool(flags & 0x80)  # dependsOn_ES_ID
    at += 1 + int.from_bytes(stream[at : at + 1]) if flags & 0x40 else 0  # a URL
    at += 2 * bool(flags & 0x20)  # OCR_ES_Id
    decoder = _descriptor(stream[at:], _DECODER_CONFIG)
    is_aac = int.from_bytes(decoder[:1]) in _AAC_TYPES
    return _descriptor(decoder[13:], _DECODER_SPECIFIC) if is_aac else b""


def _descriptor(data: bytes, tag: int) -> bytes:
    """Return the content of the one that `data` starts with (ISO/IEC 14496-1, clause 8.3.3)."""
    size = 0
    for at, byte in enumerate(data[1:5] if data[:1] == bytes([tag]) else b"", 2):
        size = size << 7 | byte & 0x7F
        if byte < 0x80:
            return data[at : at + size]
    return b""


def _written(tag: int, content: bytes) -> bytes:
    return bytes([tag, len(content)]) + content
