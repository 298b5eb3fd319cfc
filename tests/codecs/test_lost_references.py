"""A stand-in for a lost picture leaves the decoder as the real one would have."""

from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import muse_video as mv
from muse_video.codecs.access_unit import AccessUnit, Slice
from muse_video.codecs.bits import flag, u, ue
from muse_video.codecs.hevc.dpb import HevcDpb
from muse_video.codecs.hevc.stream import HevcStream
from tests import streams
from tests.codecs.reading import encode, units_of
from tests.codecs.test_hevc_dpb import IDR, own, parser_with, picture
from tests.streams import psnr, read, without_pictures, write


def references_by_position(units):
    positions = {unit.number: unit.position for unit in units}
    return {unit.position: {positions[number] for number in unit.references} for unit in units}


@pytest.mark.parametrize(
    ("settings", "lost"),
    [
        ("b-pyramid=normal:ref=3", 6),
        ("b-pyramid=normal:ref=3", 18),
        ("b-pyramid=strict:ref=4", 5),
        ("b-pyramid=strict:ref=4", 17),
    ],
    ids=["first B", "later B", "first P", "later P"],
)
def test_h264_references_stay_right_after_a_lost_picture_with_mmcos(settings, lost):
    codec = streams.x264(f"keyint=60:bframes=3:b-adapt=0:{settings}")
    sent = units_of(encode("clean.ts", codec, 29))
    assert sent[lost].header.mmcos

    received = units_of(encode("a.ts", codec, 29, edit=without_pictures(lost)))

    assert [unit.position for unit in received if unit.missing] == [sent[lost].position]
    expected = references_by_position(sent) | {sent[lost].position: set()}
    assert references_by_position(received) == expected


def test_an_hevc_stand_in_keeps_long_term_references():
    first_picture = ue(1) + ue(0) + u(0, 1) + flag(0)  # as long-term, by the low bits of its POC
    headers = [picture(0, nal_unit_type=IDR), picture(1, own([(0, 1)]))]
    headers += [picture(poc, own([(0, 1)]), first_picture) for poc in (2, 4, 5)]
    stream, units = HevcStream(Fraction(1, 25)), []
    for header in headers:
        units += stream.admit(AccessUnit(slices=(Slice(b"", header=header),)), [])

    (rebuilt,) = [unit for unit in units if unit.missing]
    written = parser_with().read(rebuilt.slices[0].data)
    assert rebuilt.poc == 3
    assert 0 in HevcDpb(prev_tid0_poc=2).rps_of(written)
    assert [unit.references for unit in units[-2:]] == [{0, 3}, {0, 4}]


def test_an_mpeg2_stand_in_decodes_at_broadcast_size():
    grey = np.full((288, 360), 128, np.uint8)
    frames = [(np.full((576, 720), 60 + 10 * n, np.uint8), grey, grey) for n in range(5)]
    codec = streams.mpeg2(bf="0", sc_threshold="1000000000")
    truth = read(write("clean.ts", frames, codec))

    class Oracle(mv.Concealer):
        name = "oracle"

        def conceal(self, frame, neighbours):
            return truth[frame.index]

    path = write("a.ts", frames, codec, without_pictures(2))
    repaired = list(mv.frames(path, "oracle"))

    assert (repaired[2].cause, repaired[2].coded_index) == ("missing picture", 2)
    assert psnr(repaired, truth) > 100


@pytest.mark.parametrize("suffix", ["ts", "hevc"])
@pytest.mark.parametrize("lost", [[10], [11], [10, 11, 12]], ids=str)
@pytest.mark.parametrize("joined", [False, True], ids=["from the start", "joined there"])
def test_lost_leading_pictures_neither_add_nor_remove_frames(suffix, lost, joined):
    """Picture 9 is the CRA picture, shown as frame 12, and the next three lead it."""
    codec = streams.x265("bframes=3:b-adapt=0:open-gop=1:repeat-headers=1")
    edit = without_pictures(*range(9 * joined), *lost)
    frames = list(mv.frames(encode(f"a.{suffix}", codec, 17, (64, 64), edit=edit), "copy"))

    assert len(frames) == (5 if joined else 17)
    assert frames[-5].keyframe
    assert sum(bool(frame.cause) for frame in frames) == (0 if joined else len(lost))


@pytest.mark.parametrize(
    "codec",
    [
        streams.x264("keyint=8:bframes=1:b-bias=-100"),  # a POC in each header, and no B picture
        streams.x264("bframes=3:b-adapt=0"),
        streams.x265(),
        streams.mpeg2(g="30"),
    ],
    ids=["h264", "h264 with B", "hevc", "mpeg2"],
)
def test_losing_every_other_picture_or_so_keeps_the_length(codec):
    for seed in range(8):
        lost = 16 + np.flatnonzero(np.random.default_rng(seed).random(30) < 0.5)
        path = encode("a.ts", codec, 62, (64, 64), edit=without_pictures(*lost))
        assert len(mv.scan(path).frames) == 62, seed


@pytest.mark.parametrize(
    "codec",
    [
        streams.x264("bframes=3:b-adapt=0:keyint=25"),
        streams.x264("bframes=3:b-adapt=0:keyint=25:bff=1"),
        streams.x265("bframes=3:b-adapt=0:open-gop=1:repeat-headers=1"),
        streams.x265("bframes=0:open-gop=0:repeat-headers=1"),
        streams.mpeg2(),
    ],
    ids=["h264", "bottom field first", "hevc with CRA", "hevc with IDR", "mpeg2"],
)
def test_an_outage_anywhere_keeps_the_length_and_marks_every_wrong_frame(codec):
    clean = encode("clean.ts", codec, 52, (64, 64))
    data, truth = Path(clean).read_bytes(), read(clean)
    starts = [start for start, _ in streams.packet_spans(clean)]
    for first, length in product(range(14, 26), (7, 12)):
        begin, end = starts[first], starts[first + length]
        if data[begin + 3] & 15 == data[end + 3] & 15:  # no counter shows such a gap
            continue
        Path("a.ts").write_bytes(data[:begin] + data[end:])
        for frame, true in zip(mv.frames("a.ts", "copy"), truth, strict=True):
            is_marked = frame.cause or frame.inherited
            assert is_marked or np.array_equal(frame.planes[0], true[0]), (first, length)


@pytest.mark.parametrize(("bframes", "count"), [(1, 8), (2, 9), (2, 14), (3, 12)])
def test_an_outage_before_the_first_b_picture_keeps_the_length(bframes, count):
    codec = streams.x264(f"bframes={bframes}:b-adapt=0:b-pyramid=none:keyint=60:ref=3")
    path = write("a.ts", streams.scene(40), codec, without_pictures(*range(2, 2 + count)))
    frames = list(mv.frames(path, "copy"))
    assert len(frames) == 40
    assert sum(bool(frame.cause) for frame in frames) == count
