"""Find the streams among datagrams, and recognise what each carries."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram, Flow
from muse_video.inputs.mpegts.sync import PACKET, SYNC, is_transport_stream
from muse_video.inputs.rtp.packet import RtpPacket, SenderReport, parse_rtp, parse_sender_report
from muse_video.inputs.rtp.payload_format import PayloadFormats, VideoPayload, mostly
from muse_video.inputs.rtp.sdp import STATIC_TYPES, Description, holds_sdp, parse_sdp
from muse_video.support.serials import unwrap

_MAX_TALLIES = 512
_MAX_REMEMBERED = 256  # descriptions, and sender reports
_SAMPLE_PACKETS, _SAMPLE_BYTES = 128, 1 << 17
_TS_DATAGRAMS = 12  # that hold enough packets to recognise a transport stream
_LONGEST_STEP = 4  # of the sequence number, which other payload types may share
_FEWEST_FOR_NOISE = 8  # packets


class StreamId(NamedTuple):
    flow: Flow
    ssrc: int | None = None  # None without RTP
    payload_type: int | None = None


@dataclass
class Tally:
    """What has been seen of a stream, or of something that may be one."""

    packets: int = 0
    size: int = 0
    truncated: int = 0  # packets
    sample: list[Datagram] = field(default_factory=list)

    def add(self, datagram: Datagram) -> None:
        if self.packets < _SAMPLE_PACKETS and self.size < _SAMPLE_BYTES:
            self.sample.append(datagram)
        self.packets += 1
        self.size += len(datagram.data)
        self.truncated += datagram.truncated


class NetworkStream(NamedTuple):
    id: StreamId
    tally: Tally
    is_transport_stream: bool = False
    payload: type[VideoPayload] | None = None
    description: Description | None = None
    first: RtpPacket | None = None
    report: SenderReport | None = None
    looks_encrypted: bool = False

    @property
    def has_video(self) -> bool:
        return self.is_transport_stream or self.payload is not None

    def __str__(self) -> str:
        if self.is_transport_stream:
            kind = "a transport stream"
        elif known := self.payload or self.description:
            kind = known.encoding
        else:
            kind = f"payload type {self.id.payload_type}"
        return f"{kind}, {self.id.flow}, {self.tally.packets} packets"


class Survey:
    """`given` are the user's descriptions, which come before any that pass by."""

    def __init__(self, formats: PayloadFormats, given: Sequence[Description]) -> None:
        self._formats, self._given = formats, given
        self._tallies: dict[StreamId, Tally] = {}
        self._seen: list[tuple[Flow, Description]] = []
        self._reports: dict[int, SenderReport] = {}

    def add(self, datagram: Datagram) -> None:
        flow, data = datagram.flow, datagram.data
        self._count(StreamId(flow), datagram)
        if packet := parse_rtp(datagram):
            self._count(StreamId(flow, packet.ssrc, packet.payload_type), datagram)
        elif report := parse_sender_report(data):
            if len(self._reports) < _MAX_REMEMBERED:
                self._reports.setdefault(report.ssrc, report)
        elif holds_sdp(data):
            # SAP repeats itself, which must not crowd out a later session.
            self._seen += [(flow, d) for d in parse_sdp(data) if (flow, d) not in self._seen]
            del self._seen[_MAX_REMEMBERED:]

    def streams(self) -> list[NetworkStream]:
        """Return them in the order in which they began."""
        in_rtp = {key: self._rtp_stream(key) for key in self._tallies if key.ssrc is not None}
        rtp_flows = {key.flow for key, stream in in_rtp.items() if stream}
        found = []
        for key, tally in self._tallies.items():
            if stream := in_rtp.get(key):
                found.append(stream)
            elif key.ssrc is None and key.flow not in rtp_flows and _is_bare_transport(tally):
                found.append(NetworkStream(key, tally, is_transport_stream=True))
        return found

    def _count(self, key: StreamId, datagram: Datagram) -> None:
        if key not in self._tallies and len(self._tallies) == _MAX_TALLIES:
            # A quarter of all datagrams look like RTP, and each of those has an SSRC of its own.
            ranked = sorted(self._tallies, key=lambda each: self._tallies[each].packets)
            for rare in ranked[: _MAX_TALLIES // 2]:
                del self._tallies[rare]
        self._tallies.setdefault(key, Tally()).add(datagram)

    def _rtp_stream(self, key: StreamId) -> NetworkStream | None:
        tally = self._tallies[key]
        packets = _in_order([packet for each in tally.sample if (packet := parse_rtp(each))])
        steps = (b.sequence_number - a.sequence_number for a, b in pairwise(packets))
        if not any(step <= _LONGEST_STEP for step in steps):
            return None
        first, descriptions = packets[0], self._descriptions(key)
        packets = [packet for packet in packets if packet.payload]
        stream = NetworkStream(key, tally, first=first, report=self._reports.get(first.ssrc))
        if mostly([_is_transport_payload(packet) for packet in packets]):
            return stream._replace(is_transport_stream=True)
        description = next(iter(descriptions), STATIC_TYPES.get(first.payload_type))
        port = key.flow.destination.port
        is_sound = description and (description.media, description.port) == ("audio", port)
        if first.payload_type not in STATIC_TYPES and not is_sound:
            for payload in (each for each in self._formats if each.recognises(packets)):
                own = [each for each in descriptions if each.encoding == payload.encoding]
                return stream._replace(payload=payload, description=own[0] if own else None)
        return stream._replace(description=description, looks_encrypted=_is_noise(packets))

    def _descriptions(self, key: StreamId) -> list[Description]:
        """Return those of the stream's payload type, the likeliest first."""
        flow, port = key.flow._replace(channel=None), key.flow.destination.port
        given = sorted(self._given, key=lambda each: each.port != port)
        seen = sorted(
            self._seen,
            key=lambda each: (each[0] != flow, each[0].hosts != flow.hosts, each[1].port != port),
        )
        ranked = [*given, *(description for _, description in seen)]
        return [each for each in ranked if each.payload_type == key.payload_type]


def _in_order(packets: Sequence[RtpPacket]) -> list[RtpPacket]:
    near = packets[0].sequence_number
    numbered = {unwrap(packet.sequence_number, near, 1 << 16): packet for packet in packets}
    return [numbered[number]._replace(sequence_number=number) for number in sorted(numbered)]


def _is_transport_payload(packet: RtpPacket) -> bool:
    is_whole = packet.truncated or len(packet.payload) % PACKET == 0
    return is_whole and set(packet.payload[::PACKET]) == {SYNC}


def _is_bare_transport(tally: Tally) -> bool:
    """Any of its datagrams may be lost, so several runs are tried."""
    sample = [datagram.data for datagram in tally.sample]
    return any(holds_transport_stream(sample[:end]) for end in range(len(sample), 0, -8))


def holds_transport_stream(datagrams: Sequence[bytes]) -> bool:
    """Judge by the last few, which need not start with a packet."""
    return is_transport_stream(b"".join(datagrams[-_TS_DATAGRAMS:]))


def _is_noise(packets: Sequence[RtpPacket]) -> bool:
    """Every payload format of video starts with a header that takes few values."""
    first_bytes = {packet.payload[0] for packet in packets}
    return len(packets) >= _FEWEST_FOR_NOISE and len(first_bytes) > len(packets) / 2
