"""Decode a picture out of context, to learn how its bytes parse.

Parsing does not depend on what the references look like, so noise can take their place.
"""

from functools import lru_cache

import numpy as np

from muse_video.decoding.coded import to_packet
from muse_video.decoding.tapped import Decoded, TappedDecoder, new_context


class Probe:
    def __init__(self, codec: str, primer: list[bytes]) -> None:
        self._codec, self._primer = codec, primer

    def decode(self, data: bytes) -> Decoded | None:
        # Without the loop filter, a block's samples do not depend on the blocks after it.
        decoder = TappedDecoder(new_context(self._codec, skip_loop_filter="all"))
        for packet in self._primer:
            if reference := decoder.decode(to_packet(packet)).picture:
                for plane in reference.buffer.planes:
                    plane[...] = _texture(plane.shape)
        return decoder.decode(to_packet(data)).picture


@lru_cache(maxsize=4)
def _texture(shape: tuple[int, ...]) -> np.ndarray:
    """Return noise, against which a wrong vector shows."""
    return np.random.default_rng(0).integers(96, 160, shape, np.uint8)
