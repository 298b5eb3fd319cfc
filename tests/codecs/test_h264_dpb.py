"""H.264's POC, lists and marking, against values worked out from clause 8.2."""

from fractions import Fraction

import pytest

from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.bits import Reader, flag, nal, pack, se, u, ue
from muse_video.codecs.h264.dpb import NON_EXISTING, H264Dpb, PocCounter
from muse_video.codecs.h264.parameter_sets import PocCycle, read_sps
from muse_video.codecs.h264.slice_header import (
    INTRA,
    B,
    H264Parser,
    Mmco,
    Modification,
    Offsets,
    P,
    SliceHeader,
)
from muse_video.codecs.h264.stand_in import stand_in
from muse_video.codecs.h264.stream import H264Stream

TOP, BOTTOM = 0, 1
# From max_num_ref_frames on: 4 references, no gaps, 2 by 2 macroblocks, fields, no cropping
SPS_END = ue(4) + flag(0) + ue(1) + ue(0) + flag(0) + flag(0) + flag(1) + flag(0)
# Main profile, with 4 bits for frame_num and for pic_order_cnt_lsb
SPS_BITS = u(77, 8) + u(30, 16) + ue(0) + ue(0) + ue(0) + ue(0) + SPS_END
SPS = read_sps(Reader(pack(SPS_BITS)))


def picture(frame_num, *mmcos, reference=True, sps=SPS, **fields):
    marking = tuple(Mmco(*mmco) for mmco in mmcos) or None
    return SliceHeader(sps, (), reference, frame_num, mmcos=marking, **fields)


def marked(*headers):
    """Return a DPB after these references. A second field shares the number of the first."""
    dpb, number, opened = H264Dpb(), -1, False
    for header in headers:
        number += not opened
        opened = header.field is not None and not opened
        dpb.mark(header, number, header.pic_order_cnt_lsb)
    return dpb


def held(dpb):
    """Return each frame's number, with t or b if one field is left, and L and a long-term index."""
    return " ".join(
        f"{store.number}"
        + ("" if len(store.fields) == 2 else "tb"[min(store.fields)])
        + ("" if store.long_term_frame_idx is None else f"L{store.long_term_frame_idx}")
        for store in dpb.stores
    )


def lists(dpb, frame_num, sizes, *modifications, poc=0, field=None):
    """`modifications` are for the last list."""
    header = picture(
        frame_num,
        field=field,
        slice_type=B if len(sizes) == 2 else P,
        num_ref_idx_active=sizes,
        modifications=((), tuple(Modification(*m) for m in modifications))[-len(sizes) :],
    )
    parities = {None: "", TOP: "t", BOTTOM: "b"}
    return [
        " ".join(f"{entry[0].number}{parities[entry[1]]}" if entry else "-" for entry in entries)
        for entries in dpb.reference_lists(header, poc)
    ]


def frames(*frame_nums):
    return [picture(frame_num) for frame_num in frame_nums]


def fields(*frame_nums):
    return [picture(frame_num, field=field) for frame_num in frame_nums for field in (TOP, BOTTOM)]


def test_an_sps_with_scaling_lists_and_a_poc_cycle():
    bits = u(100, 8) + u(30, 16) + ue(7) + ue(1) + ue(0) + ue(0) + flag(0) + flag(1)
    bits += flag(1) + se(1) * 16  # a whole 4x4 list
    bits += flag(1) + se(-8)  # the default one
    bits += flag(1) + se(120) + se(-128)  # one that ends early
    bits += flag(0) * 3 + flag(1) + se(2) * 64 + flag(0)
    bits += ue(5) + ue(1) + flag(0) + se(-3) + se(1) + ue(2) + se(4) + se(-6)
    assert read_sps(Reader(pack(bits + SPS_END))) == SPS._replace(
        profile_idc=100,
        seq_parameter_set_id=7,
        log2_max_frame_num=9,
        pic_order_cnt_type=1,
        log2_max_pic_order_cnt_lsb=0,
        poc_cycle=(False, -3, 1, (4, -6)),
    )


