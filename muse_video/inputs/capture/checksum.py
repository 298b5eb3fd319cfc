"""The UDP checksum (RFC 768).

A capture that was made on the sender has no right ones, since its network card fills them in.
"""

import socket

from muse_video.inputs.capture.ip import IpPacket

_MODULUS = 0xFFFF  # a one's complement sum of words is the remainder of their bytes as one number
_MOST_TRUST = 16  # wrong checksums in a row, after which those of a host mean nothing
_MAX_HOSTS = 256


class Checksums:
    def __init__(self) -> None:
        self._trust: dict[str, int] = {}  # the least recently heard host is first

    def shows_damage(self, packet: IpPacket) -> bool:
        if packet.truncated or not any(packet.payload[6:8]):  # zeros say that there is none
            return False
        trust, is_right = self._trust.pop(packet.source, 0), _is_right(packet)
        self._trust[packet.source] = min(trust + 1, _MOST_TRUST) if is_right else max(trust - 1, 0)
        if len(self._trust) > _MAX_HOSTS:
            del self._trust[next(iter(self._trust))]
        return trust > 1 and not is_right


def _is_right(packet: IpPacket) -> bool:
    family = socket.AF_INET6 if ":" in packet.source else socket.AF_INET
    hosts = socket.inet_pton(family, packet.source) + socket.inet_pton(family, packet.destination)
    size = len(packet.payload)
    total = int.from_bytes(hosts + packet.payload + bytes(size % 2)) + packet.protocol + size
    return total % _MODULUS == 0
