"""Pick one stream's packets and its repair packets from among datagrams."""

import logging
from collections import deque
from collections.abc import Iterator
from itertools import dropwhile
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.latency import Patience
from muse_video.inputs.rtp.counting import LossCount
from muse_video.inputs.rtp.jitter_buffer import JitterBuffer, Ordered
from muse_video.inputs.rtp.packet import RtpPacket, parse_rtp
from muse_video.inputs.rtp.payload_format import holds_transport_stream, mostly
from muse_video.inputs.rtp.repair.reader import RepairReader
from muse_video.inputs.rtp.rtcp import parse_goodbye
from muse_video.inputs.rtp.stream import NetworkStream, StreamId
from muse_video.inputs.rtp.window import SILENCE
from muse_video.report import RtpStream

_log = logging.getLogger(__name__)

_MAX_WAITING = 768  # datagrams of other senders, with their repair packets
_FEWEST_OF_SUCCESSOR = 3
_LONGEST_LEAD = 1000  # packets of a second path, which are held until the first brings them too


class _Waiting(NamedTuple):
    datagram: Datagram
    packet: RtpPacket | None
    sender: StreamId | None  # None unless it could take the stream's place


class Sequencer:
    """Gives a stream's packets in order. Those of other payload types have no payload.

    It goes on with the stream's `successors`, and with `follows`, with any sender that takes the
    place of the last. Datagrams without RTP come as packets without headers, as they arrive.

    Attributes:
        delay: For how many seconds the last packet was held.
    """

    def __init__(self, stream: NetworkStream, patience: Patience, follows: bool) -> None:
        self._stream, self._patience, self._follows = stream, patience, follows
        self._sender, self._successors = stream.id, set(stream.successors)
        self._reader, self._buffer = RepairReader(stream), JitterBuffer(stream, patience)
        self._count = LossCount(stream.clock_rate)
        self._heard: float | None = None  # when the sender last was
        self._waiting: deque[_Waiting] = deque(maxlen=_MAX_WAITING)
        self._has_new_port = False
        self.delay = 0.0

    def read(self, datagram: Datagram) -> Iterator[Ordered]:
        for ordered in self._read(datagram):
            self.delay = datagram.time - ordered.packet.time
            yield self._counted(ordered)

    def flush(self) -> Iterator[Ordered]:
        return map(self._counted, self._buffer.flush())

    def statistics(self) -> RtpStream | None:
        """Return None without RTP."""
        if (ssrc := self._stream.id.ssrc) is None:
            return None
        count, buffer = self._count, self._buffer
        losses = count.received, count.lost, count.recovered
        return RtpStream(
            self._stream.name, ssrc, *losses, buffer.repeated, buffer.reordered, count.longest_burst
        )

    def _counted(self, ordered: Ordered) -> Ordered:
        if self._sender.ssrc is None:
            return ordered
        ordered = self._count.add(ordered)
        if ordered.packet.payload_type == self._sender.payload_type:
            return ordered
        return ordered._replace(packet=ordered.packet._replace(payload=b"", truncated=False))

    def _read(self, datagram: Datagram) -> Iterator[Ordered]:
        if datagram.data:
            yield from self._route(datagram)
        yield from self._buffer.due(datagram.time)
        if self._waiting and self._has_been_silent(datagram.time, SILENCE):
            yield from self._follow()

    def _route(self, datagram: Datagram) -> Iterator[Ordered]:
        own, flow = self._sender, datagram.flow
        is_bare = own.ssrc is None
        packet = _bare(datagram) if is_bare else parse_rtp(datagram)
        sender = own._replace(flow=flow, ssrc=packet.ssrc if packet and not is_bare else None)
        if packet and sender in self._successors:
            self._successors.remove(sender)
            yield from self._change_to(sender)
        if packet and sender == self._sender:
            self._waiting.clear()
            yield from self._add(packet, datagram.is_suspect or datagram.truncated)
            return
        if not is_bare:
            self._read_other(datagram, packet)
        if self._follows:
            may_succeed = packet and flow.destination.port == own.flow.destination.port
            self._waiting.append(_Waiting(datagram, packet, sender if may_succeed else None))

    def _add(self, packet: RtpPacket, is_damaged: bool = False) -> Iterator[Ordered]:
        self._heard = packet.time
        if self._sender.ssrc is None:
            yield Ordered(packet, has_new_port=self._has_new_port)
            self._has_new_port = False
            return
        packet, repairs = self._reader.read_own(packet, self._sender.flow)
        for origin, repair in () if is_damaged else repairs:
            self._buffer.recovery.add(origin, repair)
        yield from self._buffer.add(packet)

    def _read_other(self, datagram: Datagram, packet: RtpPacket | None) -> None:
        if not packet and self._sender.ssrc in parse_goodbye(datagram.data):
            self._count.note_goodbye(datagram.time)
        for origin, repair in self._reader.read_other(datagram, packet, self._sender):
            self._buffer.recovery.add(origin, repair)
            if packet and (lead := self._buffer.lead_of(origin, packet)):
                silence = min(self._patience.reordering, SILENCE)
                if lead > _LONGEST_LEAD or self._has_been_silent(datagram.time, silence):
                    self._sender = self._sender._replace(flow=datagram.flow)  # the path has failed
                    self._heard = datagram.time

    def _has_been_silent(self, now: float, seconds: float) -> bool:
        return self._heard is not None and now - self._heard > seconds

    def _follow(self) -> Iterator[Ordered]:
        senders = (each.sender for each in reversed(self._waiting) if each.sender)
        if not (successor := next(senders, None)):
            return
        packets = [packet for _, packet, sender in self._waiting if packet and sender == successor]
        if successor != self._sender and self._may_succeed(successor, packets):
            yield from self._change_to(successor)
            waiting = list(dropwhile(lambda each: each.sender != successor, self._waiting))
            self._waiting.clear()
            for datagram, packet, sender in waiting:
                if packet and sender == successor:
                    yield from self._add(packet)
                elif successor.ssrc is not None:
                    self._read_other(datagram, packet)

    def _may_succeed(self, sender: StreamId, packets: list[RtpPacket]) -> bool:
        if sender.ssrc is None:
            is_alike = holds_transport_stream([packet.payload for packet in packets])
            return is_alike and len(packets) >= _FEWEST_OF_SUCCESSOR
        primaries = map(self._reader.primary, packets)
        media = [p for p in primaries if p.payload and p.payload_type == sender.payload_type]
        is_alike = mostly([self._stream.syntax.is_valid(packet) for packet in media])
        return is_alike and len(media) >= _FEWEST_OF_SUCCESSOR

    def _change_to(self, successor: StreamId) -> Iterator[Ordered]:
        """With the same SSRC, the sequence numbers will show whether only the port has changed."""
        if successor.ssrc is None or successor.ssrc != self._sender.ssrc:
            _log.info("the sender has restarted")
            yield from self._buffer.restart()
        self._sender, self._has_new_port = successor, True


def _bare(datagram: Datagram) -> RtpPacket:
    return RtpPacket(0, 0, 0, 0, datagram.data, time=datagram.time)
