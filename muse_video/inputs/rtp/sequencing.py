"""Pick one stream's packets from among datagrams, and put them in order."""

import logging
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.rtp.packet import RtpPacket, parse_rtp
from muse_video.inputs.rtp.survey import StreamId, holds_transport_stream
from muse_video.support.serials import unwrap

_log = logging.getLogger(__name__)

# As in RFC 3550, appendix A.1: a longer step forwards, or backwards, is a new count.
_MAX_DROPOUT, _MAX_MISORDER = 3000, 100
_MAX_HELD_BYTES = 1 << 23

_SILENCE = 0.3  # seconds, after which another sender may take the place of the last
_MAX_WAITING = 512  # datagrams of other senders
_FEWEST_OF_SUCCESSOR = 3


class Ordered(NamedTuple):
    packet: RtpPacket
    lost: int  # packets just before it; 1 where the count starts anew


class JitterBuffer:
    """Orders one source's packets, drops duplicates, and finds the gaps.

    A packet waits for those before it for up to `patience` seconds.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._held: dict[int, RtpPacket] = {}  # by extended sequence number, in order of arrival
        self._held_bytes = 0
        self._next: int | None = None
        self._highest: int | None = None
        self._timestamps: dict[int, int] = {}  # of recent packets, by sequence number
        self._stray: RtpPacket | None = None
        self._has_restarted = False

    def add(self, packet: RtpPacket) -> Iterator[Ordered]:
        if self._highest is None:
            self._highest = packet.sequence_number
        number = unwrap(packet.sequence_number, self._highest, 1 << 16)
        if abs(number - self._highest) > _MAX_DROPOUT or self._is_out_of_count(number, packet):
            yield from self._add_stray(packet)
            return
        self._stray = None
        if number not in self._held and (self._next is None or number >= self._next):
            self._held[number], self._highest = packet, max(self._highest, number)
            self._held_bytes += len(packet.payload)
            self._timestamps[number] = packet.timestamp
            if len(self._timestamps) > _MAX_DROPOUT:
                del self._timestamps[next(iter(self._timestamps))]
        yield from self.due(packet.time)

    def due(self, now: float) -> Iterator[Ordered]:
        while self._held and (self._next in self._held or self._gives_up(now)):
            yield self._release()

    def flush(self) -> Iterator[Ordered]:
        while self._held:
            yield self._release()

    def _is_out_of_count(self, number: int, packet: RtpPacket) -> bool:
        if number in self._timestamps:  # so it is a duplicate, unless the number is used again
            return self._timestamps[number] != packet.timestamp
        return self._next is not None and number < self._next - _MAX_MISORDER

    def _gives_up(self, now: float) -> bool:
        oldest = next(iter(self._held.values()))
        is_full = len(self._held) > _MAX_DROPOUT or self._held_bytes > _MAX_HELD_BYTES
        return is_full or now - oldest.time >= self._patience

    def _release(self) -> Ordered:
        number = self._next if self._next in self._held else min(self._held)
        lost = int(self._has_restarted) if self._next is None else number - self._next
        packet, self._next = self._held.pop(number), number + 1
        self._held_bytes -= len(packet.payload)
        return Ordered(packet, lost)

    def _add_stray(self, packet: RtpPacket) -> Iterator[Ordered]:
        """Two in a row show that the sender counts anew. One alone is damaged or very late."""
        stray, self._stray = self._stray, packet
        if not stray or (packet.sequence_number - stray.sequence_number) % (1 << 16) != 1:
            return
        yield from self.flush()
        self._next = self._highest = self._stray = None
        self._timestamps, self._has_restarted = {}, True
        yield from self.add(stray)
        yield from self.add(packet)


class Sequencer:
    """With `follows`, a sender that restarts with another port or SSRC stays the same stream.

    Datagrams without RTP come as packets without headers, in the order of their arrival.

    Attributes:
        lost: How many packets have been.
    """

    def __init__(self, stream: StreamId, patience: float, follows: bool) -> None:
        self._stream, self._patience, self._follows = stream, patience, follows
        self._buffer = JitterBuffer(patience)
        self._heard: float | None = None  # when the sender last was
        self._waiting: deque[tuple[StreamId, RtpPacket]] = deque(maxlen=_MAX_WAITING)
        self.lost = 0

    def read(self, datagram: Datagram) -> Iterator[Ordered]:
        return self._counted(self._read(datagram))

    def flush(self) -> Iterator[Ordered]:
        return self._counted(self._buffer.flush())

    def _counted(self, packets: Iterator[Ordered]) -> Iterator[Ordered]:
        for ordered in packets:
            self.lost += ordered.lost
            yield ordered

    def _read(self, datagram: Datagram) -> Iterator[Ordered]:
        own, flow = self._stream, datagram.flow
        may_be_own = datagram.data and (flow == own.flow or self._follows)
        if may_be_own and (packet := self._packet_in(datagram)):
            sender = own._replace(flow=flow, ssrc=None if own.ssrc is None else packet.ssrc)
            if sender == own:
                self._waiting.clear()
                yield from self._add(packet)
            elif self._follows and own.payload_type in (None, packet.payload_type):
                self._waiting.append((sender, packet))
        yield from self._buffer.due(datagram.time)
        if self._waiting and self._heard is not None and datagram.time - self._heard > _SILENCE:
            yield from self._change_sender()

    def _packet_in(self, datagram: Datagram) -> RtpPacket | None:
        if self._stream.ssrc is not None:
            return parse_rtp(datagram)
        return RtpPacket(0, 0, 0, 0, datagram.data, time=datagram.time)

    def _add(self, packet: RtpPacket) -> Iterator[Ordered]:
        self._heard = packet.time
        if self._stream.ssrc is None:
            yield Ordered(packet, 0)
        elif packet.payload_type == self._stream.payload_type:
            yield from self._buffer.add(packet)
        else:  # such as error correction, which still takes a sequence number
            yield from self._buffer.add(packet._replace(payload=b"", truncated=False))

    def _change_sender(self) -> Iterator[Ordered]:
        successor = self._waiting[-1][0]
        packets = [packet for sender, packet in self._waiting if sender == successor]
        if len(packets) < _FEWEST_OF_SUCCESSOR:
            return
        if successor.ssrc is None and not holds_transport_stream([p.payload for p in packets]):
            return
        yield from self._buffer.flush()
        if successor.ssrc is None or successor.ssrc != self._stream.ssrc:
            _log.info("the sender has restarted")
            self._buffer = JitterBuffer(self._patience)
        self._stream = successor
        self._waiting.clear()
        for packet in packets:
            yield from self._add(packet)
