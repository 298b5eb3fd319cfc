"""Read the datagrams of a capture: those of UDP, and those that RTSP sends over TCP."""

import re
from collections.abc import Iterable, Iterator

import dpkt

from muse_video.inputs.capture.checksum import Checksums
from muse_video.inputs.capture.ip import LINK_TYPES, MALFORMED, IpPacket, IpReader
from muse_video.inputs.capture.pcap import BrokenCapture, Read, read_records
from muse_video.inputs.capture.rtsp import Part, RtspSplitter
from muse_video.inputs.capture.tcp import TcpStream
from muse_video.inputs.datagram import Address, Datagram, Flow

_MAX_CONNECTIONS = 256
_APPLICATION_DATA = re.compile(rb"\x17(\x03[\x01-\x04]|\xfe[\xfd\xff])")  # of TLS or DTLS


class _Connection:
    """One direction of it."""

    def __init__(self, flow: Flow, sequence_number: int) -> None:
        self.stream, self._flow, self._splitter = TcpStream(sequence_number), flow, RtspSplitter()

    def split(self, runs: Iterable[tuple[bytes, bool]], time: float) -> Iterator[Datagram]:
        for data, after_gap in runs:
            yield from self._datagrams(self._splitter.feed(data, after_gap), time)

    def close(self, time: float) -> Iterator[Datagram]:
        yield from self.split(self.stream.flush(), time)
        yield from self._datagrams(self._splitter.flush(), time)

    def _datagrams(self, parts: Iterable[Part], time: float) -> Iterator[Datagram]:
        for channel, data, truncated in parts:
            if data:
                yield Datagram(time, self._flow._replace(channel=channel), data, truncated)


class Traffic:
    """One read of a capture.

    Attributes:
        fault: Why reading stopped before the end, as `BrokenCapture` says it.
        snapshot_length: The length to which packets were cut, if any were.
        encryption: The name of any that was seen.
        unknown_link: A link type that was seen and cannot be read.
    """

    def __init__(self, read: Read) -> None:
        self._read, self._checksums = read, Checksums()
        self._connections: dict[Flow, _Connection] = {}  # the least recently used is first
        self.fault: str | None = None
        self.snapshot_length: int | None = None
        self.encryption: str | None = None
        self.unknown_link: int | None = None

    @property
    def truncation(self) -> str:
        """Completes a sentence about a capture that has a `snapshot_length`."""
        size = self.snapshot_length
        return f"is truncated: packets were cut to {size} bytes; capture again with tcpdump -s 0"

    def why_empty(self, holds: str | None) -> str:
        """Complete a sentence about a capture without video. It `holds` something else, or not."""
        if self.snapshot_length:
            return self.truncation
        if holds:
            return f"holds {holds}"
        if self.fault:
            return f"is a packet capture that is {self.fault}"
        if self.encryption:
            return f"holds encrypted traffic ({self.encryption}), and no video in the clear"
        if self.unknown_link is not None:
            return f"is a packet capture of link type {self.unknown_link}, which cannot be read"
        return "is a packet capture without video in RTP or in a transport stream"

    def __iter__(self) -> Iterator[Datagram]:
        time = 0.0
        for packet in self._ip_packets():
            time = packet.time
            if packet.protocol == dpkt.ip.IP_PROTO_UDP:
                yield from self._from_udp(packet)
            elif packet.protocol == dpkt.ip.IP_PROTO_TCP:
                yield from self._from_tcp(packet)
            elif packet.protocol == dpkt.ip.IP_PROTO_ESP:
                self.encryption = "IPsec"
        for connection in self._connections.values():
            yield from connection.close(time)

    def _ip_packets(self) -> Iterator[IpPacket]:
        reader = IpReader()
        try:
            for record in read_records(self._read):
                if record.truncated:
                    self.snapshot_length = len(record.data)
                if record.link_type not in LINK_TYPES:
                    self.unknown_link = record.link_type
                elif packet := reader.read(record):
                    yield packet
        except BrokenCapture as fault:
            self.fault = str(fault)

    def _from_udp(self, packet: IpPacket) -> Iterator[Datagram]:
        try:
            udp = dpkt.udp.UDP(packet.payload)
        except MALFORMED:
            return
        if _APPLICATION_DATA.match(udp.data):
            self.encryption = "DTLS"
        flow = Flow(Address(packet.source, udp.sport), Address(packet.destination, udp.dport))
        truncated = packet.truncated and len(udp) < udp.ulen
        yield Datagram(packet.time, flow, udp.data, truncated, self._checksums.shows_damage(packet))

    def _from_tcp(self, packet: IpPacket) -> Iterator[Datagram]:
        try:
            tcp = dpkt.tcp.TCP(packet.payload)
        except MALFORMED:
            return
        if _APPLICATION_DATA.match(tcp.data):
            self.encryption = "TLS"
        flow = Flow(Address(packet.source, tcp.sport), Address(packet.destination, tcp.dport))
        reverse = self._connections.get(Flow(flow.destination, flow.source))
        if reverse and tcp.flags & dpkt.tcp.TH_ACK:
            yield from reverse.split(reverse.stream.acknowledge(tcp.ack), packet.time)
        if tcp.flags & dpkt.tcp.TH_SYN:
            if earlier := self._connections.pop(flow, None):
                yield from earlier.close(packet.time)
            tcp.seq += 1
        connection = self._connections.pop(flow, None) or _Connection(flow, tcp.seq)
        self._connections[flow] = connection
        if tcp.data:
            runs = connection.stream.add(tcp.seq, tcp.data, packet.time)
            yield from connection.split(runs, packet.time)
        if len(self._connections) > _MAX_CONNECTIONS:
            yield from self._connections.pop(next(iter(self._connections))).close(packet.time)
