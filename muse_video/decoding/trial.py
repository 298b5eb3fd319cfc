"""Decode a picture out of context, with changed bytes, to learn how they parse.

Parsing does not depend on what the references look like, so noise can take their place.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import pairwise

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.codec import Codec, Decode
from muse_video.decoding.decoder import TappedDecoder, new_context
from muse_video.decoding.picture import DecodedPicture
from muse_video.decoding.planes import Buffer, buffer_of, to_planar, write_planes
from muse_video.decoding.sentinel import block_sums
from muse_video.decoding.tap import Tap
from muse_video.frame import Planes, subsampling
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import to_av_packet
from muse_video.support.libav import UnknownLayout

_TAIL = 16  # bytes; a shorter end of a slice may hold nothing that shows
# No filler holds a start code, or ends in the marker of a superframe.
_FILLERS = [np.random.default_rng(n).integers(4, 192, 64, np.uint8).tobytes() for n in range(2)]


class Trials:
    """Of a frame, or of one `field` of it."""

    def __init__(
        self, codec: Codec, video: VideoTrack, picture: DecodedPicture, field: int | None
    ) -> None:
        self._codec, self._video, self._unit, self._field = codec, video, picture.unit, field
        self._grid = picture.damage.shape  # a new decoder may read damaged headers otherwise

    @cached_property
    def beyond_truncation(self) -> np.ndarray | None:
        """The blocks that depend on bytes after a truncated slice's end, if that can be told."""
        one, other = self._filled
        return _changed_blocks(one, other) if one and other else None

    @cached_property
    def barely_truncated(self) -> np.ndarray:
        """The same by a closer look, since a slice may lack no more than its last chroma."""
        blocks, pictures = np.zeros(self._grid, bool), (*self._filled, self._unchanged)
        for one, other in pairwise(filter(None, pictures)):
            for plane in range(len(one.buffer.planes)):
                blocks |= _changed_blocks(one, other, plane) & ~(one.damage & other.damage)
        return blocks

    def ends_wrongly(self, suspect: Slice, blocks: np.ndarray) -> bool:
        """Tell whether the decoder stops short of a slice's end, or reads on to fill `blocks`."""
        unchanged = self._unchanged
        if not unchanged or unchanged.damage.all():
            return False
        longer = self._with(suspect, suspect.data + _FILLERS[0])
        if longer and _changed_blocks(unchanged, longer)[blocks].any():
            return True
        data = suspect.data.rstrip(b"\0\3")
        other_end = len(data) > 4 * _TAIL and self._with(suspect, data[:-_TAIL] + _FILLERS[0])
        if not other_end:
            return False
        return all(map(np.array_equal, unchanged.buffer.planes, other_end.buffer.planes))

    @cached_property
    def _filled(self) -> list[DecodedPicture | None]:
        return [self._decode(self._padded(filler)) for filler in _FILLERS]

    def _padded(self, filler: bytes) -> Iterable[Slice]:
        for each in self._unit.slices:
            is_judged = each.truncated and self._field in (None, each.field)
            yield each._replace(data=each.data + filler) if is_judged else each

    @cached_property
    def _unchanged(self) -> DecodedPicture | None:
        return self._decode(self._unit.slices)

    def _with(self, changed: Slice, data: bytes) -> DecodedPicture | None:
        return self._decode(s._replace(data=data) if s is changed else s for s in self._unit.slices)

    def _decode(self, slices: Iterable[Slice]) -> DecodedPicture | None:
        if (primer := self._codec.primer(self._unit)) is None:
            return None
        picture = decode_alone(self._codec, self._video, [*primer, self._codec.join(slices)])
        return picture if picture and picture.damage.shape == self._grid else None


def undecoded_after(codec: Codec, video: VideoTrack, packets: Sequence[bytes]) -> np.ndarray | None:
    """The `Trial` that codecs are given."""
    picture = decode_alone(codec, video, packets)
    return picture.damage if picture else None


def strict_decoder(codec: Codec, video: VideoTrack) -> Decode:
    """The decoder that codecs are given, to inspect their pictures."""
    context = new_context(codec, video, err_detect="explode")

    def decode(data: bytes) -> Planes | None:
        output = _first_output(context, data)
        return buffer_of(to_planar(output)).planes if output else None

    return decode


def partly_decoded(
    codec: Codec, video: VideoTrack, depth: int, data: bytes
) -> tuple[av.VideoFrame, np.ndarray] | None:
    """Decode an intra picture over black and over white. Return it, and the mask of what differs.

    `depth` is the stream's bits_per_coded_sample.
    """
    black, white = (_decode_over(codec, video, depth, data, shade) for shade in (0, 1))
    if not (black and white):
        return None
    lost = np.zeros((black.height, black.width), bool)
    if _can_paint(black.format):
        for one, other in zip(buffer_of(black).planes, buffer_of(white).planes, strict=True):
            down, across = subsampling(lost.shape, one.shape)
            lost |= (one != other).repeat(down, 0).repeat(across, 1)[: black.height, : black.width]
    if codec.rejects_for_a_row:  # in which garbage comes before the decoder gives up
        lost[lost.any(axis=1)] = True
    return black, lost


def _decode_over(
    codec: Codec, video: VideoTrack, depth: int, data: bytes, shade: int
) -> av.VideoFrame | None:
    context, buffers = new_context(codec, video), []
    context.bits_per_coded_sample = depth

    def paint(buffer: Buffer) -> None:
        if _can_paint(av.VideoFormat(buffer.pixel_format)):
            buffers.append(buffer)
            for plane in buffer.planes:
                plane[...] = shade * buffer.peak

    try:
        tap = Tap(context, paint)
    except UnknownLayout:
        return _first_output(context, data)
    output = _first_output(context, data)
    tap.check()
    if output or not (buffers and codec.rejects_for_a_row):
        return output
    output = av.VideoFrame(context.width, context.height, buffers[0].pixel_format)
    pairs = zip(buffers[0].planes, output.planes, strict=True)
    return write_planes([plane[: shown.height, : shown.width] for plane, shown in pairs], output)


def _can_paint(layout: av.VideoFormat) -> bool:
    return layout.is_planar and len({c.plane for c in layout.components}) == len(layout.components)


def _first_output(context: VideoCodecContext, data: bytes) -> av.VideoFrame | None:
    with suppress(av.FFmpegError):
        return next(iter(context.decode(to_av_packet(data))), None) if data else None
    return None


def decode_alone(
    codec: Codec, video: VideoTrack, packets: Sequence[bytes]
) -> DecodedPicture | None:
    # Without the loop filter, a block's samples do not depend on the blocks after it.
    decoder = TappedDecoder(codec, video, skip_loop_filter="all")
    for packet in packets[:-1]:
        if reference := decoder.send(AccessUnit(), packet).picture:
            for plane in reference.buffer.planes:
                plane[...] = _texture(plane.shape)
    return decoder.send(AccessUnit(), packets[-1]).picture


def _changed_blocks(one: DecodedPicture, other: DecodedPicture, plane: int = 0) -> np.ndarray:
    changed, shape = (
        one.buffer.planes[plane] != other.buffer.planes[plane],
        one.buffer.planes[0].shape,
    )
    if not plane:
        return block_sums(changed) > 0
    down, across = subsampling(shape, changed.shape)
    return block_sums(changed.repeat(down, 0).repeat(across, 1)[: shape[0], : shape[1]]) > 0


@lru_cache(maxsize=4)
def _texture(shape: tuple[int, ...]) -> np.ndarray:
    """Return noise, against which a wrong vector shows."""
    return np.random.default_rng(0).integers(96, 160, shape, np.uint8)
