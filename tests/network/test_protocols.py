"""The parsers of captures, RTSP, RTP and SDP: exact values, and no failure on any bytes."""

import io
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse_video as mv
from muse_video.codecs.h264.rtp import H264Payload
from muse_video.codecs.hevc.rtp import HevcPayload
from muse_video.codecs.known import PAYLOAD_FORMATS
from muse_video.codecs.vpx.rtp import Vp8Payload
from muse_video.inputs.capture.rtsp import RtspSplitter
from muse_video.inputs.capture.tcp import TcpStream
from muse_video.inputs.capture.traffic import Traffic
from muse_video.inputs.datagram import NO_FLOW, Datagram
from muse_video.inputs.latency import Patience
from muse_video.inputs.rtp.jitter_buffer import JitterBuffer
from muse_video.inputs.rtp.packet import RtpPacket, parse_rtp
from muse_video.inputs.rtp.rtcp import parse_sender_report
from muse_video.inputs.rtp.sdp import Description, parse_sdp
from muse_video.inputs.rtp.sound_payloads import sound_coding, sound_depacketizer
from muse_video.inputs.rtp.stream import NetworkStream, StreamId, Tally
from muse_video.packet import Timestamps
from tests.network import wire

EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 255)), max_size=12)
AAC = Description(
    "audio",
    97,
    "MPEG4-GENERIC",
    48000,
    parameters={"sizelength": "13", "indexlength": "3", "indexdeltalength": "3"},
)
SDP = wire.sdp(
    ("video", 5004, 96, "h264/90000", "Packetization-Mode=1; sprop-parameter-sets=Z0I=,aM4="),
    ("audio", 5006, 97, "mpeg4-generic/44100/2", "sizelength=13;config=1210"),
)


def edited(data, edits, spared=0):
    data = bytearray(data)
    for place, value in edits:
        data[spared + int(place * (len(data) - spared - 1))] = value
    return bytes(data)


def packet(number, payload=b"x", timestamp=0, **fields):
    return RtpPacket(96, number % 2**16, timestamp, 7, payload, **fields)


def jitter_buffer(patience):
    stream = NetworkStream(StreamId(NO_FLOW, 7, 96), Tally())
    return JitterBuffer(stream, Patience(patience, patience))


def depacketized(depacketizer, packets):
    stamps = Timestamps(Fraction(0))
    read = [each for p in packets for each in depacketizer.read(p, stamps, after_gap=False)]
    return [each.data for each in (*read, *depacketizer.flush())]


@pytest.mark.parametrize("ip", [wire.ipv4, wire.ipv6])
@pytest.mark.parametrize("link", wire.LINKS)
def test_links_and_fragments(link, ip):
    sent = [b"x", bytes(range(250)), bytes(300), b"y" * 200]
    parts = [wire.fragments(ip, wire.udp(data), n) for n, data in enumerate(sent)]
    packets = parts[0] + parts[1][::-1] + parts[2][:-1] + parts[3][:1] + parts[3]
    found = list(Traffic(io.BytesIO(wire.pcap(packets, link)).read))
    assert [datagram.data for datagram in found] == [sent[0], sent[1], sent[3]]
    assert found[0].flow.destination.port == 5004


def test_the_rtp_header():
    data = bytes.fromhex("b1e0 1234 00000005 00000007 aaaaaaaa bede0001 bbbbbbbb cc 0002")
    packet = parse_rtp(Datagram(1.5, data=data))
    assert packet == (96, 0x1234, 5, 7, b"\xcc", True, 1.5, False, data)
    assert bytes(packet) == data
    report = bytes.fromhex("80c8 0006 00000007 00000002 80000000 00000009") + bytes(8)
    assert parse_rtp(Datagram(0, data=report)) is None
    assert parse_sender_report(Datagram(1.5, data=report)) == (7, 2.5, 9, 1.5)


@pytest.mark.parametrize(
    ("payload", "payloads", "units"),
    [
        (H264Payload, ["78 0002 6742 0001 68", "7c85 aa", "7c45 bb"], ["6742", "68", "65aabb"]),
        (HevcPayload, ["6001 0003 40010c", "6202 93 aa", "6202 53 bb"], ["40010c", "2602aabb"]),
        (H264Payload, ["7c85 aa", "7c05", "7c45"], ["65aa"]),
        (H264Payload, ["00 aa", "7e aa", "78 0002 1faa 0001 68", "7c9e aa", "7c5e bb"], ["68"]),
        (HevcPayload, ["7c01 aa", "6001 0003 7e01aa 0003 40010c"], ["40010c"]),
        (HevcPayload, ["6402 6238 010203 93 aa", "6402 6200 53 bb"], ["2602aabb"]),
    ],
    ids=["h264", "hevc", "empty fragments", "reserved types", "unspecified types", "paci"],
)
def test_aggregated_and_fragmented_units(payload, payloads, units):
    packets = [packet(n, bytes.fromhex(each)) for n, each in enumerate(payloads)]
    expected = "".join("00000001" + unit for unit in units)
    assert b"".join(depacketized(payload(0, None), packets)).hex() == expected


