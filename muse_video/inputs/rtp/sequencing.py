"""Pick one stream's packets from among datagrams, and put them in order."""

import logging
from collections import deque
from collections.abc import Iterator

from muse_video.inputs.datagram import Datagram
from muse_video.inputs.rtp.jitter_buffer import JitterBuffer, Ordered
from muse_video.inputs.rtp.packet import RtpPacket, parse_rtp
from muse_video.inputs.rtp.survey import StreamId, holds_transport_stream

_log = logging.getLogger(__name__)
_SILENCE = 0.3  # seconds, after which another sender may take the place of the last
_MAX_WAITING = 512  # datagrams of other senders
_FEWEST_OF_SUCCESSOR = 3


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
