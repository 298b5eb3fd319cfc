"""Lost RTP packets come back exactly from repair packets, and wrong ones do no harm."""

import io
import json
import tracemalloc
from random import Random

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse_video as mv
from muse_video.inputs.capture.traffic import Traffic
from muse_video.inputs.datagram import Address, Datagram, Flow
from muse_video.inputs.latency import Latency
from muse_video.inputs.rtp.packet import parse_rtp
from muse_video.inputs.rtp.repair.copies import parse_red, parse_retransmission
from muse_video.inputs.rtp.repair.parity import from_bit_string, parse_row_or_column, parse_ulpfec
from muse_video.inputs.rtp.sequencing import Sequencer
from muse_video.inputs.rtp.stream import NetworkStream, StreamId, Tally
from tests.network import protection as p
from tests.network import wire
from tests.network.protection import LOST, SCHEMES, Sent, capture, losing, packets_of, plain
from tests.network.receiving import payloads, received


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp8", "mpeg2"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_lost_packets_come_back_without_an_sdp(scheme, codec, caplog):
    packets = packets_of(codec)
    kept, counts, _ = received(losing(SCHEMES[scheme](packets), LOST))
    assert kept == payloads(packets)
    assert (counts.lost, counts.recovered) == (4, 4)
    assert not caplog.text  # repair packets are neither another video nor sound that is left out


@pytest.mark.parametrize("scheme", ["rtx", "ulpfec in red", "rows and columns"])
def test_a_recovered_packet_is_no_damage(scheme):
    codec = "mpeg2" if scheme == "rows and columns" else "h264"
    sent = losing(SCHEMES[scheme](packets_of(codec)), LOST)
    wire.assert_intact(capture(sent), wire.clip(codec).frames)


def test_the_summary_and_the_report_count_the_packets(run):
    packets = packets_of()
    sent = losing(p.with_retransmissions(plain(packets), {20, 21, 22, 40}), {20, 21, 22, 40})
    sent[10], sent[11] = sent[11], sent[10]
    result = run("scan", wire.saved(capture([*sent, sent[3], sent[4]])), "--json")
    assert (result.status, result.err) == (0, "")
    assert (
        "4 lost, 4 recovered, longest burst 3, 2 repeated, 1 reordered"
        in run("scan", "in.pcap").out
    )
    (counts,) = json.loads(result.out)["files"][0]["rtp_streams"]
    assert (counts["name"], counts["received"]) == ("video to port 5004", len(packets) - 4)


def test_rows_and_columns_take_turns_until_only_a_square_is_left():
    packets, stairs, square = packets_of("mpeg2"), {0, 1, 5, 6, 10, 11}, {16, 17, 20, 21}
    kept, counts, _ = received(losing(p.with_rows_and_columns(packets), stairs | square))
    assert kept == payloads(packets, without=square)
    assert (counts.lost, counts.recovered) == (10, 6)


def test_a_retransmission_leaves_fec_one_unknown_and_the_last_packet_comes_back():
    packets = packets_of()
    lost = {20, 21, len(packets) - 1}
    sent = p.with_retransmissions(p.with_separate_ulpfec(packets), {21})
    assert received(losing(sent, lost))[0] == payloads(packets)


