"""Read and write a TrackEntry."""

import struct
from typing import NamedTuple

from muse_video.inputs.file_bytes import FileBytes
from muse_video.inputs.matroska import ebml
from muse_video.inputs.matroska.ebml import Element, element

VIDEO_TYPE, AUDIO_TYPE = 1, 2
_CONTROL_TYPE = 0x20
_TRACK_NUMBER, _TRACK_TYPE, _CODEC_ID, _CODEC_PRIVATE, _LANGUAGE = (
    0xD7,
    0x83,
    0x86,
    0x63A2,
    0x22B59C,
)
_VIDEO, _PIXEL_WIDTH, _PIXEL_HEIGHT = 0xE0, 0xB0, 0xBA
_AUDIO, _SAMPLING_FREQUENCY, _CHANNELS, _BIT_DEPTH = 0xE1, 0xB5, 0x9F, 0x6264


class TrackEntry(NamedTuple):
    number: int
    type: int
    piece: bytes | range  # the whole element, or where it is


def read_entry(data: FileBytes, entry: Element) -> TrackEntry | None:
    """Return None if it is damaged."""
    fields = {each.id: each for each in ebml.children(data, entry)}
    masters = [entry, *(fields[each] for each in (_VIDEO, _AUDIO) if each in fields)]
    if not {_TRACK_NUMBER, _TRACK_TYPE, _CODEC_ID} <= fields.keys():
        return None
    if not all(ebml.is_filled(data, master) for master in masters):
        return None
    number, kind = (ebml.unsigned(data, fields[each]) for each in (_TRACK_NUMBER, _TRACK_TYPE))
    return TrackEntry(number, kind, range(entry.start, entry.end))


def video_entry(number: int, codec_id: bytes, private: bytes, size: tuple[int, int]) -> TrackEntry:
    video = element(_PIXEL_WIDTH, size[0]) + element(_PIXEL_HEIGHT, size[1])
    return _entry(number, VIDEO_TYPE, codec_id, private, element(_VIDEO, video))


def audio_entry(
    number: int, codec_id: bytes, private: bytes, sample_rate: int, channels: int, bits: int
) -> TrackEntry:
    audio = element(_SAMPLING_FREQUENCY, struct.pack(">d", sample_rate))
    audio += element(_CHANNELS, channels) + (element(_BIT_DEPTH, bits) if bits else b"")
    return _entry(number, AUDIO_TYPE, codec_id, private, element(_AUDIO, audio))


def ignored_entry(number: int) -> TrackEntry:
    """FFmpeg skips the blocks of such a track. At one of no track, it skips the whole cluster."""
    return _entry(number, _CONTROL_TYPE, b"C_NONE", b"", b"")


def _entry(number: int, kind: int, codec_id: bytes, private: bytes, rest: bytes) -> TrackEntry:
    fields = element(_TRACK_NUMBER, number) + element(_TRACK_TYPE, kind)
    fields += element(_LANGUAGE, b"und") + element(_CODEC_ID, codec_id)
    fields += element(_CODEC_PRIVATE, private) if private else b""
    return TrackEntry(number, kind, element(ebml.TRACK_ENTRY, fields + rest))
