"""Find the slices in which a decoder fails although it leaves no block undecoded.

A slice that has lost its way can run on to the end of the picture, or into the next slice's blocks,
which that one then decodes again. Only a decoder that stops at the first error tells of it.
"""

from collections.abc import Sequence

import av
from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.start_code_codec import StartCodeCodec
from muse_video.decoding.decoder import new_context
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import to_av_packet

STOP_AT_ERRORS = {"err_detect": "explode"}


class StrictDecoder:
    """Parsing needs no true references, so any units will do. The pictures are small and unused."""

    def __init__(self, codec: StartCodeCodec, video: VideoTrack) -> None:
        self._codec, self._video = codec, video
        self._context: VideoCodecContext | None = None

    def failing_slices(self, unit: AccessUnit, field: int | None) -> list[Slice]:
        """Return those of a frame, or of one `field`, that are not known to be incomplete."""
        failing = []
        for slices in unit.fields:
            pairs = zip(slices, self._codec.without_room_to_overrun(slices), strict=True)
            whole = [pair for pair in pairs if not (pair[0].truncated or pair[0].stand_in)]
            if not whole or field not in (None, slices[0].field):
                continue
            self._context = self._context or self._primed(unit)
            headers = slices[0].preceding
            if self._passes(self._context, headers, [moved for _, moved in whole]):
                continue
            found = [
                s for s, moved in whole if not self._passes(self._primed(unit), headers, [moved])
            ]
            # If it refuses the headers alone, it is stricter than a player.
            if found and self._passes(self._primed(unit), headers, []):
                failing += found
        return failing

    def _primed(self, unit: AccessUnit) -> VideoCodecContext:
        context = new_context(self._codec, self._video, ec="0", lowres="3", **STOP_AT_ERRORS)
        for packet in self._codec.primer(unit) or ():
            _decodes(context, packet)
        return context

    def _passes(
        self, context: VideoCodecContext, headers: Sequence[bytes], slices: Sequence[Slice]
    ) -> bool:
        bare = (each._replace(preceding=(), following=()) for each in slices)
        # FFmpeg refuses a packet that is too short to hold a picture of skipped macroblocks.
        stuffing = bytes(context.width * context.height // 64 + 8)
        return _decodes(context, self._codec.join(bare, headers) + stuffing)


def _decodes(context: VideoCodecContext, packet: bytes) -> bool:
    try:
        context.decode(to_av_packet(packet))
    except av.FFmpegError:
        return False
    return True