def syntax_of(header):
    return header._replace(parameter_sets=(), pps=None, offsets=Offsets())


def test_a_b_field_with_weights_and_every_command():
    pps = ue(9) + ue(0) + flag(0) + flag(1) + ue(0) + ue(0) + ue(0) + flag(0) + u(1, 2)
    pps += se(0) * 3 + flag(0) * 3
    bits = ue(1) + ue(6) + ue(9) + u(5, 4) + flag(1) + flag(1) + u(11, 4)
    bits += flag(1) + flag(1) + ue(1) + ue(0)  # the lists' sizes
    bits += flag(1) + ue(0) + ue(4) + ue(2) + ue(1) + ue(3) + flag(1) + ue(1) + ue(2) + ue(3)
    bits += ue(5) + ue(5) + flag(1) + se(9) * 2 + flag(0) * 4 + flag(1) + se(-9) * 4
    bits += flag(1) + "".join(map(ue, (1, 7, 2, 3, 3, 4, 1, 4, 2, 5, 6, 1, 0)))
    parser = H264Parser()
    parser.read(nal(u(0x67, 8) + SPS_BITS))
    parser.read(nal(u(0x68, 8) + pps))
    header = parser.read(nal(u(0x21, 8) + bits))
    assert syntax_of(header) == picture(
        5,
        *[(1, 7), (2, 3), (3, 4, 1), (4, 0, 2), (5,), (6, 0, 1)],
        field=BOTTOM,
        pic_order_cnt_lsb=11,
        first_mb_in_slice=1,
        slice_type=B,
        num_ref_idx_active=(2, 1),
        modifications=(((0, 4), (2, 1)), ((1, 2),)),
    )
    written = stand_in(header)
    for nal_unit in written.preceding:
        parser.read(nal_unit)
    assert syntax_of(parser.read(written.data)) == syntax_of(header)._replace(
        first_mb_in_slice=0,
        slice_type=INTRA,
        num_ref_idx_active=(),
        modifications=(),
    )


def test_poc_type_0_wraps_around_the_last_reference():
    counter = PocCounter()
    # Half the range forwards is a step forwards, and half the range backwards is one too.
    for lsb, reference, poc in [
        (8, True, 8),
        (0, True, 16),
        (9, False, 9),
        (7, False, 23),
        (14, True, 14),
        (2, True, 18),
    ]:
        assert counter.count(picture(1, reference=reference, pic_order_cnt_lsb=lsb)) == (poc, poc)
    assert counter.count(picture(0, idr_pic_id=0, delta_pic_order_cnt=(0, 1))) == (0, 1)
    assert counter.count(picture(1, pic_order_cnt_lsb=14, field=BOTTOM)) == (-2, -2)


def test_after_mmco_5_poc_type_0_goes_on_from_the_top_field():
    counter = PocCounter(previous=36)
    pocs = counter.count(picture(3, (5,), pic_order_cnt_lsb=8, delta_pic_order_cnt=(0, -3)))
    assert (pocs, counter.reset(pocs)) == ((40, 37), (3, 0))
    assert counter.count(picture(1, pic_order_cnt_lsb=11)) == (11, 11)


def test_poc_type_1():
    sps = SPS._replace(pic_order_cnt_type=1, poc_cycle=PocCycle(False, -3, 1, (4, 6)))
    counter = PocCounter()
    for header, pocs in [
        (picture(0, sps=sps, idr_pic_id=0), (0, 1)),
        (picture(1, sps=sps, reference=False), (-3, -2)),
        (picture(1, sps=sps), (4, 5)),
        (picture(2, sps=sps, delta_pic_order_cnt=(2, 5)), (12, 18)),
        (picture(3, sps=sps, reference=False), (7, 8)),
        (picture(3, sps=sps, field=TOP), (14, 14)),
        (picture(3, sps=sps, field=BOTTOM, delta_pic_order_cnt=(2, 0)), (17, 17)),
        (picture(15, sps=sps), (74, 75)),
        (picture(0, sps=sps, reference=False), (71, 72)),
        (picture(0, sps=sps), (80, 81)),
        (picture(1, (5,), sps=sps), (84, 85)),
    ]:
        assert counter.count(header) == pocs
    counter.reset(pocs)
    assert counter.count(picture(1, sps=sps)) == (4, 5)