def test_b_pictures_come_back_where_fec_follows_each_picture():
    packets = [wire.rtp(n, 3600 * (n // 4 ^ 1), b"\x41%d" % n) for n in range(40)]
    lost = {*range(4, 40, 12)}
    assert received(losing(p.with_ulpfec(packets), lost))[0] == payloads(packets)


@pytest.mark.parametrize("scheme", ["rtx", "ulpfec in levels"])
def test_a_session_of_repair_packets_may_use_the_stream_s_payload_type(scheme):
    packets = packets_of()
    media = ("video", 5004, 96, "H264/90000", ""), ("video", 5006, 96, "rtx/90000", "apt=96")
    sdp = wire.sdp(*media) if scheme == "rtx" else b""

    def in_session(data):
        header = data[:1] + bytes([data[1] & 0x80 | 96]) + data[2:8] + packets[0][8:12]
        return Sent(header + data[12:], port=5006)

    sent = [in_session(x.data) if x.index is None else x for x in SCHEMES[scheme](packets)]
    assert received(losing(sent, LOST), sdp=sdp)[0] == payloads(packets)


def test_an_original_that_comes_after_its_recovery_is_no_repeat():
    packets = packets_of()
    sent = p.with_separate_ulpfec(packets)
    sent.insert(60, sent.pop(21))
    kept, counts, _ = received([*sent, sent[60]], latency=0.1)
    assert kept == payloads(packets)
    assert (counts.recovered, counts.reordered, counts.repeated) == (1, 1, 1)


def test_fec_serves_from_the_first_packet_after_a_quick_restart():
    packets = packets_of("mpeg2")
    later = wire.renumbered(packets, first=2**16 - 20, ssrc=8)
    sent = p.with_rows_and_columns(packets) + losing(p.with_rows_and_columns(later), {5, 40})
    datagrams = list(Traffic(io.BytesIO(capture(sent, 0.01)).read))
    stream = NetworkStream(StreamId(datagrams[0].flow, 7, 33), Tally(), is_transport_stream=True)
    sequencer = Sequencer(stream, Latency(0.5).packet_patience, follows=True)
    ordered = [each for d in datagrams for each in sequencer.read(d)] + list(sequencer.flush())
    assert [each.packet.payload for each in ordered] == 2 * payloads(packets)


def test_a_sender_may_turn_to_red_and_a_lost_fec_packet_is_no_damage():
    packets = wire.clip("h264", "bframes=0").packets
    sent = p.with_ulpfec(packets, bytes)[:20] + p.with_ulpfec(packets)[20:]
    ends = [n for n in range(1, len(sent)) if sent[n].index is None and sent[n - 1].data[1] > 127]
    del sent[ends[0]]
    report = mv.scan(wire.saved(capture(losing(sent, {43}))))
    assert not report.is_damaged
    assert [(each.lost, each.recovered) for each in report.rtp_streams] == [(2, 1)]


@pytest.mark.parametrize("distance", [1, 2])
def test_redundant_sound_is_recognised_and_used(distance):
    sound = [wire.rtp(n, 160 * n, Random(n).randbytes(160), 0, 8) for n in range(48)]
    sent = [
        each._replace(port=5006) for each in losing(p.with_redundancy(sound, distance), {9, 30})
    ]
    report = mv.scan(wire.saved(capture(plain(packets_of()) + sent)))
    assert (report.sound_gaps, report.notes) == ([], [])
    assert (report.rtp_streams[1].lost, report.rtp_streams[1].recovered) == (2, 2)


@pytest.mark.parametrize("lag", [-5, 5])
def test_either_path_may_fail_for_good(lag):
    packets = [wire.rtp(n, 90 * n, b"\x41" + b"%d" % n) for n in range(3400)]
    kept, counts, _ = received(losing(p.on_two_paths(plain(packets), {9}, lag), range(50, 3400)))
    assert kept == payloads(packets)
    assert counts.lost == counts.recovered


def test_another_stream_with_the_same_ssrc_and_numbers_is_no_second_path():
    packets = packets_of()
    other = [Sent(x[:-1] + bytes([x[-1] ^ 1]), None, 6000) for x in packets[:60]]
    assert received(losing(plain(packets), {21}) + other)[0] == payloads(packets, without={21})


def flipped(sent, at, ports=None):
    """Damage one byte of each repair packet."""

    def flip(each):
        data = bytearray(each.data)
        data[min(at, len(data) - 1)] ^= 0x10
        return each._replace(data=bytes(data))

    hit = [each.index is None and each.port in (ports or [each.port]) for each in sent]
    return [flip(each) if is_hit else each for each, is_hit in zip(sent, hit, strict=True)]


@pytest.mark.parametrize("scheme", ["ulpfec", "rows and columns", "two paths"])
def test_repair_packets_that_fail_on_what_arrived_are_not_believed(scheme):
    packets = packets_of()
    sent = flipped(losing(SCHEMES[scheme](packets), {21, 30}), at=40)
    assert received(sent)[0] == payloads(packets, without={21, 30})


def test_good_columns_serve_beside_bad_rows_and_one_disagreement_leaves_the_hole():
    packets = packets_of("mpeg2")
    sent = losing(p.with_rows_and_columns(packets), {21})
    assert received(flipped(sent, 99, ports=[5008]))[0] == payloads(packets)
    row = [n for n, each in enumerate(sent) if each.port == 5008][21 // 4]
    sent[row : row + 1] = flipped([sent[row]], 99)
    assert received(sent)[0] == payloads(packets, without={21})


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
def test_a_retransmission_must_fit_its_hole(codec):
    packets = packets_of(codec)
    right = packets[5]
    wrong = [
        right[:12] + b"\xff" + right[13:],
        right[:4] + bytes([right[4] ^ 1]) + right[5:],
        right[:12] + packets[2 if codec == "mpeg2" else 0][12:],
    ]
    for each in wrong:
        sent = [*losing(plain(packets), {5}), Sent(p.retransmission(0, each))]
        assert received(sent)[0] == payloads(packets, without={5})


def test_retransmissions_of_noise_are_not_believed_where_one_happens_to_fit():
    packets, lost = [wire.rtp(n, 90 * n, b"\x41%d" % n) for n in range(99)], range(5, 95, 3)
    noise = [Sent(p.retransmission(n, packets[n][:12] + Random(n).randbytes(50))) for n in lost]
    assert received(losing(plain(packets), lost) + noise)[0] == payloads(packets, without=lost)


def test_a_late_original_prevails_over_a_damaged_retransmission():
    packets = packets_of()
    sent = flipped(p.with_retransmissions(plain(packets), {5}, delay=1), at=99)
    sent.insert(30, sent.pop(5))
    kept, counts, _ = received(sent)
    assert (kept, counts.lost, counts.reordered) == (payloads(packets), 0, 1)


@pytest.mark.parametrize(
    ("rtpmap", "fmtp", "is_used"),
    [("rtx/90000", "apt=96", True), ("rtx/90000", "apt=99", False), ("opus/48000/2", "", False)],
)
def test_an_sdp_is_believed(rtpmap, fmtp, is_used):
    packets, sdp = packets_of(), wire.sdp(("video", 5004, p.RTX, rtpmap, fmtp))
    sent = losing(p.with_retransmissions(plain(packets), {21}), {21})
    assert received(sent, sdp=sdp)[1].recovered == is_used


def test_only_an_sdp_makes_another_host_a_server_of_retransmissions():
    sent = losing(p.with_retransmissions(plain(packets_of()), {21}), {21})
    sent = [x._replace(hosts=p.OTHER_HOSTS) if x.index is None else x for x in sent]
    sdp = wire.sdp(("video", 5004, p.RTX, "rtx/90000", "apt=96"))
    assert [received(sent, sdp=each)[1].recovered for each in (b"", sdp)] == [0, 1]


@pytest.mark.parametrize(("latency", "recovered"), [(0.1, 0), (0.4, 2)])
def test_a_hole_waits_for_fec_only_as_long_as_the_latency_allows(latency, recovered):
    sent = losing(p.with_rows_and_columns(packets_of("mpeg2")), {16, 17, 32, 33, 36, 37})
    _, counts, longest = received(sent, latency, interval=0.007)
    assert counts.recovered == recovered
    assert latency / 2 <= longest < latency / 2 + 0.008


@pytest.mark.parametrize(("resent", "recovered"), [({5, 45}, 2), ({45}, 0)])
def test_the_first_hole_shows_whether_retransmissions_are_worth_waiting_for(resent, recovered):
    sent = losing(p.with_retransmissions(plain(packets_of()), resent, delay=15), {5, 45})
    assert received(sent, latency=0.5, interval=0.01)[1].recovered == recovered


@pytest.mark.parametrize(("is_offloaded", "recovered"), [(False, 1), (True, 2)])
def test_a_wrong_checksum_rules_a_repair_packet_out_unless_all_are_wrong(is_offloaded, recovered):
    sent = losing(p.with_retransmissions(plain(packets_of()), {21, 30}), {21, 30})
    # dpkt fills in checksums that are zero.
    packets = [bytes(dpkt.ip.IP(packet)) for packet in wire.in_udp(x.data for x in sent)]
    hit = range(len(sent)) if is_offloaded else [[x.index for x in sent].index(None)]
    for n in hit:
        packets[n] = packets[n][:26] + b"\x12\x34" + packets[n][28:]
    assert mv.scan(wire.saved(wire.pcap(packets))).rtp_streams[0].recovered == recovered


def test_memory_is_flat_however_many_repair_packets_are_of_no_use():
    flow, other = (Flow(Address("a", 1), Address("b", port)) for port in (2, 4))
    stream = NetworkStream(StreamId(flow, 7, 96), Tally())
    sequencer, sizes = Sequencer(stream, Latency().packet_patience, follows=True), []
    fec = p.row_or_column(0, [wire.rtp(0, 0, bytes(20000))] * 2, 200)
    tracemalloc.start()
    for n in range(1500):
        for source, data in (
            (flow, wire.rtp(n, n, bytes(20000))),
            (other, fec[:8] + n.to_bytes(4) + (n + 999).to_bytes(2) + fec[14:]),
        ):
            list(sequencer.read(Datagram(n / 100, source, data)))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 1.05 * sizes[999]


HEADERS = st.tuples(st.integers(0, 2**32 - 1), st.binary(max_size=30), st.booleans())


@settings(max_examples=25)
@given(st.lists(HEADERS, min_size=1, max_size=16), st.integers(0, 2**16), st.booleans())
def test_either_kind_of_parity_gives_back_any_packet(fields, first, is_ulpfec):
    packets = [wire.rtp(first + n, t, x + b"\1", marker=m) for n, (t, x, m) in enumerate(fields)]
    (parity,) = (
        parse_ulpfec(p.ulpfec(packets))
        if is_ulpfec
        else [parse_row_or_column(p.row_or_column(0, packets, 1))]
    )
    assert (parity.base, list(parity.offsets)) == (first % 2**16, list(range(len(packets))))
    lost, *others = (parse_rtp(Datagram(0, data=packet)) for packet in packets)
    assert parity.matches([lost, *others])
    assert from_bit_string(parity.remainder(others), lost.sequence_number, 7) == lost


def test_red_and_retransmission_headers():
    header = "b1e1 0005 00000400 00000007 aaaaaaaa bede0000"
    packet = parse_rtp(Datagram(0, data=bytes.fromhex(header + "80028002 60 aabb cc 0002")))
    earlier, primary = parse_red(packet)
    assert earlier[:5] == (0, 5, 0x400 - 160, 7, b"\xaa\xbb")
    assert primary.raw == bytes.fromhex("b1e0" + header[4:] + "cc 0002")
    assert parse_retransmission(packet, 96, 1)[:6] == (96, 0x8002, 0x400, 1, packet.payload[2:], 1)


@given(st.binary(max_size=40))
def test_no_repair_packet_raises(payload):
    packet = parse_rtp(Datagram(0, data=wire.rtp(0, 0, payload)))
    assert sum(len(block.payload) for block in parse_red(packet)) <= len(payload)
    assert sum(len(level.data) for level in parse_ulpfec(payload)) <= len(payload)
    assert (parse_retransmission(packet, 96, 7) is None) == (len(payload) < 3)
    assert len(payload) > 16 or parse_row_or_column(packet.raw) is None


@settings(max_examples=30)
@given(st.sampled_from(list(SCHEMES)), st.integers(0, 2**32))
def test_no_damage_to_repair_packets_costs_a_packet_that_arrived(scheme, seed):
    random, packets = Random(seed), packets_of()[:64]
    sent = losing(SCHEMES[scheme](packets), LOST)
    for n in (n for n, each in enumerate(sent) if each.index is None and random.random() < 0.3):
        data = bytearray(sent[n].data)
        data[random.randrange(12, min(len(data), 32))] = random.randrange(256)
        sent[n] = sent[n]._replace(data=bytes(data[: random.choice([None, None, 20])]))
    kept = iter(received(sent)[0])
    assert all(payload in kept for payload in payloads(packets, without=LOST))


def test_retransmissions_under_the_same_ssrc_are_not_taken_for_red():
    """Their first bytes are a sequence number, which here looks like RED's header and a slice."""
    packets = wire.renumbered(packets_of(), first=0x6041 - 21)
    sent = losing(p.with_retransmissions(plain(packets), {21, 30}), {21, 30})
    in_session = [
        Sent(each.data[:8] + packets[0][8:12] + each.data[12:], None, 5006)
        if each.index is None
        else each
        for each in sent
    ]
    assert received(in_session)[0] == payloads(packets)
