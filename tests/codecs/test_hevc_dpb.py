"""HEVC's POC, RPS and tile scan, against values worked out from clauses 6.5, 7.4.8 and 8.3."""

import pytest

from muse_video.codecs.bits import flag, nal, se, u, ue
from muse_video.codecs.hevc.dpb import HevcDpb
from muse_video.codecs.hevc.slice_header import HevcParser
from muse_video.codecs.hevc.stand_in import lost_reference, stand_in

TRAIL_N, TRAIL_R, RADL_R, RASL_R, IDR = 0, 1, 7, 9, 19


def nal_unit(nal_unit_type, bits, temporal_id=0):
    return nal(u(nal_unit_type, 7) + u(0, 6) + u(temporal_id + 1, 3) + bits)


def explicit(past=(), future=()):
    """Each picture is (delta_poc_minus1, used_by_curr_pic_flag)."""
    pictures = "".join(ue(step) + flag(used) for step, used in (*past, *future))
    return ue(len(past)) + ue(len(future)) + pictures


def parser_with(tiles=""):
    """Return a parser that knows a picture of 5 by 3 CTUs, with 4 bits for the POC."""
    sps = u(0, 4) + u(1, 3) + flag(1) + "1" * 96 + "11" + u(0, 14) + "1" * 96  # two sub-layers
    sps += ue(0) + ue(1) + ue(80) + ue(40) + flag(1) + ue(1) + ue(2) + ue(3) + ue(4)
    sps += ue(0) * 3 + flag(1) + ue(4) * 6 + ue(0) + ue(1) + ue(0) * 4
    sps += flag(1) + flag(1)  # scaling lists: of each size, one is coded and the others copied
    for coefficients, others in ((16, 5), (64, 5), (65, 5), (65, 1)):
        sps += flag(1) + se(1) * coefficients + (flag(0) + ue(1)) * others
    sps += "00" + flag(1) + u(0x77, 8) + ue(0) + ue(1) + flag(0)  # PCM
    sps += ue(2) + explicit([(0, 1), (1, 0)], [(1, 1)])  # -1, -3 and 2
    sps += flag(1) + flag(1) + ue(0) + "1" + "00" + "01" + "1"  # the same, moved by -1
    sps += flag(1) + ue(2) + u(0, 4) + flag(1) + u(5, 4) + flag(0)  # long-term candidates
    pps = ue(0) + ue(0) + flag(1) + flag(1) + u(2, 3) + "00" + ue(0) * 2 + se(0) + "00"
    pps += flag(1) + ue(1) + se(-2) + se(3) + u(0, 4) + flag(tiles) + flag(0) + tiles
    parser = HevcParser()
    parser.read(nal_unit(33, sps + flag(1)))
    parser.read(nal_unit(34, pps))
    return parser


def own(past=(), future=()):
    return flag(0) + flag(0) + explicit(past, future)


def picture(lsb, short_term=None, long_term="11", nal_unit_type=TRAIL_R, temporal_id=0):
    bits = flag(1) + flag(0) * (nal_unit_type == IDR) + ue(0) + "00" + ue(2) + flag(1)
    if nal_unit_type != IDR:
        bits += u(lsb, 4) + (short_term or own()) + long_term + flag(0)
    return parser_with().read(nal_unit(nal_unit_type, bits, temporal_id))


def test_the_sps():
    sps = picture(0).sps
    assert (sps.max_temporal_id, sps.ctus, sps.crop) == (1, (3, 5), (6, 2))
    assert sps.long_term_candidates == ((0, True, None), (5, False, None))
    assert sps.sps_temporal_mvp_enabled_flag


@pytest.mark.parametrize(
    ("bits", "expected"),
    [
        (own([(1, 1), (2, 0)], [(0, 0), (3, 1)]), {-2: True, -5: False, 1: False, 5: True}),
        (flag(1) + u(0, 1), {-1: True, -3: False, 2: True}),
        (flag(1) + u(1, 1), {-1: True, -2: True, 1: False}),
        # Predicted in the slice: from the first set by 2, and from the second by -1 and by 1
        ("01" + ue(1) + "0" + ue(1) + "1" + "01" + "00" + "1", {-1: False, 1: True, 2: True}),
        ("01" + ue(0) + "1" + ue(0) + "01" + "1" + "00" + "1", {-1: True, -2: False, -3: True}),
        ("01" + ue(0) + "0" + ue(0) + "1" + "1" + "1" + "01", {-1: True, 1: False, 2: True}),
    ],
)
def test_short_term_sets(bits, expected):
    assert list(picture(9, bits).short_term.items()) == list(expected.items())


