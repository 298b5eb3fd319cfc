"""RTP from FFmpeg's muxer, and captures of it that do not go through the product."""

import base64
import re
import struct
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import av
import numpy as np

import muse_video as mv
from tests import streams

ENCODINGS = {"h264": "H264", "hevc": "H265", "vp8": "VP8"}
SENDER, RECEIVER = bytes([192, 0, 2, 1]), bytes([192, 0, 2, 2])
HOST = "127.0.0.1"
UDP, TCP = 17, 6


class Written(list):
    write = list.append


class Clip(NamedTuple):
    packets: list[bytes]  # of RTP
    frames: list
    content: bytes  # of the file


def rtp_of(path, kind="video", size=300, **options):
    written = Written()
    options = {"rtpflags": "skip_rtcp", "ssrc": "7", "seq": "100"} | options
    with (
        av.open(str(path)) as source,
        av.open(written, "w", "rtp", container_options=options, buffer_size=size) as output,
    ):
        stream = output.add_stream_from_template(getattr(source.streams, kind)[0], opaque=True)
        for packet in source.demux(**{kind: 0}):
            if packet.size:
                packet.stream = stream
                output.mux(packet)
    return list(written)


@cache
def clip(codec="h264", settings=None):
    with TemporaryDirectory() as folder:
        path = Path(folder) / ("clip.webm" if codec == "vp8" else "clip.ts")
        streams.write(path, codec=streams.x264(settings) if settings else streams.CODECS[codec])
        packets = [] if codec == "mpeg2" else rtp_of(path)
        return Clip(packets, streams.read(path), path.read_bytes())


def rtp(number, timestamp, payload, payload_type=96, ssrc=7, marker=False):
    second = marker << 7 | payload_type
    return struct.pack("!BBHII", 0x80, second, number % 2**16, timestamp % 2**32, ssrc) + payload


def timestamp_of(packet):
    return int.from_bytes(packet[4:8])


def renumbered(packets, first=0, timestamp=0, ssrc=7):
    start = timestamp_of(packets[0])
    return [
        rtp(first + n, timestamp + timestamp_of(p) - start, p[12:], p[1] & 127, ssrc, p[1] > 127)
        for n, p in enumerate(packets)
    ]


def of_picture(packets, number):
    """Return the indices of a picture's packets, counting in decoding order."""
    wanted = list(dict.fromkeys(map(timestamp_of, packets)))[number]
    return [index for index, packet in enumerate(packets) if timestamp_of(packet) == wanted]


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def transport_in_rtp(data, count=7):
    return [rtp(n, 300 * n, part, 33) for n, part in enumerate(cut(data, count * 188))]


def sdp(*media):
    """Each of `media` is (kind, port, payload type, rtpmap, fmtp)."""
    lines = ["v=0", "o=- 0 0 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0"]
    for kind, port, number, rtpmap, fmtp in media:
        lines += [f"m={kind} {port} RTP/AVP {number}", f"a=rtpmap:{number} {rtpmap}"]
        lines += [f"a=fmtp:{number} {fmtp}"] * bool(fmtp)
    return "\r\n".join([*lines, ""]).encode()


def out_of_band(codec):
    """Return packets without parameter sets, and the SDP that has those."""
    names = {
        "h264": dict.fromkeys((7, 8), "sprop-parameter-sets"),
        "hevc": {32: "sprop-vps", 33: "sprop-sps", 34: "sprop-pps"},
    }[codec]
    found = {name: {} for name in names.values()}
    Path("raw.mp4").unlink(missing_ok=True)
    streams.write("raw.mp4", codec=streams.CODECS[codec])
    with av.open(str(streams.write("raw.ts", codec=streams.CODECS[codec]))) as container:
        for unit in re.split(b"\0*\0\0\1", container.streams.video[0].codec_context.extradata)[1:]:
            kind = unit[0] & 31 if codec == "h264" else unit[0] >> 1
            found[names[kind]][kind] = base64.b64encode(unit.rstrip(b"\0")).decode()
    fmtp = "; ".join(f"{name}={','.join(units.values())}" for name, units in found.items())
    return rtp_of("raw.mp4"), sdp(("video", 5004, 96, f"{ENCODINGS[codec]}/90000", fmtp))


def udp(data, port=5004, source=40000):
    return struct.pack("!4H", source, port, 8 + len(data), 0) + data


