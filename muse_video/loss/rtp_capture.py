"""Send pictures as RTP, and write what arrives as a packet capture."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import partial
from ipaddress import IPv4Address
from typing import BinaryIO, NamedTuple

from muse_video.codecs.nal_units import split_packet
from muse_video.inputs.rtp.packet import RtpPacket
from muse_video.inputs.rtp.payload_format import VIDEO_CLOCK, VideoPayload
from muse_video.loss.bitstream import DATAGRAM
from muse_video.loss.channels import Channel
from muse_video.packet import Packet, Timestamps

CAPTURE_SUFFIXES = ".pcap", ".pcapng"
_PAYLOAD_BYTES = 1400
_DYNAMIC_TYPE, _MP2T = 96, 33
_SSRC = 1
_SENDER, _RECEIVER = IPv4Address("192.0.2.1"), IPv4Address("192.0.2.2")  # RFC 5737
_PORT = 5004
_SNAPSHOT_LENGTH = 65535


class Sent(NamedTuple):
    payload_type: int
    payload: bytes
    time: Fraction
    pts: Fraction
    marker: bool
    is_exposed: bool  # to loss


def send_pictures(
    pictures: Iterable[tuple[Packet, bool]], payload: type[VideoPayload]
) -> Iterator[Sent]:
    """Each picture comes with whether it is exposed to loss."""
    time = pts = Fraction(0)
    for picture, is_exposed in pictures:
        stamps = picture.timestamps or Timestamps()
        pts = pts if stamps.pts is None else stamps.pts
        time = max(time, pts if stamps.dts is None else stamps.dts)
        units = [picture.data]
        if not payload.framed:
            units = [unit for each in split_packet(picture.data) if (unit := each.rstrip(b"\0"))]
        parts = list(payload.payloads(units, _PAYLOAD_BYTES))
        for number, part in enumerate(parts, 1):
            yield Sent(_DYNAMIC_TYPE, part, time, pts, number == len(parts), is_exposed)


def send_transport_stream(file: BinaryIO, exposed: range, byte_rate: Fraction) -> Iterator[Sent]:
    """Only datagrams within the `exposed` bytes can be lost."""
    for number, datagram in enumerate(iter(partial(file.read, DATAGRAM), b"")):
        start = number * DATAGRAM
        is_exposed = start in exposed and start + DATAGRAM in exposed
        yield Sent(_MP2T, datagram, start / byte_rate, start / byte_rate, False, is_exposed)


def write_capture(
    sent: Iterable[Sent], channel: Channel | None, file: BinaryIO, as_pcapng: bool
) -> None:
    import dpkt  # which is slow to import

    writer = (dpkt.pcapng if as_pcapng else dpkt.pcap).Writer(file, _SNAPSHOT_LENGTH)
    for number, each in enumerate(sent):
        if each.is_exposed and channel and channel.draw(1)[0]:
            continue
        timestamp = round(each.pts * VIDEO_CLOCK)
        rtp = RtpPacket(each.payload_type, number, timestamp, _SSRC, each.payload, each.marker)
        udp = dpkt.udp.UDP(sport=_PORT, dport=_PORT, data=bytes(rtp))
        udp.ulen = len(udp)
        ip = dpkt.ip.IP(src=_SENDER.packed, dst=_RECEIVER.packed, p=dpkt.ip.IP_PROTO_UDP, data=udp)
        writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=ip)), round(float(each.time), 6))
