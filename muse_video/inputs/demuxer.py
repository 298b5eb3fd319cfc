"""What every kind of input provides."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple, Protocol

import av
from av.container import InputContainer
from av.stream import Stream

from muse_video.findings import Finding
from muse_video.inputs.byte_stream import ByteStream
from muse_video.inputs.mpegts.services import Service
from muse_video.inputs.video_track import VideoTrack
from muse_video.packet import Packet


class Tracks(NamedTuple):
    """What the probe found.

    Attributes:
        container: FFmpeg's view of the input, for its tags, chapters and streams.
        format: FFmpeg's name for the kind of container.
        video: The chosen video track.
        companions: The streams that go with the video; in a multiplex, those of its programme.
        head: How the input starts.
        stream: What FFmpeg's demuxer reads: the input, or the file that it should have been.
        services: All programmes of a transport stream, radio too.
        service: The one that has the video.
    """

    container: InputContainer
    format: str
    video: VideoTrack
    companions: Sequence[Stream] = ()
    expected_frames: int | None = None
    head: bytes = b""
    stream: ByteStream | None = None
    services: Sequence[Service] = ()
    service: Service | None = None


class Demuxer(Protocol):
    """Probes its input when it is made. Its user closes the container of its tracks."""

    tracks: Tracks
    findings: list[Finding]  # so far

    def packets(self, wanted: Container[int]) -> Iterator[Packet]:
        """Read the input, once. Companions whose index is not `wanted` may be left out."""


def is_opaque(stream: Stream) -> bool:
    """Tell whether nothing here can decode a stream, so that it can only be copied."""
    if isinstance(stream.codec_context, av.AudioCodecContext):
        return not stream.codec_context.sample_rate  # it starts after the probe
    return stream.type == "data" or not (stream.codec_context or stream.type == "attachment")


def frames_in(container: InputContainer, video: VideoTrack, times: float = 1) -> int | None:
    """Return how many frames fit into so many `times` a container's duration."""
    return round(times * (container.duration or 0) / av.time_base * video.rate) or None
