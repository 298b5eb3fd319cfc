"""JPEG and Motion JPEG (ITU-T T.81)."""

from collections.abc import Callable, Iterable, Iterator

from av.video.codeccontext import VideoCodecContext

from muse_video.codecs.access_unit import AccessUnit
from muse_video.codecs.codec import Codec, Decode, Inspection
from muse_video.codecs.jpeg.inspector import Inspector
from muse_video.codecs.splicing import Budget, Encoder, Splicing
from muse_video.inputs.video_track import VideoTrack

_DQT, _DQT_HEADER = b"\xff\xdb", 5  # the marker, and the bytes from it to the first table
_UNIT_TABLE = 264  # the sum of FFmpeg's table, for each step of its scale
_FINER = 0.85


class Mjpeg(Codec):
    inspected = True

    def set_up(self, context: VideoCodecContext, video: VideoTrack) -> None:
        """Leave the size unsaid, so that a field is decoded as a picture of its own."""

    def inspect(
        self, units: Iterable[AccessUnit], video: VideoTrack, new_decoder: Callable[[], Decode]
    ) -> Iterator[Inspection]:
        return Inspector(video, new_decoder).run(units)

    def splicing(self, video: VideoTrack) -> Splicing:
        return _MjpegSplicing(video)


class _MjpegSplicing(Splicing):
    def encoder(self, like: AccessUnit, budget: Budget) -> Encoder:
        """Quantise a little finer than the stream's first table does."""
        at = like.data.find(_DQT) + _DQT_HEADER
        steps = like.data[at : at + 64] if _DQT in like.data else b""
        scale = str(min(max(int(_FINER * sum(steps) / _UNIT_TABLE), 1), 31))
        return Encoder("mjpeg", {"qmin": scale, "qmax": scale, "strict": "unofficial"})
