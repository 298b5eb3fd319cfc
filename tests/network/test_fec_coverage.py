"""What FEC covers: levels of a packet, and its CSRCs, header extension and padding."""

import pytest

from tests.network import protection as p
from tests.network import wire
from tests.network.protection import LOST, Sent, losing, packets_of, plain
from tests.network.receiving import payloads, received


def test_a_level_that_stops_short_recovers_nothing_longer():
    packets = packets_of()
    sent = losing(p.with_separate_ulpfec(packets, levels=(40,)), {5})
    assert len(packets[5]) > 60
    assert received(sent)[0] == payloads(packets, without={5})


def test_header_extensions_that_are_filled_in_after_fec_do_not_discredit_it():
    packets = [b"\x90" + x[1:12] + b"\xbe\xde\0\1\x31\0\0\0" + x[12:] for x in packets_of()]
    sent = [
        each._replace(data=each.data[:17] + bytes([n]) + each.data[18:]) if each.index else each
        for n, each in enumerate(p.with_separate_ulpfec(packets))
    ]
    assert received(losing(sent, LOST))[0] == payloads(packets_of())


def extended(packet, words):
    return b"\x90" + packet[1:12] + b"\xbe\xde\0" + bytes([words]) + bytes(4 * words) + packet[12:]


def padded(packet):
    return bytes([packet[0] | 0x20]) + packet[1:] + b"\0\0\3"


@pytest.mark.parametrize("is_filled_in", [False, True])
def test_an_extension_that_is_filled_in_after_fec_spoils_no_shorter_header_s_payload(is_filled_in):
    packets = [extended(x, 1 + 3 * (n % 4 == 3)) for n, x in enumerate(packets_of())]
    sent = [
        each._replace(data=each.data[:29] + b"\7" + each.data[30:])
        if is_filled_in and each.index in range(3, 999, 4)
        else each
        for each in p.with_separate_ulpfec(packets)
    ]
    kept = received(losing(sent, {21, 31}))[0]
    assert kept == payloads(packets_of(), without={21} if is_filled_in else ())


def test_rows_and_columns_cover_csrcs_extensions_and_padding():
    def with_csrc(packet):
        return b"\x81" + packet[1:12] + b"csrc" + packet[12:]

    packets, ways = packets_of("mpeg2"), (bytes, padded, with_csrc, bytes, lambda x: extended(x, 2))
    sent = p.with_rows_and_columns([ways[n % 5](x) for n, x in enumerate(packets)])
    assert received(losing(sent, {16, 17, 18, 19, 30}))[0] == payloads(packets)


def test_a_packet_s_levels_may_be_in_different_fec_packets():
    """As in RFC 5109, section 10.2: level 0 protects two packets, and level 1 four."""
    packets, sent = packets_of()[:48], []
    for a, b, c, d in wire.cut(packets, 4):
        second = bytearray(p.ulpfec([c, d], levels=(70,)))
        second[2:4], second[12] = a[2:4], 0b0011_0000
        whole = p.ulpfec([a, b, c, d], levels=(70, None))
        second += whole[14 + int.from_bytes(whole[10:12]) :]
        sent += p.ulpfec([a, b], levels=(70,)), bytes(second)
    fec = [Sent(wire.rtp(n, 0, x, p.ULPFEC), port=5006) for n, x in enumerate(sent)]
    assert received(losing(plain(packets), {5, 30}) + fec)[0] == payloads(packets)


def test_fec_in_red_covers_padding():
    packets = packets_of()
    assert received(losing(p.with_ulpfec(list(map(padded, packets))), LOST))[0] == payloads(packets)


@pytest.mark.parametrize("dressed", [padded, lambda packet: extended(packet, 1)])
def test_a_retransmission_lacks_what_fec_covers_besides_the_payload(dressed):
    packets = packets_of()
    sent = losing(p.with_separate_ulpfec(list(map(dressed, packets))), {9, 20, 21})
    sent[8:8] = [Sent(p.retransmission(n, packets[n])) for n in (9, 20)]
    assert received(sent)[0] == payloads(packets, without={21})


def test_a_retransmission_and_fec_agree_though_only_the_lost_packet_was_padded():
    packets = packets_of()
    sent = p.with_separate_ulpfec([*packets[:9], padded(packets[9]), *packets[10:]])
    sent.insert(12, Sent(p.retransmission(0, packets[9])))
    assert received(losing(sent, {9}))[0] == payloads(packets)