def tcp(data, sequence_number, acknowledged=0, ports=(554, 40000)):
    counts = sequence_number % 2**32, acknowledged % 2**32
    return struct.pack("!2H2I2B3H", *ports, *counts, 0x50, 0x10, 65535, 0, 0) + data


def ipv4(payload, protocol=UDP, number=0, offset=0, more=False, hosts=(SENDER, RECEIVER)):
    fields = 0x45, 0, 20 + len(payload), number, more << 13 | offset // 8, 64, protocol, 0
    return struct.pack("!2B3H2BH", *fields) + b"".join(hosts) + payload


def ipv6(payload, protocol=UDP, number=0, offset=0, more=False):
    if offset or more:
        payload, protocol = struct.pack("!2BHI", protocol, 0, offset | more, number) + payload, 44
    hosts = b"".join(b"\x20\x01\x0d\xb8" + bytes(8) + host for host in (SENDER, RECEIVER))
    return struct.pack("!IH2B", 6 << 28, len(payload), protocol, 64) + hosts + payload


def fragments(ip, payload, number, size=104):
    parts = enumerate(cut(payload, size))
    return [ip(part, UDP, number, n * size, (n + 1) * size < len(payload)) for n, part in parts]


def ethertype(packet):
    return b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"


LINKS = {
    "ethernet": (1, lambda ip: (bytes(12) + ethertype(ip) + ip).ljust(60, b"\0")),
    "vlan": (1, lambda ip: bytes(12) + b"\x88\xa8\0\1\x81\x00\0\2" + ethertype(ip) + ip),
    "cooked": (113, lambda ip: bytes(14) + ethertype(ip) + ip),
    "cooked vlan": (113, lambda ip: bytes(14) + b"\x81\x00\0\2" + ethertype(ip) + ip),
    "cooked 2": (276, lambda ip: ethertype(ip) + bytes(18) + ip),
    "raw": (101, lambda ip: ip),
    "loopback": (0, lambda ip: struct.pack("<I", 30 if ip[0] >> 4 == 6 else 2) + ip),
}


def pcap(packets, link="ethernet", order="<", snapshot=65535, times=None):
    """Return a capture of IP packets, by default a millisecond apart."""
    link_type, framed = LINKS[link]
    parts = [struct.pack(order + "I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, snapshot, link_type)]
    for number, frame in enumerate(map(framed, packets)):
        time = divmod(round(1e6 * (times[number] if times else number / 1000)), 10**6)
        kept = frame[:snapshot]
        parts += [struct.pack(order + "4I", *time, len(kept), len(frame)), kept]
    return b"".join(parts)


def pcapng(packets, links=("ethernet", "cooked"), order="<"):
    """Return a capture in nanoseconds, whose interfaces take turns."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        length = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + length + body + length

    parts = [block(0x0A0D0D0A, struct.pack(order + "I2Hq", 0x1A2B3C4D, 1, 0, -1))]
    for link in links:
        parts.append(block(1, struct.pack(order + "2HI2HB", LINKS[link][0], 0, 0, 9, 1, 9)))
    for number, packet in enumerate(packets):
        frame = LINKS[links[number % len(links)]][1](packet)
        fields = number % len(links), *divmod(number * 10**6, 2**32), len(frame), len(frame)
        parts.append(block(6, struct.pack(order + "5I", *fields) + frame))
    return b"".join(parts)


def in_udp(datagrams, port=5004):
    return [ipv4(udp(data, port)) for data in datagrams]


def interleaved(datagrams, channel=0):
    return b"".join(b"$" + bytes([channel]) + len(data).to_bytes(2) + data for data in datagrams)


def in_tcp(data, size=500, start=2**32 - 3000):
    return [ipv4(tcp(part, start + n * size), TCP) for n, part in enumerate(cut(data, size))]


def saved(content, name="in.pcap"):
    Path(name).write_bytes(content)
    return Path(name)


def assert_intact(source, expected, **options):
    frames = list(mv.frames(source, "copy", input_options=mv.InputOptions(**options)))
    assert [frame.cause for frame in frames] == [None] * len(expected)
    for frame, planes in zip(frames, expected, strict=True):
        assert all(map(np.array_equal, frame.planes, planes))
    assert [frame.time for frame in frames] == [n / streams.RATE for n in range(len(frames))]
