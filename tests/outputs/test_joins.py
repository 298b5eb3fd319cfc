"""Copying goes on at the first intact keyframe, and takes nothing broken along."""

from pathlib import Path

import pytest

import muse_video as mv
from muse_video.codecs.access_unit import RandomAccess
from muse_video.codecs.bits import nal, u, ue
from muse_video.codecs.h264.rewriting import rewritten
from tests.outputs.test_splicing import STREAMS, are_equal, complaints, repair, units
from tests.streams import packet_spans, read, scene, write, x264, x265


@pytest.mark.parametrize("settings", ["bframes=0", "bframes=2:b-adapt=0:open-gop=1:qp=8"])
def test_a_failure_in_cavlc_does_not_cost_the_next_gop(settings):
    codec, frames = x264(f"{settings}:cabac=0"), scene(30, size=(96, 64))
    key = [unit.number for unit in units(write("clean.ts", frames, codec)) if unit.intra][1]
    for lost in range(3, 40, 9):  # bytes; only some cuts fall among the coefficients
        write("in.ts", frames, codec, lambda n, data: data[:-lost] if n == key - 1 else data)  # noqa: B023
        repair("in.ts", "out.ts", overwrite=True)
        assert all(map(are_equal, read("out.ts")[12:], read("clean.ts")[12:]))


@pytest.mark.parametrize("name", ["h264", "hevc"])
def test_a_slice_that_cannot_be_read_is_not_copied(name):
    def edit(number, data):
        at = data.rindex(b"\0\0\1") + 5
        return (
            data[: at - (name == "h264")] + b"\x80\1\1\1" + data[at + 4 :] if number == 23 else data
        )

    write("in.ts", scene(36, size=(64, 64)), STREAMS[name], edit)
    assert repair("in.ts", "out.mp4").copied_frames == 35
    assert not complaints("out.mp4")
    assert len(units("out.mp4")[24].slices[0].preceding) <= 4  # one delimiter, at most


def test_sei_whose_size_is_overwritten_is_left_out():
    def edit(number, data):
        return data.replace(b"\0\0\1\6\1\1", b"\0\0\1\6\1\x70") if number == 3 else data

    write("in.ts", scene(6, size=(64, 64)), x264("bframes=0:pic-struct=1"), edit)
    assert repair("in.ts", "out.ts").copied_frames == 6
    assert complaints("in.ts")
    assert not complaints("out.ts")


def test_an_sps_that_crops_more_than_its_picture_is_left_out():
    numbers = ue(9) + ue(0) + ue(2) + ue(1) + "0"  # its id, and a POC of type 2
    size, crop = ue(0) + ue(0) + "11", "1" + ue(0) * 3 + ue(20)
    sps = b"\0\0\1" + nal(u(0x6742001E, 32) + numbers + size + crop + "0")
    write("in.ts", scene(6, size=(64, 64)), edit=lambda n, data: sps + data if n == 3 else data)
    assert repair("in.ts", "out.mp4").copied_frames == 6
    assert complaints("in.ts")
    assert not complaints("out.mp4")


def test_a_first_keyframe_becomes_an_idr_picture_though_damage_follows_at_once():
    codec, frames = STREAMS["h264 with open GOPs"], scene(36, size=(64, 64))
    found = units(write("clean.ts", frames, codec))
    key = [unit for unit in found if unit.intra][1]
    trailing = next(unit.number for unit in found if key.precedes(unit))

    def edit(number, data):
        return b"" if number < key.number else data[:-40] if number == trailing else data

    repair(write("in.ts", frames, codec, edit), "out.ts")
    assert units("out.ts")[0].random_access == RandomAccess.IDR
    assert not complaints("out.ts")


@pytest.mark.parametrize("resumed", [46, 53])
def test_hevc_goes_on_in_order_after_an_outage_that_wraps_its_poc(resumed):
    codec, frames = (
        x265("bframes=2:b-adapt=0:open-gop=1:log2-max-poc-lsb=6"),
        scene(84, size=(64, 64)),
    )
    lost = range(9, resumed)
    write("whole.ts", frames, codec)
    spans, data = packet_spans("whole.ts"), Path("whole.ts").read_bytes()
    Path("in.ts").write_bytes(data[: spans[lost.start][0]] + data[spans[lost.stop][0] :])

    repair("in.ts", "out.ts")
    assert all(map(are_equal, read("out.ts")[-24:], read("whole.ts")[-24:]))
    assert len(read("out.ts")) == 84
    assert not mv.scan("out.ts").is_damaged


def test_a_slice_header_that_contradicts_its_timestamp_adds_no_frame():
    codec, frames = x264("bframes=2:b-adapt=0"), scene(24, size=(64, 64))
    target = units(write("clean.ts", frames, codec))[16].slices[0]  # a P picture
    header = target.header
    wrong = header._replace(
        frame_num=header.frame_num + 1, pic_order_cnt_lsb=header.pic_order_cnt_lsb + 7
    )
    damaged = rewritten(target.data, header, wrong)
    write("in.ts", frames, codec, lambda _, data: data.replace(target.data.rstrip(b"\0"), damaged))
    assert len(repair("in.ts", "out.ts").frames) == len(read("out.ts")) == 24
