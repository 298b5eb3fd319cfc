"""Find the streams among datagrams, and tell which of them only repeat others."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from muse_video.inputs.datagram import Address, Datagram, Flow
from muse_video.inputs.rtp.packet import RtpPacket, parse_rtp
from muse_video.inputs.rtp.payload_format import VIDEO_CLOCK, PayloadFormats, mostly
from muse_video.inputs.rtp.recognition import is_bare_transport_stream, recognise
from muse_video.inputs.rtp.repair.copies import parse_retransmission
from muse_video.inputs.rtp.rtcp import SenderReports
from muse_video.inputs.rtp.sdp import Description, holds_sdp, parse_sdp
from muse_video.inputs.rtp.stream import NetworkStream, StreamId, Tally
from muse_video.inputs.rtp.window import MAX_DROPOUT, SILENCE

_MAX_TALLIES = 512
_MAX_DESCRIPTIONS, _MAX_PATHS = 256, 16
_COMPARED_PACKETS = 8192  # by which one path may lag behind another
_OLDEST_RETRANSMISSION = 10 * VIDEO_CLOCK  # ticks


class _Candidate:
    """What may be a stream.

    Attributes:
        agreement: For each flow that brought its packets first, the bytes that were the same,
            less those that were not.
        resent: For each of its first packets, the number of the one that it may retransmit.
    """

    def __init__(self, start: float) -> None:
        self.tally = Tally(start)
        self.last: RtpPacket | None = None
        self.agreement: Counter[Flow] = Counter()
        self.resent: list[int | None] = []

    @property
    def retransmits(self) -> bool:
        """The first bytes of other payloads may happen to be a recent number, but hardly vary."""
        are_recent = mostly([number is not None for number in self.resent])
        return are_recent and len(set(self.resent)) > len(self.resent) / 4


class Survey:
    """`given` are the user's descriptions, which come before any that pass by.

    If there are `addresses`, only video that is sent to one of them counts.
    """

    def __init__(
        self, formats: PayloadFormats, given: Sequence[Description], addresses: Sequence[Address]
    ) -> None:
        self._formats, self._given, self._addresses = formats, given, addresses
        self._candidates: dict[StreamId, _Candidate] = {}
        self._seen: list[tuple[Flow, Description]] = []
        self._recent: dict[tuple[int, int, int], tuple[Flow, int]] = {}  # where, and a hash
        self.reports = SenderReports()

    def add(self, datagram: Datagram) -> None:
        flow, data = datagram.flow, datagram.data
        self._count(StreamId(flow), datagram)
        if packet := parse_rtp(datagram):
            candidate = self._count(StreamId(flow, packet.ssrc, packet.payload_type), datagram)
            self._compare_paths(candidate, packet, flow)
            if candidate.last and candidate.tally.is_new and packet.payload:
                candidate.resent.append(self._resent(packet))
            candidate.last = packet
        elif holds_sdp(data):
            # SAP repeats itself, which must not crowd out a later session.
            self._seen += [(flow, d) for d in parse_sdp(data) if (flow, d) not in self._seen]
            del self._seen[_MAX_DESCRIPTIONS:]
        else:
            self.reports.add(datagram)

    def streams(self) -> list[NetworkStream]:
        """Return those that carry media, in the order in which they began."""
        found: dict[StreamId, NetworkStream] = {}
        for stream in self._all_streams():
            if same := found.get(stream.id):  # some of its packets are in RED, and some are not
                stream = same._replace(red=same.red or stream.red, tally=same.tally + stream.tally)
            found[stream.id] = stream
        in_rtp = {s.id.flow for s in found.values() if s.has_video and s.id.ssrc is not None}
        streams = [s for s in found.values() if s.id.ssrc is not None or s.id.flow not in in_rtp]
        if self._addresses:
            named = self._addresses
            streams = [s for s in streams if not s.has_video or s.id.flow.destination in named]
        return self._with_paths_joined(streams)

    def _all_streams(self) -> Iterator[NetworkStream]:
        for key, candidate in self._candidates.items():
            tally = candidate.tally
            if key.ssrc is None:
                if any(map(is_bare_transport_stream, tally.samples())):
                    yield NetworkStream(key, tally, is_transport_stream=True)
            elif tally.packets > 1:
                stream = NetworkStream(key, tally, session=self._session_of(key.flow))
                if known := recognise(stream, self._formats, candidate.retransmits):
                    yield known

    def _with_paths_joined(self, streams: list[NetworkStream]) -> list[NetworkStream]:
        agreement: dict[int | None, Counter[frozenset[Flow]]] = defaultdict(Counter)  # by SSRC
        for key, candidate in self._candidates.items():
            for flow, size in candidate.agreement.items():
                agreement[key.ssrc][frozenset({flow, key.flow})] += size
        joined: list[NetworkStream] = []
        for stream in streams:
            flow, ssrc, payload_type = stream.id
            for index, first in enumerate(joined):
                is_alike = first.id[1:] == (ssrc, payload_type)
                is_restart = stream.tally.start - first.tally.end > SILENCE
                agrees = agreement[ssrc][frozenset({flow, first.id.flow})] > 0
                if is_alike and agrees and not is_restart:
                    tally, paths = first.tally | stream.tally, [*first.other_paths, flow]
                    joined[index] = first._replace(tally=tally, other_paths=paths)
                    break
            else:
                joined.append(stream)
        return joined

    def _count(self, key: StreamId, datagram: Datagram) -> _Candidate:
        candidates = self._candidates
        if key not in candidates:
            if len(candidates) == _MAX_TALLIES:
                # A quarter of all datagrams look like RTP, and each has an SSRC of its own.
                ranked = sorted(candidates, key=lambda each: candidates[each].tally.packets)
                for rare in ranked[: _MAX_TALLIES // 2]:
                    del candidates[rare]
            candidates[key] = _Candidate(datagram.time)
        candidates[key].tally.add(datagram)
        return candidates[key]

    def _compare_paths(self, candidate: _Candidate, packet: RtpPacket, flow: Flow) -> None:
        name, content = (
            (packet.ssrc, packet.sequence_number, packet.timestamp),
            hash(packet.payload),
        )
        first_flow, first_content = self._recent.setdefault(name, (flow, content))
        if first_flow != flow and len(candidate.agreement) < _MAX_PATHS:
            candidate.agreement[first_flow] += packet.size * (1 if content == first_content else -1)
        if len(self._recent) > 2 * _COMPARED_PACKETS:
            self._recent = dict(list(self._recent.items())[_COMPARED_PACKETS:])

    def _resent(self, packet: RtpPacket) -> int | None:
        """A retransmission has the number and the timestamp of another stream's recent packet."""
        original = parse_retransmission(packet, 0, 0)
        for other in self._candidates.values():
            last = other.last
            if original and last and last.payload_type != packet.payload_type:
                is_recent = abs(last.ticks_since(original)) < _OLDEST_RETRANSMISSION
                if is_recent and abs(last.numbers_since(original)) < MAX_DROPOUT:
                    return original.sequence_number
        return None

    def _session_of(self, flow: Flow) -> list[Description]:
        """Return all descriptions, the likeliest to be of this flow first."""
        flow, port = flow._replace(channel=None), flow.destination.port
        given = sorted(self._given, key=lambda each: each.port != port)
        seen = sorted(
            self._seen,
            key=lambda each: (each[0] != flow, each[0].hosts != flow.hosts, each[1].port != port),
        )
        return [*given, *(description for _, description in seen)]