@pytest.mark.parametrize("descriptor", ["10", "9080 05", "9080 8105", "90f0 8105 02 40", "9010 01"])
def test_the_vp8_payload_descriptor(descriptor):
    packets = [packet(0, bytes.fromhex(descriptor + "aabb")), packet(1, b"\x11\xcc", marker=True)]
    assert depacketized(Vp8Payload(0, None), packets) == [b"\xaa\xbb\xcc"]


def test_aac_units_are_split_and_joined():
    payloads = ["0020 0008 0010 aa bbcc", "0010 0018 0102", "0010 0018 03"]
    packets = [packet(n, bytes.fromhex(each), n > 0) for n, each in enumerate(payloads)]
    assert depacketized(sound_depacketizer(1, AAC), packets) == [b"\xaa", b"\xbb\xcc", b"\1\2\3"]


@pytest.mark.parametrize("fmtp", ["mode=CELP-vbr", "CTSDeltaLength=16", "maxDisplacement=5"])
def test_other_modes_of_mpeg4_generic_are_not_read_as_aac(fmtp):
    _, sound = parse_sdp(SDP.replace(b"config=", fmtp.encode() + b";config="))
    assert sound_coding(sound) is None


def test_a_session_description():
    video, sound = parse_sdp(SDP)
    assert video[:4] == ("video", 96, "H264", 90000)
    assert video.parameters == {"packetization-mode": "1", "sprop-parameter-sets": "Z0I=,aM4="}
    assert (sound.port, sound_coding(sound)) == (5006, ("aac", 44100, "stereo", b"\x12\x10"))


@pytest.mark.parametrize("codec", wire.ENCODINGS)
def test_only_the_right_format_recognises_a_stream_wherever_it_is_joined(codec):
    packets = [parse_rtp(Datagram(0, data=data)) for data in wire.clip(codec).packets]
    for start in range(0, len(packets) - 40, 7):
        found = [each.codec for each in PAYLOAD_FORMATS if each.recognises(packets[start:][:40])]
        assert found == [codec]


@given(st.integers(0, 255))
def test_sound_with_a_constant_first_byte_is_not_taken_for_video(first):
    random = np.random.default_rng(first)
    payloads = [bytes([first]) + random.bytes(60) for _ in range(60)]
    packets = [packet(n, data, 960 * n) for n, data in enumerate(payloads)]
    is_slice_header = first & 0x9F in (1, 5)  # which only SDP could tell from one
    assert is_slice_header or not any(each.recognises(packets) for each in PAYLOAD_FORMATS)


@given(st.sampled_from([H264Payload, HevcPayload]), st.binary(max_size=60), st.integers(4, 30))
def test_what_is_packetized_comes_back(payload, body, size):
    unit = b"\x21\x01" + body if payload is H264Payload else b"\x02\x01" + body
    parts = list(payload.payloads([unit], size))
    assert max(map(len, parts)) <= size
    packets = [packet(n, part) for n, part in enumerate(parts)]
    assert b"".join(depacketized(payload(0, None), packets)) == b"\0\0\0\1" + unit


@given(st.lists(st.integers(0, 40), min_size=1), st.integers(0, 2**16))
def test_the_jitter_buffer_orders_what_arrived_and_counts_the_rest(arrivals, first):
    buffer = jitter_buffer(patience=1)
    ordered = [each for n in arrivals for each in buffer.add(packet(first + n, bytes([n])))]
    ordered += buffer.flush()
    numbers = sorted(set(arrivals))
    assert [each.packet.payload[0] for each in ordered] == numbers
    assert [each.lost for each in ordered[1:]] == list(np.diff(numbers) - 1)


def test_the_jitter_buffer_waits_no_longer_than_it_may():
    buffer = jitter_buffer(patience=1)
    assert not list(buffer.add(packet(0, time=0)))
    assert [each.lost for each in buffer.add(packet(2, time=1))] == [0]
    assert not list(buffer.due(1.9))
    assert [each.lost for each in buffer.due(2)] == [1]
    assert not list(buffer.add(packet(1, time=2)))