def test_poc_type_2():
    sps, counter = SPS._replace(pic_order_cnt_type=2), PocCounter()
    for frame_num, reference, poc in [(1, 0, 1), (1, 1, 2), (15, 1, 30), (0, 0, 31), (5, 1, 42)]:
        assert counter.count(picture(frame_num, reference=reference, sps=sps)) == (poc, poc)
    counter.reset((42, 42))
    assert counter.count(picture(1, sps=sps)) == (2, 2)


LONG_TERM_IDR = picture(0, idr_pic_id=0, long_term_reference_flag=True)
MARKING = {
    "sliding window": (frames(0, 1, 2, 3, 4), "1 2 3 4"),
    "sliding over the wrap": (frames(14, 15, 0, 1, 2, 3), "2 3 4 5"),
    "sliding past a long-term frame": ([LONG_TERM_IDR, *frames(1, 2, 3, 4)], "0L0 2 3 4"),
    "sliding once for two fields": (fields(0, 1, 2, 3, 4), "1 2 3 4"),
    "IDR": ([LONG_TERM_IDR, picture(1), picture(0, idr_pic_id=1)], "2"),
    "IDR field": ([picture(7), picture(0, idr_pic_id=1, field=TOP), fields(0)[1]], "1"),
    "1": ([*frames(0, 1, 2, 3), picture(4, (1, 1))], "0 1 3 4"),
    "1 over the wrap": ([*frames(14, 15, 0), picture(1, (1, 1))], "0 2 3"),
    "1, same parity": ([*fields(0, 1), picture(2, (1, 1), field=TOP)], "0 1b 2t"),
    "1, other parity": ([*fields(0, 1), picture(2, (1, 4), field=BOTTOM)], "0b 1 2b"),
    "1, both fields": ([*frames(0, 1), picture(2, (1, 1), (1, 2), field=TOP)], "0 2t"),
    "1, the first field": ([*fields(0), fields(1)[0], picture(1, (1, 0), field=BOTTOM)], "0 1b"),
    "2": ([LONG_TERM_IDR, picture(1, (6, 0, 1)), picture(2, (2, 1))], "0L0 2"),
    "2, same parity": ([LONG_TERM_IDR, picture(1, (2, 1), field=TOP)], "0bL0 1t"),
    "2, other parity": ([LONG_TERM_IDR, picture(1, (2, 0), field=TOP)], "0tL0 1t"),
    "3": ([*frames(0, 1), picture(2, (3, 1, 2))], "0L2 1 2"),
    "3, a used index": ([LONG_TERM_IDR, picture(1), picture(2, (3, 0, 0))], "1L0 2"),
    "3, fields": ([*fields(0, 1), picture(2, (3, 3, 1), (3, 4, 1), field=TOP)], "0L1 1 2t"),
    "4": ([LONG_TERM_IDR, picture(1, (6, 0, 1)), picture(2, (4, 0, 1))], "0L0 2"),
    "4, none left": ([LONG_TERM_IDR, picture(1), picture(2, (4, 0, 0), field=TOP)], "1 2t"),
    "5": ([LONG_TERM_IDR, picture(1), picture(2, (5,))], "2"),
    "5 makes frame_num 0": ([picture(6), picture(7, (5,)), picture(1, (1, 0))], "2"),
    "5, fields": ([picture(6), picture(7, (5,), field=TOP), fields(0)[1]], "1"),
    "6, a used index": ([LONG_TERM_IDR, picture(1), picture(2, (6, 0, 0))], "1 2L0"),
    "6, fields": ([LONG_TERM_IDR, *(picture(1, (6, 0, 0), field=f) for f in (0, 1))], "1L0"),
}


@pytest.mark.parametrize("case", MARKING)
def test_marking_by_window_and_by_each_mmco(case):
    headers, expected = MARKING[case]
    assert held(marked(*headers)) == expected


