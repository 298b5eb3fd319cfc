"""What a network delivers, whether from a capture or from a socket."""

from typing import NamedTuple


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Flow(NamedTuple):
    source: Address
    destination: Address
    channel: int | None = None  # of data that is interleaved in RTSP

    def __str__(self) -> str:
        channel = "" if self.channel is None else f", channel {self.channel}"
        return f"{self.source} to {self.destination}{channel}"

    @property
    def hosts(self) -> frozenset[str]:
        return frozenset({self.source.host, self.destination.host})


NO_FLOW = Flow(Address("", 0), Address("", 0))


class Datagram(NamedTuple):
    """A UDP payload, or one frame or message of RTSP. One without data only tells the time."""

    time: float  # of its arrival, in seconds
    flow: Flow = NO_FLOW
    data: bytes = b""
    truncated: bool = False  # its end is missing
    is_suspect: bool = False  # its checksum is wrong, though its sender's mostly are right
