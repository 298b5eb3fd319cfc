"""What the rest of the program asks of a codec."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import av
import numpy as np
from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import NO_TIMESTAMPS, AccessUnit, RandomAccess, Slice
from muse_video.codecs.splicing import Encoder, Splicing
from muse_video.errors import MuseVideoError
from muse_video.frame import Planes
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import Packet

# Decodes packets in a new decoder. Returns the block mask of what the last left undecoded.
Trial = Callable[[Sequence[bytes]], np.ndarray | None]
# Gives a packet to a decoder of one's own. Returns its picture, or None at any error.
Decode = Callable[[bytes], Planes | None]

CORRUPT_DATA = "corrupt data"


class Inspection(NamedTuple):
    """What a picture's bytes show, before it is decoded.

    Attributes:
        unit: For the decoder, mended as far as can be. If it is `missing`, all of it is lost.
        cause: What is wrong with it, if anything.
        lost: The mask of the samples to conceal.
        repainted: In place of a mask, the unit's data with other colours in the lost blocks.
    """

    unit: AccessUnit
    cause: str | None = None
    lost: np.ndarray | None = None
    repainted: bytes | None = None


class VectorStore(Protocol):
    """The motion vectors that a decoder keeps, to predict those of later pictures."""

    def conceal(
        self, unit: AccessUnit, frame: int, shape: tuple[int, ...], lost: np.ndarray
    ) -> None:
        """Guess them for the `lost` 16x16 blocks of the AVFrame at the address `frame`."""


class Codec:
    """A codec of which only the name is known: each packet is a picture, and FFmpeg conceals.

    Attributes:
        tapped: Its decoder can be reached into, to locate and conceal damage.
        inspected: It is not tapped, and `inspect` locates its damage.
        decoder_locates: Though it is inspected, its decoder finds errors too, and skips the place.
        has_blocks: Part of a picture can be damaged. Otherwise it arrives whole or not at all.
        has_fixed_layout: Each byte of a picture has its place, so none can be missing from it.
        counts_pictures: Its headers show when a reference picture is lost.
        reads_byte_stream: It finds its pictures in packets that end anywhere.
        reads_undecoded: Its loop filter or its garbage reads samples that were never decoded.
        hides_seams: Its loop filter leaves no seams in garbage.
        longest_garbage: The most macroblocks that it decodes from garbage before it gives up.
        rejects_for_a_row: Its decoder rejects a picture for one bad row, yet decodes the others.
    """

    tapped = False
    inspected = False
    decoder_locates = False
    has_blocks = True
    has_fixed_layout = False
    counts_pictures = False
    reads_byte_stream = False
    reads_undecoded = False
    hides_seams = False
    longest_garbage: int | None = None
    rejects_for_a_row = False

    def __init__(self, name: str) -> None:
        self.name = name  # FFmpeg's

    def access_units(
        self, packets: Iterable[Packet], video: VideoTrack, trial: Trial
    ) -> Iterator[AccessUnit]:
        """Yield the pictures in decoding order, with stand-ins for those known to be lost."""
        return whole_packets(packets, video)

    def unchecked(self, video: VideoTrack) -> str | None:
        """Return why damage may go unseen in a track that is not tapped, if it may."""
        if self.inspected or not self.has_blocks:
            return None
        return f"damage inside {self.name} pictures cannot be located"

    def inspect(
        self, units: Iterable[AccessUnit], video: VideoTrack, new_decoder: Callable[[], Decode]
    ) -> Iterator[Inspection]:
        """Look for the damage that the decoder would pass over in silence."""
        return map(Inspection, units)

    def flagged_bytes(self, data: bytes) -> np.ndarray | None:
        """With a fixed layout, return the mask of a picture's bytes that are known to be wrong."""
        return None

    def set_up(self, context: VideoCodecContext, video: VideoTrack) -> None:
        """Prepare a new decoder for the track."""
        context.extradata = video.extradata or None
        context.width, context.height = video.size
        context.codec_tag = video.codec_tag
        context.reorder_depth = video.reorder_depth

    def join(self, slices: Iterable[Slice], parameter_sets: Iterable[bytes] = ()) -> bytes:
        """Return a frame or field as one packet for the decoder."""
        return b"".join(each.data for each in slices)

    def primer(self, unit: AccessUnit) -> list[bytes] | None:
        """Return packets after which a new decoder can parse `unit`, if there are any."""
        return None

    def stand_in(self, unit: AccessUnit) -> AccessUnit | None:
        """Return what to decode in place of a reference picture that the decoder rejects."""
        return None

    def splicing(self, video: VideoTrack) -> Splicing | None:
        """Return what lets an output copy the intact pictures, if the codec can."""
        return None

    def encoder_like(self, unit: AccessUnit, video: VideoTrack) -> Encoder | None:
        """Return the encoder for a unit's profile, in a codec whose profile sets the quality."""
        return None

    def sequence_header(self, unit: AccessUnit) -> Hashable:
        """Return what sets a picture's size and layout."""
        return None

    def restates_sequence(self, key: AccessUnit) -> bool:
        """Tell whether a keyframe and its `parameter_sets` set all that later pictures need."""
        return True

    def own_allocation(self, typed: Sequence[bool]) -> int:
        """Return which of the buffers allocated for a packet holds its picture.

        `typed` tells for each whether it had a picture type at the time.
        """
        return 0

    def vector_store(self, context: av.CodecContext) -> VectorStore | None:
        return None

    def split_slices(self, data: bytes, video: VideoTrack) -> list[tuple[bytes, bool]]:
        """Return a picture's bytes in the parts that would travel alone, and which are slices."""
        raise MuseVideoError(
            f"{self.name} has no slice packets; encode again with packets:slices=8"
        )


def whole_packets(packets: Iterable[Packet], video: VideoTrack) -> Iterator[AccessUnit]:
    """Yield each packet as a picture, of the kind that the container says."""
    for number, packet in enumerate(packets):
        yield AccessUnit(
            packet.data,
            (Slice(packet.data, truncated=packet.truncated),),
            packet.timestamps or NO_TIMESTAMPS,
            packet.side_data,
            number,
            random_access=RandomAccess.IDR if packet.keyframe else RandomAccess.NONE,
            intra=packet.keyframe,
            interlaced=video.interlaced,
            after_gap=packet.after_gap,
            arrival=video.latency.arrival(video.rate),
        )