@pytest.mark.parametrize("restart", [3, 30000, -1000])
def test_a_new_count_is_followed_and_a_stray_number_is_not(restart):
    buffer, old = jitter_buffer(patience=0), [packet(n, timestamp=n) for n in range(9)]
    new = [packet(restart + n, timestamp=99) for n in range(3)]
    sent = [*old[:4], packet(20000), *old[4:], *new]
    ordered = [each for one in sent for each in buffer.add(one)]
    assert [each.packet for each in ordered] == old + new
    assert [each.restarts for each in ordered] == [False] * 9 + [True, False, False]


def test_one_wrong_number_does_not_make_the_following_packets_late():
    buffer, numbers = jitter_buffer(patience=0), [0, 1, 2002, 3, 4, 5]
    ordered = [each for n in numbers for each in buffer.add(packet(n))]
    assert [each.packet.sequence_number for each in ordered] == numbers


def test_very_late_packets_between_timely_ones_are_no_new_count():
    buffer, numbers = jitter_buffer(patience=0), [0, 500, 1, 501, 2, 502]
    ordered = [each for n in numbers for each in buffer.add(packet(n))]
    assert [each.packet.sequence_number for each in ordered] == [0, 500, 501, 502]


def test_nor_are_several_in_a_row_that_belong_in_a_hole():
    buffer, timely = jitter_buffer(patience=0), [0, *range(3, 300)]
    ordered = [each for n in (*timely, 1, 2, 300) for each in buffer.add(packet(n))]
    assert [each.packet.sequence_number for each in ordered] == [*timely, 300]


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(1, 30))))
def test_tcp_gives_each_byte_that_arrived_once(segments):
    data, start = bytes(range(130)), 2**32 - 50
    stream, runs = TcpStream(start), []
    for at, size in segments:
        runs += stream.add((start + at) % 2**32, data[at : at + size], time=0)
    runs += stream.flush()
    arrived = sorted({byte for at, size in segments for byte in data[at : at + size]})
    assert b"".join(run for run, _ in runs) == bytes(arrived)
    assert all(after_gap == (run[0] > 0 and run[0] - 1 not in arrived) for run, after_gap in runs)


@given(st.lists(st.binary(max_size=40), min_size=2), st.integers(0, 4), st.integers(1, 50))
def test_rtsp_frames_are_found_from_any_byte(payloads, skipped, size):
    frames = [b"\x80" + payload.replace(b"$", b"") for payload in payloads]
    data, splitter = wire.interleaved(frames)[skipped:], RtspSplitter()
    parts = [part for piece in wire.cut(data, size) for part in splitter.feed(piece, False)]
    assert [part.data for part in (*parts, *splitter.flush())] == frames[bool(skipped) :]


def test_an_rtsp_channel_can_be_any_byte():
    data = b"".join(wire.interleaved([wire.rtp(0, 0, b"x")], channel) for channel in range(256))
    assert [part.channel for part in RtspSplitter().feed(data, False)] == list(range(256))


@given(st.lists(st.binary(min_size=1, max_size=20), min_size=1), st.booleans())
def test_no_payload_raises(payloads, truncated):
    packets = [packet(n, data, truncated=truncated) for n, data in enumerate(payloads)]
    depacketized(sound_depacketizer(1, AAC), packets)
    for payload in PAYLOAD_FORMATS:
        payload.recognises(packets)
        depacketized(payload(0, None), packets)


@given(EDITS)
def test_no_description_raises(edits):
    for description in parse_sdp(edited(SDP, edits)):
        assert description.clock_rate > 0
        sound_coding(description)
        H264Payload(0, description)


@settings(max_examples=150)
@given(st.sampled_from(list(wire.LINKS)), st.booleans(), EDITS)
def test_no_capture_raises(link, is_pcapng, edits):
    datagram = wire.udp(wire.rtp(0, 0, bytes(8)))
    packets = [
        part for ip in (wire.ipv4, wire.ipv6) for part in wire.fragments(ip, datagram, 1, 16)
    ]
    packets += wire.in_tcp(wire.interleaved([wire.rtp(0, 0, b"")] * 2), 20)
    data = wire.pcapng(packets, [link]) if is_pcapng else wire.pcap(packets, link)
    found = list(Traffic(io.BytesIO(edited(data, edits, spared=12)).read))
    assert edits or len(found) == 4


@settings(max_examples=10)
@given(st.sampled_from(list(wire.ENCODINGS)), st.integers(0, 1000))
def test_damaged_headers_of_rtp_end_in_frames_or_an_error(codec, seed):
    random, packets = np.random.default_rng(seed), list(wire.clip(codec).packets[:80])
    for index in random.integers(0, len(packets), 6):
        damaged = bytearray(packets[index])
        damaged[random.integers(min(16, len(damaged)))] = random.integers(256)
        packets[index] = bytes(damaged)
    with suppress(mv.MuseVideoError):
        assert list(mv.frames(wire.pcap(wire.in_udp(packets)), "copy"))
