"""Intact pictures are copied, and the joins leave a stream that conforms."""

from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.codecs.access_unit import RandomAccess
from muse_video.codecs.h264.slice_header import read_avcc
from muse_video.codecs.h264.splicing import H264Splicing
from muse_video.codecs.hevc.slice_header import read_hvcc
from muse_video.inputs.source import Source
from muse_video.outputs.splice.video import with_dts
from muse_video.repairing.reading import access_units
from muse_video.repairing.splice import join_check
from tests.streams import (
    CODECS,
    anchor_after,
    mpeg2,
    psnr,
    read,
    scene,
    without_pictures,
    without_slices,
    write,
    x264,
    x265,
)

COUNT, LOST = 48, 16  # the picture is in the second of four GOPs
OPEN = "bframes=3:b-adapt=0:open-gop=1:keyint=11"
STREAMS = {
    "h264": x264("bframes=0"),
    "h264 with a B pyramid": x264("bframes=3:b-adapt=0"),
    "h264 with open GOPs": x264(f"{OPEN}:ref=4"),
    "h264 with open GOPs, in CAVLC": x264(f"{OPEN}:cabac=0:slices=3"),
    "h264 with open GOPs, in MBAFF": x264(f"{OPEN}:tff=1"),
    "hevc": x265("bframes=0:open-gop=0"),
    "hevc with RASL pictures": x265("bframes=3:b-adapt=0:keyint=11"),
    "mpeg2": mpeg2(bf="0"),
    "mpeg2 with open GOPs": mpeg2(),
    "mpeg2, interlaced": mpeg2(flags="+ildct+ilme"),
}

OPEN_GOPS = "h264 with open GOPs", "hevc with RASL pictures", "mpeg2 with open GOPs"


def damaged_stream(codec, path="in.ts", layout="yuv420p"):
    return write(path, scene(COUNT), codec, without_pictures(LOST), layout=layout)


def repair(path, output, **options):
    return mv.repair(path, output, "copy", codec="same", **options)


def packets(path):
    with av.open(str(path)) as container:
        found = [packet for packet in container.demux(video=0) if packet.size]
        return [(bytes(p), p.pts * p.time_base, p.dts, p.is_keyframe) for p in found]


def units(path):
    with Source(path) as source:
        return [unit for unit in access_units(source) if unit.slices]


def are_equal(one, other):
    return all(map(np.array_equal, one, other))


