"""Find the streams of an MPEG program stream that start too late for FFmpeg's probe.

Nothing in the file lists its streams, and a DVD's first subtitle may come after minutes.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator

from av.container import InputContainer

from muse_video.inputs.file_bytes import FileBytes, Piece

_log = logging.getLogger(__name__)
# An MPEG-2 pack header, and the start of a PES packet of private_stream_1 or of MPEG audio
_PACK = re.compile(
    rb"(\0\0\x01\xba[\x44-\x7f].{8}[\xf8-\xff]\xff*)\0\0\x01([\xbd\xc0-\xdf])..[\x80-\x8f].(.)",
    re.DOTALL,
)
_LONGEST_HEADERS = 300  # bytes
_PRIVATE_STREAM_1 = 0xBD
_SUBTITLES, _PRIVATE_SOUND = range(0x20, 0x40), range(0x80, 0xB0)  # sub-stream IDs
_FEWEST_PACKS = 4  # of sound; damage can change the ID of one or two


def with_late_subtitles(data: FileBytes, probed: InputContainer) -> list[Piece] | None:
    """Return the file after an empty packet for each subtitle stream that the probe has missed.

    Sound cannot be announced like that, since a muxer must know how it is coded.
    """
    known, packs, heads = {stream.id for stream in probed.streams}, Counter[int](), list[Piece]()
    for number, pack_header in _packs(data):
        packs[number] += 1
        if number in _SUBTITLES and number not in known and packs[number] == 1:
            heads.append(pack_header + b"\0\0\1\xbd\0\4\x81\0\0" + bytes([number]))
    for number in sorted(packs.keys() - known):
        if (number in _PRIVATE_SOUND or number > 0xFF) and packs[number] >= _FEWEST_PACKS:
            _log.warning(
                "audio stream %#x starts in the middle of the file, and is left out", number
            )
    return [*heads, range(len(data))] if heads else None


def _packs(data: FileBytes) -> Iterator[tuple[int, bytes]]:
    """Yield the ID that FFmpeg gives each pack's stream, and the pack's header."""
    for _, block in data.blocks(0, len(data), _LONGEST_HEADERS):
        for found in _PACK.finditer(block):
            stream_id, payload = found[2][0], found.end() + found[3][0]
            if stream_id != _PRIVATE_STREAM_1:
                yield 0x100 | stream_id, found[1]
            elif payload < len(block):
                yield block[payload], found[1]