def test_p_lists():
    dpb = marked(picture(14, (6, 0, 1)), *frames(15, 0), picture(1, (6, 0, 0)))
    assert lists(dpb, 2, (4,)) == ["2 1 3 0"]
    assert lists(dpb, 2, (2,)) == ["2 1"]
    assert lists(dpb, 2, (4,), (0, 2)) == ["1 2 3 0"]
    assert lists(dpb, 2, (2,), (2, 1)) == ["0 2"]
    assert lists(dpb, 2, (4,), (0, 2), (2, 1), (1, 0)) == ["1 0 2 3"]
    assert lists(dpb, 2, (3,), (0, 1), (0, 15)) == ["2 2 1"]  # twice, as for two sets of weights
    assert lists(dpb, 2, (2,), (0, 7)) == ["- 2"]


def test_b_lists():
    dpb = marked(
        LONG_TERM_IDR, *(picture(n + 1, pic_order_cnt_lsb=p) for n, p in enumerate((4, 12, 8)))
    )
    assert lists(dpb, 4, (4, 4), poc=6) == ["1 3 2 0", "3 2 1 0"]
    assert lists(dpb, 4, (2, 1), poc=10) == ["3 1", "2"]
    assert lists(dpb, 4, (2, 2), (2, 0), poc=10) == ["3 1", "0 2"]
    # Equal lists swap their first two entries, before they are cut to size.
    assert lists(dpb, 4, (4, 4), poc=14) == ["2 3 1 0", "3 2 1 0"]
    assert lists(dpb, 4, (1, 1), poc=14) == ["2", "3"]


def test_field_lists_alternate_in_parity():
    dpb = marked(LONG_TERM_IDR, *fields(1, 2), picture(3, (1, 2), field=TOP))
    assert held(dpb) == "0L0 1 2t 3t"
    assert lists(dpb, 3, (8,), field=BOTTOM) == ["1b 3t 2t 1t 0b 0t"]
    assert lists(dpb, 3, (4,), (0, 2), (2, 0), field=BOTTOM) == ["2t 0t 1b 3t"]
    assert lists(dpb, 4, (4,)) == ["1 0"]  # a frame needs both fields


def test_b_field_lists():
    pocs = (0, 0, TOP), (0, 1, BOTTOM), (1, 8, TOP), (1, 9, BOTTOM), (2, 4, TOP)
    dpb = marked(*(picture(n, pic_order_cnt_lsb=poc, field=field) for n, poc, field in pocs))
    assert lists(dpb, 2, (5, 5), poc=5, field=BOTTOM) == ["0b 2t 1b 0t 1t", "1b 1t 0b 2t 0t"]


def admitted(sps, frame_nums):
    stream, units = H264Stream(Fraction(1, 25)), []
    predicted = {"slice_type": P, "num_ref_idx_active": (2,), "modifications": ((),)}
    for index, frame_num in enumerate(frame_nums):
        header = picture(frame_num, sps=sps, **(predicted if index else {"idr_pic_id": 0}))
        units += stream.admit(AccessUnit(slices=(Slice(b"", header=header),)), [])
    return stream.dpb, units


def test_an_allowed_gap_in_frame_num_is_filled_with_non_existing_frames():
    sps = SPS._replace(pic_order_cnt_type=2, gaps_in_frame_num_value_allowed_flag=True)
    dpb, units = admitted(sps, [0, 1, 3, 6])
    assert [(unit.poc, unit.references) for unit in units[1:]] == [(2, {0}), (6, {1}), (12, set())]
    assert [store.number for store in dpb.stores] == [2, NON_EXISTING, NON_EXISTING, 3]


def test_any_other_gap_in_frame_num_is_a_loss():
    _, units = admitted(SPS._replace(pic_order_cnt_type=2), [0, 1, 4, 5])
    assert [unit.missing for unit in units] == [False, False, True, True, False, False]
    assert [unit.header.frame_num for unit in units] == [0, 1, 2, 3, 4, 5]
    assert [unit.position - units[0].position for unit in units] == [0, 1, 2, 3, 4, 5]
    assert units[4].references == {2, 3}
