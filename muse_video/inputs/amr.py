"""Frames of AMR and AMR-WB, as files store them (RFC 4867, section 5.3)."""

from collections.abc import Mapping
from typing import NamedTuple

FRAME_SECONDS = 0.02
_NO_DATA, _QUALITY = 15, 0x04


class Amr(NamedTuple):
    tag: bytes  # of its sample entry
    sample_rate: int
    lengths: Mapping[int, int]  # of a frame, by its first byte

    def frames(self, data: bytes) -> list[bytes]:
        """Return the whole frames that `data` starts with, also those marked as damaged."""
        frames, at = [], 0
        while at < len(data) and (size := self.lengths.get(data[at] | _QUALITY, 0)) > 0:
            if at + size <= len(data):
                frames.append(data[at : at + size])
            at += size
        return frames


def _lengths(*speech: int) -> dict[int, int]:
    by_type = {**dict(enumerate(speech)), _NO_DATA: 0}
    return {frame_type << 3 | _QUALITY: 1 + size for frame_type, size in by_type.items()}


AMR = {  # by FFmpeg's names
    "amr_nb": Amr(b"samr", 8000, _lengths(12, 13, 15, 17, 19, 20, 26, 31, 5)),
    "amr_wb": Amr(b"sawb", 16000, _lengths(17, 23, 32, 36, 40, 46, 50, 58, 60, 5)),
}
