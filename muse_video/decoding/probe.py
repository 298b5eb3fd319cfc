"""Decode a picture out of context, with changed bytes, to learn how they parse.

Parsing does not depend on what the references look like, so noise can take their place.
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from muse_video.decoding.coded import CodedPicture, Slice, join_slices, to_packet
from muse_video.decoding.signature import block_sums
from muse_video.decoding.tapped import Decoded, TappedDecoder, new_context

_TAIL = 16  # bytes; a shorter end of a slice may hold nothing that shows
# No filler holds a start code, or ends in the marker of a VP9 superframe.
_FILLERS = [np.random.default_rng(n).integers(4, 192, 64, np.uint8).tobytes() for n in range(2)]


class Probe:
    def __init__(self, codec: str, coded: CodedPicture, field: int | None) -> None:
        self._codec, self._coded, self._field = codec, coded, field

    @cached_property
    def beyond_cuts(self) -> np.ndarray | None:
        """The blocks that depend on the bytes after a cut, or None if that cannot be told."""
        one, other = (
            self._decode(
                s._replace(data=s.data + filler) if self._is_cut(s) else s
                for s in self._coded.pieces
            )
            for filler in _FILLERS
        )
        return _changed_blocks(one, other) if one and other else None

    def ends_wrongly(self, piece: Slice, blocks: np.ndarray) -> bool:
        """Tell whether the decoder stops short of a slice's end, or reads on to fill `blocks`."""
        unchanged = self._unchanged
        if not unchanged or unchanged.undecoded.all():
            return False
        longer = self._with(piece, piece.data + _FILLERS[0])
        if longer and _changed_blocks(unchanged, longer)[blocks].any():
            return True
        data = piece.data.rstrip(b"\0\3")
        other_end = len(data) > 4 * _TAIL and self._with(piece, data[:-_TAIL] + _FILLERS[0])
        if not other_end:
            return False
        return all(map(np.array_equal, unchanged.buffer.planes, other_end.buffer.planes))

    def _is_cut(self, piece: Slice) -> bool:
        return piece.cut and self._field in (None, piece.field)

    @cached_property
    def _unchanged(self) -> Decoded | None:
        return self._decode(self._coded.pieces)

    def _with(self, piece: Slice, data: bytes) -> Decoded | None:
        return self._decode(s._replace(data=data) if s is piece else s for s in self._coded.pieces)

    def _decode(self, slices: Iterable[Slice]) -> Decoded | None:
        if not self._coded.primer:
            return None
        data = join_slices(slices) if self._coded.slices else b"".join(s.data for s in slices)
        return decode_alone(self._codec, self._coded.primer(), data)


def decode_alone(codec: str, primer: list[bytes], data: bytes) -> Decoded | None:
    """Decode a picture with a new decoder, after the packets `primer`."""
    # Without the loop filter, a block's samples do not depend on the blocks after it.
    decoder = TappedDecoder(new_context(codec, skip_loop_filter="all"))
    for packet in primer:
        if reference := decoder.decode(to_packet(packet)).picture:
            for plane in reference.buffer.planes:
                plane[...] = _texture(plane.shape)
    return decoder.decode(to_packet(data)).picture


def _changed_blocks(one: Decoded, other: Decoded) -> np.ndarray:
    return block_sums(one.buffer.planes[0] != other.buffer.planes[0]) > 0


@lru_cache(maxsize=4)
def _texture(shape: tuple[int, ...]) -> np.ndarray:
    """Return noise, against which a wrong vector shows."""
    return np.random.default_rng(0).integers(96, 160, shape, np.uint8)