def complaints(path):
    """Return what FFmpeg's decoder logs."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.WARNING)
    try:
        with av.logging.Capture() as lines:
            read(path)
    finally:
        av.logging.set_level(level)
    return lines


@pytest.mark.parametrize(
    ("name", "output"),
    [(name, "out.ts") for name in STREAMS]
    + [(name, output) for name in OPEN_GOPS for output in ("out.mp4", "out.mkv", "out.mov")],
)
def test_only_the_damaged_stretch_changes(name, output):
    truth = read(write("clean.ts", scene(COUNT), STREAMS[name]))
    report = repair(damaged_stream(STREAMS[name]), output)

    played = read(output)
    copied = [n for n, pair in enumerate(zip(played, truth, strict=True)) if are_equal(*pair)]
    assert set(copied) >= {*range(11), *range(24, COUNT)}
    assert report.copied_frames == len(copied)
    assert psnr(played, list(mv.frames("in.ts", "copy"))) > 38
    assert not complaints(output)
    assert not mv.scan(output).is_damaged
    times = sorted(time for _, time, _, _ in packets(output))
    assert {later - earlier for earlier, later in pairwise(times)} == {Fraction(1, 25)}


@pytest.mark.parametrize("name", OPEN_GOPS)
def test_seeking_works_on_both_sides_of_a_join(name):
    repair(damaged_stream(STREAMS[name]), "out.mp4")
    played = read("out.mp4")
    for index in (30, 5, 20, 47, 25):
        with av.open("out.mp4") as container:
            stream = container.streams.video[0]
            due = stream.start_time + round(Fraction(index, 25) / stream.time_base)
            container.seek(due, stream=stream)
            frame = next(frame for frame in container.decode(stream) if frame.pts >= due)
        assert np.array_equal(frame.to_ndarray()[: frame.height], played[index][0])


@pytest.mark.parametrize("name", OPEN_GOPS)
def test_the_keyframe_at_a_join_needs_nothing_before_it(name):
    repair(damaged_stream(STREAMS[name]), "out.ts")
    found = units("out.ts")
    join = [unit for unit in found if unit.intra][3]  # after two copied ones and the new one
    assert all(min(unit.references, default=COUNT) >= join.number for unit in found[join.number :])
    assert join.random_access == RandomAccess.IDR or join.header.nal_unit_type == 18  # BLA_N_LP


def test_a_stream_without_any_idr_picture_starts_with_one():
    codec = STREAMS["h264 with open GOPs"]
    write("clean.ts", scene(COUNT), codec)
    second = [unit.number for unit in units("clean.ts") if unit.intra][1]
    write("in.ts", scene(COUNT), codec, without_pictures(*range(second), 26))

    report = repair("in.ts", "out.mp4")

    assert units("out.mp4")[0].random_access == RandomAccess.IDR
    assert report.copied_frames > 20
    assert all(map(are_equal, read("out.mp4")[:9], read("clean.ts")[11:20]))
    assert not complaints("out.mp4")


@pytest.mark.parametrize("name", OPEN_GOPS)
def test_an_intact_recording_that_starts_between_keyframes_is_copied(name):
    write("in.ts", scene(COUNT), STREAMS[name], without_pictures(*range(5)))
    report = repair("in.ts", "out.mp4")
    assert report.copied_frames == len(report.frames) == len(read("out.mp4"))
    assert not complaints("out.mp4")


def test_sei_that_lost_its_end_is_left_out():
    data = write(Path("in.ts"), scene(12)).read_bytes()
    packet = data.index(b"x264 - core") // 188 + 1
    Path("in.ts").write_bytes(data[: 188 * packet] + data[188 * (packet + 1) :])
    assert repair("in.ts", "out.mp4").copied_frames == 12
    assert not complaints("out.mp4")


def test_damage_before_the_start_of_an_edit_list_is_reported():
    edit = without_slices("h264", {1: [1]})
    write("in.mp4", scene(24), x264("bframes=0:slices=4"), edit, times=range(-4, 20))
    report = mv.scan("in.mp4")
    assert len(report.frames) == 20
    assert report.is_damaged


@pytest.mark.parametrize("name", OPEN_GOPS)
def test_an_intact_file_is_a_plain_remux(name):
    write("in.mkv", scene(24), STREAMS[name])
    report = mv.repair("in.mkv")
    assert (report.output, report.copied_frames) == ("in.repaired.mkv", 24)
    assert packets("in.repaired.mkv") == packets("in.mkv")


@pytest.mark.parametrize(("name", "read_record"), [("h264", read_avcc), ("hevc", read_hvcc)])
def test_the_sample_entry_holds_every_parameter_set(name, read_record):
    repair(damaged_stream(STREAMS[name]), "out.mp4")
    with av.open("out.mp4") as container:
        listed = read_record(container.streams.video[0].codec_context.extradata).parameter_sets
    used = {each.rstrip(b"\0") for unit in units("out.mp4") for each in unit.parameter_sets}
    assert used == set(listed)
    assert len(listed) == 2 * len(units("in.ts")[0].parameter_sets)


@pytest.mark.parametrize(
    ("settings", "layout"),
    [
        ("bframes=0:cabac=0:8x8dct=0:weightp=0:level=3.1", "yuv420p"),
        ("bframes=1:colorprim=bt709:colormatrix=bt709:transfer=bt709:sar=4/3", "yuv420p"),
        ("bframes=2:bff=1", "yuv422p10le"),
    ],
)
def test_new_pictures_match_the_stream(settings, layout):
    repair(damaged_stream(x264(settings), layout=layout), "out.ts")
    sets = {unit.header.sps for unit in units("out.ts")}
    assert len(sets) == 2
    assert len({(sps.profile_idc, sps.level_idc, sps.frame_mbs_only_flag) for sps in sets}) == 1
    with av.open("out.ts") as container:
        context = container.streams.video[0].codec_context
        looks = {
            (f.format.name, f.colorspace, f.interlaced_frame, context.sample_aspect_ratio)
            for f in container.decode(video=0)
        }
    assert len(looks) == 1


@pytest.mark.parametrize("name", ["h264", "hevc", "mpeg2"])
def test_new_pictures_cost_about_what_the_old_ones_did(name):
    repair(damaged_stream(STREAMS[name]), "out.ts")
    write("clean.ts", scene(COUNT), STREAMS[name])
    new, old = (sum(len(each[0]) for each in packets(path)) for path in ("out.ts", "clean.ts"))
    assert new < 1.25 * old


def test_a_stream_with_no_place_to_join_is_encoded_from_the_damage_on():
    report = repair(damaged_stream(x264("bframes=0:keyint=infinite")), "out.mp4")
    assert report.copied_frames == LOST
    assert psnr(read("out.mp4"), list(mv.frames("in.ts", "copy"))) > 38


def test_a_join_that_decodes_wrongly_is_moved_to_the_next_keyframe(monkeypatch):
    verdicts = iter([False])
    monkeypatch.setattr(join_check, "_are_equal", lambda *_: next(verdicts, True))
    report = repair(damaged_stream(STREAMS["h264"]), "out.mp4")
    assert report.copied_frames == LOST + 12
    assert len(read("out.mp4")) == COUNT


def test_a_stretch_that_does_not_decode_is_not_spliced_in(monkeypatch):
    monkeypatch.setattr(H264Splicing, "adopt", lambda self, *_: self.frame([b"\x09\xf0"]))
    report = repair(damaged_stream(STREAMS["h264"]), "out.mp4")
    assert (report.copied_frames, report.not_copied) == (0, "the join at 0.92 s did not decode")
    assert psnr(read("out.mp4"), list(mv.frames("in.ts", "copy"))) > 38


@pytest.mark.parametrize("name", ["h264 with a B pyramid", *OPEN_GOPS])
def test_a_splice_holds_what_auto_has_concealed_and_revised(name):
    truth = read(write("clean.ts", scene(COUNT, speed=4), STREAMS[name]))
    edit = without_pictures(anchor_after("clean.ts", 13))
    path = write("in.ts", scene(COUNT, speed=4), STREAMS[name], edit)
    report = mv.repair(path, "out.ts", codec="same")

    played = read("out.ts")
    assert sum(map(are_equal, played, truth)) == report.copied_frames >= 30
    revised, unrevised = (list(mv.frames(path, c)) for c in ("auto", "auto:lookahead=0"))
    assert psnr(played, revised) > max(psnr(played, unrevised), 38)
    assert psnr(played, truth) > psnr(list(mv.frames(path, "copy")), truth) + 3
    assert not complaints("out.ts")


def test_motion_jpeg_is_spliced_frame_by_frame():
    def edit(number, data):
        return data[: len(data) // 2] if number == 5 else data

    write("in.avi", scene(12), CODECS["mjpeg"], edit)
    report = mv.repair("in.avi")
    old, new = ([each[0] for each in packets(path)] for path in ("in.avi", report.output))
    assert [n for n in range(12) if old[n] != new[n]] == [5]
    assert (
        psnr(read(report.output)[5:6], read("in.avi")[4:5])
        < 30
        < psnr(read(report.output), scene(12))
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "83.3% copied"),
        (["--reencode"], "encoding was asked for"),
        (["--crf", "20"], "encoding was asked for"),
        (["--codec", "h264"], "encoding was asked for"),
    ],
)
def test_the_summary_says_what_was_copied(run, options, words):
    path = damaged_stream(STREAMS["h264"])
    assert words in run("repair", path, "-o", "out.mp4", "-c", "copy", *options).err


def test_another_codec_becomes_h264_unless_the_same_is_asked_for(run):
    said = run("repair", damaged_stream(STREAMS["mpeg2"]), "-o", "out.mp4", "-c", "copy").err
    assert "--codec same would copy" in said
    with av.open("out.mp4") as container:
        assert container.streams.video[0].codec_context.name == "h264"


def test_a_second_run_does_not_overwrite_the_first(run):
    path = damaged_stream(STREAMS["h264"], "my clip.ts")
    assert run("repair", path, "-c", "copy").status == 0
    first = Path("my clip.repaired.ts").read_bytes()
    run("repair", path).refused("my clip.repaired.ts")
    assert Path("my clip.repaired.ts").read_bytes() == first


@given(st.lists(st.permutations(range(4)), min_size=1, max_size=30))
def test_decoding_times_rise_and_are_never_late(groups):
    times = [100 * (4 * n + place) for n, group in enumerate(groups) for place in group]
    timed = list(with_dts(enumerate(times), 1, 100))
    assert [pts for _, pts, _ in timed] == times
    assert all(dts <= pts for _, pts, dts in timed)
    assert all(earlier[2] < later[2] for earlier, later in pairwise(timed))


def test_a_length_that_overruns_a_whole_slice_is_not_copied(tmp_path):
    clean = write(tmp_path / "clean.mp4", scene(8))
    with av.open(str(clean)) as container:
        packet = list(container.demux(video=0))[3]
        at, length = packet.pos, packet.size - 4
    data = bytearray(clean.read_bytes())
    data[at : at + 4] = (length + 3).to_bytes(4)
    (path := tmp_path / "a.mp4").write_bytes(data)
    np.testing.assert_equal(read(mv.repair(path).output), read(clean))