def test_long_term_cycles_accumulate_within_each_kind():
    bits = ue(2) + ue(3)
    bits += u(0, 1) + flag(1) + ue(1) + u(1, 1) + flag(1) + ue(1)  # from the SPS
    bits += u(7, 4) + flag(1) + flag(1) + ue(1)
    bits += u(9, 4) + flag(0) + flag(0)
    bits += u(3, 4) + flag(1) + flag(1) + ue(2)
    dpb = HevcDpb({9: 0}, prev_tid0_poc=49)
    expected = {32: True, 21: False, 39: True, 9: False, 3: True}
    assert dpb.rps_of(picture(2, long_term=bits)) == expected


def test_the_rps_marks_the_dpb():
    dpb = HevcDpb()
    long_term = ue(1) + ue(0) + u(0, 1) + flag(0)  # POC 0, by its low bits
    for number, (header, poc, references, held) in enumerate(
        [
            (picture(0, nal_unit_type=IDR), 0, set(), {0}),
            (picture(8, own([(7, 1)])), 8, {0}, {0, 8}),
            (picture(4, own([(3, 0)], [(3, 1)])), 4, {1}, {0, 4, 8}),
            (picture(12, own([(3, 1)]), long_term), 12, {0, 1}, {0, 8, 12}),
            (picture(3, own(), long_term), 19, {0}, {0, 19}),
            (picture(4, own([(0, 1), (6, 1)])), 20, {4}, {12, 19, 20}),  # 12 is gone for good
        ]
    ):
        assert dpb.decode(header, number) == (poc, references)
        assert set(dpb.numbers) == held


@pytest.mark.parametrize(
    ("nal_unit_type", "temporal_id", "poc"),
    [(TRAIL_R, 0, 17), (TRAIL_R, 1, 1), (TRAIL_N, 0, 1), (RADL_R, 0, 1), (RASL_R, 0, 1)],
)
def test_which_pictures_become_prev_tid0_pic(nal_unit_type, temporal_id, poc):
    dpb = HevcDpb(prev_tid0_poc=6)
    between = picture(12, nal_unit_type=nal_unit_type, temporal_id=temporal_id)
    assert dpb.decode(between, 0)[0] == 12
    assert dpb.decode(picture(1), 1)[0] == poc


@pytest.mark.parametrize(
    ("tiles", "expected"),
    [
        ("", [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]),
        (ue(1) + ue(1) + flag(1), [1, 2, 3, 4, 5, 6, 9, 10, 11, 7, 8, 12, 13, 14]),
        (
            ue(2) + ue(1) + flag(0) + ue(2) + ue(0) + ue(1),
            [1, 2, 6, 8, 3, 4, 5, 7, 9, 10, 11, 12, 13, 14],
        ),
    ],
    ids=["none", "uniform", "explicit"],
)
def test_slice_addresses_are_in_tile_scan(tiles, expected):
    parser, addresses = parser_with(tiles), []
    for raster in range(1, 15):
        bits = flag(0) + flag(0) + ue(0) + flag(0) + u(raster, 4) + "00" + ue(2) + flag(1)
        addresses.append(parser.read(nal_unit(IDR, bits)).address)
    assert addresses == expected


def test_a_dependent_slice_segment_takes_the_header_before_it():
    parser = parser_with()
    bits = flag(1) + ue(0) + "00" + ue(1) + flag(0) + u(7, 4) + own([(0, 1)]) + "11" + flag(0)
    first = parser.read(nal_unit(TRAIL_R, bits))
    assert (first.slice_pic_order_cnt_lsb, first.intra, first.pic_output_flag) == (7, False, False)
    dependent = parser.read(nal_unit(TRAIL_R, flag(0) + ue(0) + flag(1) + u(6, 4)))
    assert dependent == first._replace(address=6)


def test_a_stand_in_keeps_the_pictures_that_it_is_told_to():
    written = stand_in(lost_reference(picture(3), 21, [16, 20, 24]))
    assert HevcDpb(prev_tid0_poc=20).rps_of(parser_with().read(written.data)).keys() == {16, 20, 24}
