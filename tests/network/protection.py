"""Senders of repair packets, written from the standards and without the product's code.

Each takes a stream's RTP packets, and returns all that is sent, in order.
"""

import struct
from functools import reduce
from itertools import zip_longest
from operator import xor
from typing import NamedTuple

from tests.network import wire

PORT, RED, ULPFEC, RTX = 5004, 97, 117, 98
OTHER_HOSTS = bytes([198, 51, 100, 1]), bytes([198, 51, 100, 2])


class Sent(NamedTuple):
    data: bytes
    index: int | None = None  # of the stream's packet, or None for a repair packet
    port: int = PORT
    hosts: tuple[bytes, bytes] = (wire.SENDER, wire.RECEIVER)


def plain(packets):
    return [Sent(packet, index) for index, packet in enumerate(packets)]


def losing(sent, lost):
    return [each for each in sent if each.index not in lost]


def capture(sent, interval=0.001):
    packets = [wire.ipv4(wire.udp(each.data, each.port), hosts=each.hosts) for each in sent]
    return wire.pcap(packets, times=[n * interval for n in range(len(sent))])


def number_of(packet):
    return int.from_bytes(packet[2:4])


def with_number(packet, number):
    return packet[:2] + (number % 2**16).to_bytes(2) + packet[4:]


def xored(strings):
    return bytes(reduce(xor, column) for column in zip_longest(*strings, fillvalue=0))


def parity_of(packets):
    """Return the XOR of the first two bytes, of the timestamps, of the lengths and of the rest."""
    total = xored(p[:2] + p[4:8] + (len(p) - 12).to_bytes(2) + p[12:] for p in packets)
    return total[0] & 0x3F, total[1], total[2:6], total[6:8], total[8:]


def ulpfec(packets, long_mask=False, levels=(None,)):
    """Return the payload that protects `packets`. `levels` are the bytes at which each one ends."""
    first, second, timestamp, length, body = parity_of(packets)
    base, size = number_of(packets[0]), 6 if long_mask else 2
    mask = sum(1 << 8 * size - 1 - (number_of(p) - base) % 2**16 for p in packets)
    payload = bytes([first | long_mask << 6, second]) + base.to_bytes(2) + timestamp + length
    for start, end in zip((0, *levels), levels, strict=False):
        payload += len(body[start:end]).to_bytes(2) + mask.to_bytes(size) + body[start:end]
    return payload


def in_red(packet, earlier=()):
    headers = b"".join(
        struct.pack(
            "!I",
            (0x80 | p[1]) << 24
            | wire.timestamp_of(packet) - wire.timestamp_of(p) << 10
            | len(p) - 12,
        )
        for p in earlier
    )
    blocks = b"".join(p[12:] for p in (*earlier, packet))
    header = packet[:1] + bytes([packet[1] & 0x80 | RED]) + packet[2:12]
    return header + headers + bytes([packet[1] & 0x7F]) + blocks


def with_redundancy(packets, distance=1):
    def earlier(n):
        """RED cannot give a timestamp that is later, or much earlier."""
        ticks = wire.timestamp_of(packets[n]) - wire.timestamp_of(packets[n - distance])
        return [packets[n - distance]] if n >= distance and 0 <= ticks < 2**14 else []

    return plain([in_red(packet, earlier(n)) for n, packet in enumerate(packets)])


def with_ulpfec(packets, wrap=in_red, **options):
    """As in WebRTC, FEC takes numbers of the stream's own count, here after every fourth packet."""
    sent, first = [], number_of(packets[0])
    for start, group in zip(range(0, len(packets), 4), wire.cut(packets, 4), strict=True):
        group = [with_number(p, first + len(sent) + n) for n, p in enumerate(group)]
        sent += [Sent(wrap(packet), index) for index, packet in enumerate(group, start)]
        timestamp, payload = wire.timestamp_of(group[-1]), ulpfec(group, **options)
        sent.append(Sent(wrap(wire.rtp(first + len(sent), timestamp, payload, ULPFEC))))
    return sent


def with_separate_ulpfec(packets, **options):
    sent = []
    for number, group in enumerate(wire.cut(plain(packets), 4)):
        payload = ulpfec([each.data for each in group], **options)
        fec = wire.rtp(number, wire.timestamp_of(group[-1].data), payload, ULPFEC)
        sent += [*group, Sent(fec, port=PORT + 2)]
    return sent


def row_or_column(number, packets, offset):
    first, second, timestamp, length, body = parity_of(packets)
    header = struct.pack("!BBHII", 0x80 | first, second & 0x80 | 96, number, 0, 0)
    header += packets[0][2:4] + length + bytes([0x80 | second]) + bytes(3) + timestamp
    return header + bytes([(offset == 1) << 6, offset, len(packets), 0]) + body


def with_rows_and_columns(packets, side=4):
    sent = []
    for count, each in enumerate(plain(packets), 1):
        sent.append(each)
        if count % side == 0:
            row = row_or_column(count // side, packets[count - side : count], 1)
            sent.append(Sent(row, port=PORT + 4))
        for n in range(side if count % side**2 == 0 else 0):
            column = packets[count - side**2 + n : count : side]
            sent.append(Sent(row_or_column(count // side + n, column, side), port=PORT + 2))
    return sent


def retransmission(number, packet):
    payload = packet[2:4] + packet[12:]
    return wire.rtp(number, wire.timestamp_of(packet), payload, RTX, 9, packet[1] > 127)


def with_retransmissions(sent, indices, delay=6):
    """Send the packets with these indices again, so many places later."""
    again = [(n, each.data) for n, each in enumerate(sent) if each.index in indices]
    placed = [(n + delay + 0.5, Sent(retransmission(m, p))) for m, (n, p) in enumerate(again)]
    return [each for _, each in sorted([*enumerate(sent), *placed], key=lambda pair: pair[0])]


def on_two_paths(sent, lost_on_second=(), lag=5):
    second = [
        (n + lag + 0.5, Sent(each.data, None, PORT + 10, OTHER_HOSTS))
        for n, each in enumerate(sent)
        if each.index not in lost_on_second
    ]
    return [each for _, each in sorted([*enumerate(sent), *second], key=lambda pair: pair[0])]


LOST = {0, 21, 30, 43}  # from which every scheme can recover
SCHEMES = {
    "rtx": lambda packets: with_retransmissions(plain(packets), LOST),
    "rtx of red": lambda packets: with_retransmissions(plain(map(in_red, packets)), LOST),
    "ulpfec in red": with_ulpfec,
    "ulpfec": lambda packets: with_ulpfec(packets, bytes, long_mask=True),
    "ulpfec in levels": lambda packets: with_separate_ulpfec(packets, levels=(9, 70, None)),
    "rows and columns": with_rows_and_columns,
    "two paths": lambda packets: on_two_paths(plain(packets), {5, 22}),
}


def packets_of(codec="h264"):
    """Both the sequence numbers and the timestamps wrap."""
    packets = wire.clip(codec).packets or wire.transport_in_rtp(wire.clip(codec).content, 2)
    return wire.renumbered(packets, first=2**16 - 30, timestamp=2**32 - 5000)
