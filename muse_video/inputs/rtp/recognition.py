"""Recognise what a stream carries, from a sample of its packets and from SDP."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.mpegts.sync import PACKET, STRIDES, SYNC
from muse_video.inputs.rtp.packet import RtpPacket, parse_rtp
from muse_video.inputs.rtp.payload_format import (
    PayloadFormats,
    TransportSyntax,
    holds_transport_stream,
    mostly,
)
from muse_video.inputs.rtp.repair.copies import parse_red
from muse_video.inputs.rtp.repair.parity import parse_row_or_column, parse_ulpfec
from muse_video.inputs.rtp.sdp import FIRST_DYNAMIC_TYPE, RED, STATIC_TYPES
from muse_video.inputs.rtp.stream import NetworkStream
from muse_video.support.serials import unwrap

_LONGEST_STEP = 4  # of the sequence number, which other payload types may share
_FEWEST_FOR_NOISE = 8  # packets
_FEWEST_FOR_GARBAGE = 4  # datagrams; fewer may be a sender's quirk


def recognise(
    stream: NetworkStream, formats: PayloadFormats, retransmits: bool
) -> NetworkStream | None:
    """Return it with what it carries, or None if it is no RTP, or only repairs another stream.

    It `retransmits` if its packets look so, which an SDP may overrule.
    """
    described = [each for each in stream.session if each.payload_type == stream.id.payload_type]
    port = stream.id.flow.destination.port
    if exact := [each for each in described if each.port == port]:
        described = exact
    if all(each.is_repair and each.encoding != RED for each in described) and described:
        return None
    if _is_fec(stream.tally.first) or (retransmits and not exact):
        return None
    first = None
    for sample in stream.tally.samples():
        packets = _in_order(filter(None, map(parse_rtp, sample)))
        steps = (b.sequence_number - a.sequence_number for a, b in pairwise(packets))
        packets = [packet for packet in packets if packet.payload]
        if packets and any(step <= _LONGEST_STEP for step in steps):
            is_red = bool(described) and described[0].encoding == RED
            found = _in_red(stream, packets, formats, is_red) or _plain(stream, packets, formats)
            if found.has_video:
                return found
            first = first or found
    return first


def _plain(
    stream: NetworkStream, packets: Sequence[RtpPacket], formats: PayloadFormats
) -> NetworkStream:
    if mostly([TransportSyntax.is_valid(packet) for packet in packets]):
        return stream._replace(is_transport_stream=True)
    payload_type = packets[0].payload_type
    descriptions = [each for each in stream.session if each.payload_type == payload_type]
    description = next(iter(descriptions), STATIC_TYPES.get(payload_type))
    port = stream.id.flow.destination.port
    is_sound = description and (description.media, description.port) == ("audio", port)
    if payload_type not in STATIC_TYPES and not is_sound:
        for payload in (each for each in formats if each.recognises(packets)):
            own = [each for each in descriptions if each.encoding == payload.encoding]
            return stream._replace(payload=payload, description=own[0] if own else None)
    return stream._replace(description=description, looks_encrypted=_is_noise(packets))


def _in_red(
    stream: NetworkStream, packets: Sequence[RtpPacket], formats: PayloadFormats, is_red: bool
) -> NetworkStream | None:
    """Unless SDP says that it `is_red`, the blocks must hold video, or repeat one another."""
    red, parsed = packets[0].payload_type, [parse_red(packet) for packet in packets]
    media = [blocks for blocks in parsed if blocks and not parse_ulpfec(blocks[-1].payload)]
    if red < FIRST_DYNAMIC_TYPE or not media or not mostly([bool(blocks) for blocks in parsed]):
        return None
    ((inner, _),) = Counter(blocks[-1].payload_type for blocks in media).most_common(1)
    primaries = [b[-1] for b in media if b[-1].payload_type == inner and b[-1].payload]
    if not primaries or inner == red or not (is_red or len(primaries) >= 0.9 * len(media)):
        return None
    unwrapped = stream._replace(id=stream.id._replace(payload_type=inner), red=red)
    found = _plain(unwrapped, primaries, formats)
    sent = {(packet.timestamp, packet.payload) for packet in primaries}
    repeats = any((b.timestamp, b.payload) in sent for blocks in media for b in blocks[:-1])
    return found if is_red or found.has_video or repeats else None


def _is_fec(sample: Sequence[Datagram]) -> bool:
    def is_fec(datagram: Datagram) -> bool:
        packet = parse_rtp(datagram)
        return bool(parse_row_or_column(datagram.data) or (packet and parse_ulpfec(packet.payload)))

    return 2 * sum(map(is_fec, sample)) > len(sample)


def _in_order(packets: Iterable[RtpPacket]) -> list[RtpPacket]:
    arrived = list(packets)
    near = arrived[0].sequence_number
    numbered = {unwrap(packet.sequence_number, near, 1 << 16): packet for packet in arrived}
    return [numbered[number]._replace(sequence_number=number) for number in sorted(numbered)]


def _is_noise(packets: Sequence[RtpPacket]) -> bool:
    """Every payload format of video starts with a header that takes few values."""
    first_bytes = {packet.payload[0] for packet in packets}
    return len(packets) >= _FEWEST_FOR_NOISE and len(first_bytes) > len(packets) / 2


def is_bare_transport_stream(sample: Sequence[Datagram]) -> bool:
    """Any of its datagrams may be lost, so several runs are tried."""
    data = [datagram.data for datagram in sample]
    return any(holds_transport_stream(data[:end]) for end in range(len(data), 0, -8))


def after_garbage(head: Sequence[Datagram], video: NetworkStream) -> Iterator[Datagram]:
    """Leave out what the video's sender sent before it. That ends where most of it lies behind."""
    scores = [_garbage_score(datagram, video) for datagram in head]
    totals = [0, *accumulate(scores)]
    start = totals.index(max(totals)) if max(totals) >= _FEWEST_FOR_GARBAGE else 0
    return (each for index, each in enumerate(head) if index >= start or not scores[index])


def _garbage_score(datagram: Datagram, video: NetworkStream) -> int:
    """Return 1 for garbage, -1 for the video, and 0 for what is not its sender's."""
    flow, ssrc, payload_type = video.id
    if datagram.flow != flow:
        return 0
    if ssrc is None:
        return -1 if _has_sync_bytes(datagram.data) else 1
    if not (packet := parse_rtp(datagram)) or packet.ssrc != ssrc:
        return 0
    if packet.payload_type == video.red:
        packet = [packet, *parse_red(packet)][-1]
    if packet.payload_type != payload_type:
        return 0 if parse_ulpfec(packet.payload) else 1
    return -1 if not packet.payload or video.syntax.is_valid(packet) else 1


def _has_sync_bytes(data: bytes) -> bool:
    """A datagram need not start with a transport packet, but a short one must, to tell."""
    if len(data) < 3 * PACKET:
        return len(data) >= PACKET and set(data[::PACKET]) == {SYNC}
    starts = [at for at in range(max(STRIDES)) if data[at] == SYNC]
    return any(set(data[at::stride]) == {SYNC} for at in starts for stride in STRIDES)
