"""Receive datagrams. These are the only sockets that an input opens, and they never send."""

import ipaddress
import logging
import re
import selectors
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from muse_video.errors import MuseVideoError
from muse_video.inputs.datagram import NO_FLOW, Address, Datagram, Flow
from muse_video.support.feed import Feed

_log = logging.getLogger(__name__)

_URL = re.compile(r"(?:udp|rtp)://@?(?:\[([^\]]+)\]|([^:/@\[\]]*)):([0-9]{1,5})/?")
_NAMED_HOSTS = {"": "0.0.0.0", "localhost": "127.0.0.1"}
_FEC_PORTS = 2, 4  # above the stream's, for columns and for rows (SMPTE 2022-1)
_LAST_PORT = 0xFFFF
_RECEIVE_BUFFER = 1 << 23  # bytes; the system may grant fewer
_LONGEST_DATAGRAM = 1 << 16
_BATCH_BYTES = 1 << 16
_TURN = 16  # datagrams from one socket, before the others are read
_POLL_SECONDS = 0.1
_SHORTEST_LIFETIME = 2.0  # seconds, of a datagram that has not been read

_Host = ipaddress.IPv4Address | ipaddress.IPv6Address


class Listener:
    """Bound UDP sockets, to be used in a `with` block.

    The `urls` of a stream on several paths are joined by commas. Each gets its FEC ports too.
    """

    def __init__(self, urls: str, latency: float) -> None:
        named = [(url, *_parse(url)) for url in urls.split(",")]
        self.addresses: list[Address] = []
        self._cleanup = ExitStack()
        with self._cleanup:
            self._selector = self._cleanup.enter_context(selectors.DefaultSelector())
            for url, host, port in named:
                try:
                    self.addresses.append(self._open(host, port))
                except OSError as error:
                    raise MuseVideoError(f"cannot listen on {url}: {error.strerror}") from error
            for (_, host, _), address in zip(named, self.addresses, strict=True):
                self._open_fec_ports(host, address)
            self._cleanup = self._cleanup.pop_all()
        self.path = Path(str(self.addresses[0]))  # for messages
        self.feed = Feed(self._received().__next__, lifetime=max(2 * latency, _SHORTEST_LIFETIME))

    def __enter__(self) -> "Listener":
        return self

    def __exit__(self, *_: object) -> None:
        self.feed.stop()
        self._cleanup.close()

    def datagrams(self) -> Iterator[Datagram]:
        """Yield what arrives, and the time while nothing does, until the feed is stopped."""
        while (chunks := self.feed.take(_BATCH_BYTES)) is not None:
            for arrival, data, flow in chunks:
                yield Datagram(arrival, flow, data)
            if not chunks:
                yield Datagram(time.monotonic())

    def _open(self, host: _Host, port: int) -> Address:
        receiver = _bound(host, port)
        self._cleanup.callback(receiver.close)
        address = Address(str(host), receiver.getsockname()[1])
        self._selector.register(receiver, selectors.EVENT_READ, (receiver, address))
        return address

    def _open_fec_ports(self, host: _Host, address: Address) -> None:
        """Most streams have no FEC, so a port that is taken is no error."""
        for port in (address.port + step for step in _FEC_PORTS):
            if port <= _LAST_PORT and address._replace(port=port) not in self.addresses:
                try:
                    self._open(host, port)
                except OSError as error:
                    _log.info("no FEC can be received on port %d: %s", port, error.strerror)

    def _received(self) -> Iterator[tuple[bytes, Flow]]:
        while True:
            if not (ready := self._selector.select(_POLL_SECONDS)):
                yield b"", NO_FLOW
            for key, _ in ready:
                yield from _waiting_at(*key.data)


def _waiting_at(receiver: socket.socket, address: Address) -> Iterator[tuple[bytes, Flow]]:
    for _ in range(_TURN):
        try:
            data, sender = receiver.recvfrom(_LONGEST_DATAGRAM)
        except BlockingIOError:
            return
        yield data, Flow(Address(*sender[:2]), address)


def _parse(url: str) -> tuple[_Host, int]:
    if not (parts := _URL.fullmatch(url)) or int(parts[3]) > _LAST_PORT:
        raise MuseVideoError(f"cannot listen on {url}: give an address such as udp://0.0.0.0:5000")
    name = parts[1] or parts[2]
    try:
        return ipaddress.ip_address(_NAMED_HOSTS.get(name, name)), int(parts[3])
    except ValueError:
        problem = f"{name} is not the IP address of this computer or of a multicast group"
        raise MuseVideoError(f"cannot listen on {url}: {problem}") from None


def _bound(host: _Host, port: int) -> socket.socket:
    receiver = socket.socket(
        socket.AF_INET if host.version == 4 else socket.AF_INET6, socket.SOCK_DGRAM
    )
    try:
        receiver.setblocking(False)
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        if host.is_multicast:
            _join(receiver, host)
        receiver.bind((str(host), port))
    except OSError:
        receiver.close()
        raise
    return receiver


def _join(receiver: socket.socket, group: _Host) -> None:
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a player may listen too
    on_any_interface = group.packed + bytes(4)
    if group.version == 4:
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, on_any_interface)
    else:
        receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, on_any_interface)
