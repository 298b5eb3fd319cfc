"""A stream that has been found among datagrams."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram, Flow
from muse_video.inputs.rtp.payload_format import (
    VIDEO_CLOCK,
    PayloadSyntax,
    TransportSyntax,
    VideoPayload,
)
from muse_video.inputs.rtp.sdp import Description

_SAMPLE_PACKETS, _SAMPLE_BYTES = 128, 1 << 17
_FEWEST_OF_LATEST = 16  # packets


class StreamId(NamedTuple):
    flow: Flow
    ssrc: int | None = None  # None without RTP
    payload_type: int | None = None


@dataclass
class Tally:
    """What has been seen of a stream, or of something that may be one.

    Attributes:
        start, end: When its first and its last datagram arrived.
        first, latest: Samples of its datagrams.
    """

    start: float = 0.0
    end: float = 0.0
    packets: int = 0
    size: int = 0
    truncated: int = 0  # packets
    first: list[Datagram] = field(default_factory=list)
    latest: deque[Datagram] = field(default_factory=deque)
    _latest_bytes: int = 0

    @property
    def is_new(self) -> bool:
        return self.packets < _SAMPLE_PACKETS and self.size < _SAMPLE_BYTES

    def add(self, datagram: Datagram) -> None:
        if self.is_new:
            self.first.append(datagram)
        self.latest.append(datagram)
        self._latest_bytes += len(datagram.data)
        while len(self.latest) > _SAMPLE_PACKETS or self._latest_bytes > _SAMPLE_BYTES:
            self._latest_bytes -= len(self.latest.popleft().data)
        self.end = datagram.time
        self.packets += 1
        self.size += len(datagram.data)
        self.truncated += datagram.truncated

    def samples(self) -> list[list[Datagram]]:
        """Return runs of datagrams to judge it by. It may have begun with any amount of garbage."""
        samples, latest = [self.first], list(self.latest)
        if self.packets > len(self.first):
            samples.append(latest)
        if len(latest) > _FEWEST_OF_LATEST:
            samples.append(latest[-_FEWEST_OF_LATEST:])
        return samples

    def overlaps(self, other: "Tally") -> bool:
        return self.start <= other.end and other.start <= self.end

    def __add__(self, other: "Tally") -> "Tally":
        """Count another part of the stream, which began later."""
        total = self | other
        total.packets, total.size = self.packets + other.packets, self.size + other.size
        total.truncated = self.truncated + other.truncated
        return total

    def __or__(self, other: "Tally") -> "Tally":
        """Count another copy of the stream, which began later."""
        larger = max(self, other, key=lambda each: each.size)
        return replace(larger, start=self.start, end=max(self.end, other.end))


class NetworkStream(NamedTuple):
    """With RED, the payload type in its `id` is that of the primary blocks.

    Attributes:
        red: The payload type of RED, if that wraps its packets.
        session: All that SDP describes, the likeliest to be of its session first.
        other_paths: On which the same packets came.
        successors: The senders that go on with it after a restart.
    """

    id: StreamId
    tally: Tally
    is_transport_stream: bool = False
    payload: type[VideoPayload] | None = None
    description: Description | None = None
    looks_encrypted: bool = False
    red: int | None = None
    session: Sequence[Description] = ()
    other_paths: Sequence[Flow] = ()
    successors: Sequence[StreamId] = ()

    @property
    def has_video(self) -> bool:
        return self.is_transport_stream or self.payload is not None

    @property
    def is_protected(self) -> bool:
        """Whether repair packets are known of before any has come."""
        return bool(self.red or self.other_paths) or any(each.is_repair for each in self.session)

    @property
    def syntax(self) -> type[PayloadSyntax]:
        return TransportSyntax if self.is_transport_stream else self.payload or PayloadSyntax

    @property
    def clock_rate(self) -> int:
        return self.description.clock_rate if self.description else VIDEO_CLOCK

    @property
    def name(self) -> str:
        """For a report."""
        medium = "video" if self.payload else "sound"
        medium = "transport stream" if self.is_transport_stream else medium
        _, destination, channel = self.id.flow
        place = f"to port {destination.port}" if channel is None else f"on channel {channel}"
        return f"{medium} {place}"

    def __str__(self) -> str:
        if self.is_transport_stream:
            kind = "a transport stream"
        elif known := self.payload or self.description:
            kind = known.encoding
        else:
            kind = f"payload type {self.id.payload_type}"
        return f"{kind}, {self.id.flow}, {self.tally.packets} packets"
