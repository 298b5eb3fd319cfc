"""`scan` says "no damage found" only of a file that it has read and checked in full."""

import json
import re
from pathlib import Path
from unittest.mock import ANY

import av
import numpy as np
import pytest

import muse_video as mv
from muse_video.codecs.bits import START_CODE, nal, pack, se, u, ue
from muse_video.report import FrameRecord, Gap
from tests import streams
from tests.recordings import SIZE, record
from tests.streams import CODECS, packet_spans, read, scene, without_pictures, write

SMALL = scene(size=SIZE)
# film_grain_characteristics: one interval for all of luma, and a bit that ends the payload
FILM_GRAIN = u(2, 10) + "100" + u(0, 11) + u(0, 8) + u(255, 8) + se(100) + ue(1) + "1"


def replace_bytes(path, start, end, new):
    data = Path(path).read_bytes()
    Path(path).write_bytes(data[:start] + new + data[end:])


def assert_plain(path, like=None):
    report = mv.scan(path)
    assert (report.incidents, report.gaps, report.unchecked) == ([], [], None)
    np.testing.assert_equal([frame.planes for frame in mv.frames(path)], read(like or path))


@pytest.mark.parametrize("name", ["h264", "hevc"])
def test_bytes_inserted_into_an_mp4_cost_no_sample(run, name):
    codec = streams.x264() if name == "h264" else streams.x265()
    path = record("in.mp4", 24, codec, "aac", movflags="faststart")
    at, _ = packet_spans(path)[10]
    replace_bytes(path, at, at, b"\x55" * 333)
    assert mv.scan(path).recovery.unused == [[at, at + 333]]
    status, out, _ = run("scan", path)
    assert status == 1
    assert "24 frames, the container is broken; `repair` can rebuild the offsets" in out


@pytest.mark.parametrize("within", [False, True], ids=["between pictures", "within one"])
@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".avi", ".flv"])
def test_a_file_that_ends_early_is_damaged(suffix, within):
    options = {"movflags": "faststart"} if suffix == ".mp4" else {}
    path = record("in" + suffix, 24, streams.x264(), "aac", **options)
    at, size = packet_spans(path)[12]
    path.write_bytes(path.read_bytes()[: at + within * size // 2])
    report = mv.scan(path)
    (gap,) = report.gaps
    assert report.is_damaged
    assert gap.cause == "the file ends early"
    assert len(report.frames) - report.damaged_frames == 12
    assert len(report.frames) + gap.frames == pytest.approx(24, abs=1)


def test_a_y4m_that_ends_within_a_frame_is_damaged():
    path = write(Path("in.y4m"), SMALL, ("rawvideo", {}))
    assert_plain(path)
    path.write_bytes(path.read_bytes()[:-1000])
    report = mv.scan(path)
    assert [(gap.start, gap.cause) for gap in report.gaps] == [(0.92, "the file ends early")]


@pytest.mark.parametrize("index", ["0", "1"], ids=["no index", "index"])
def test_a_nut_that_ends_within_a_frame_is_damaged(index):
    path = record("in.nut", 24, streams.LOSSLESS, write_index=index)
    assert_plain(path)
    data, (at, size) = path.read_bytes(), packet_spans(path)[20]
    path.write_bytes(data[: at + size])
    assert not mv.scan(path).is_damaged
    path.write_bytes(data[: at + size - 1])
    assert [gap.cause for gap in mv.scan(path).gaps] == ["the file ends early"]


def test_a_dv_that_ends_within_a_frame_loses_the_rest_of_it():
    frames = [[np.tile(plane, (9, 9)) for plane in each] for each in scene(3, size=(80, 64))]
    path = write(Path("in.dv"), frames, ("dvvideo", {}))
    assert_plain(path)
    path.write_bytes(path.read_bytes()[:-72_000])
    report = mv.scan(path)
    assert [gap.cause for gap in report.gaps] == ["the file ends early"]
    assert [frame.lost for frame in report.frames] == pytest.approx([0, 0, 0.5], abs=0.05)


@pytest.mark.parametrize(("before", "after"), [(0, 0), (4, 0), (0, 16)], ids=["188", "192", "204"])
def test_a_transport_stream_that_ends_within_a_packet_is_damaged(before, after):
    path = write(Path("in.ts"), SMALL)
    null_packet = b"\x47\x1f\xff\x10" + b"\x47" * 184
    packets = re.findall(b".{188}", path.read_bytes(), re.DOTALL) + [null_packet] * 8
    data = b"".join(bytes(before) + packet + bytes(after) for packet in packets)
    for whole in (data, data + bytes(100)):
        path.write_bytes(whole)
        assert not mv.scan(path).is_damaged
    path.write_bytes(data[: -9 * (before + 188 + after) + 77])
    assert [gap.cause for gap in mv.scan(path).gaps] == ["the file ends early"]


@pytest.mark.parametrize("speed", [1, 2, 4])
def test_a_keyframe_that_is_cut_short_does_not_make_a_skipped_frame_a_loss(speed):
    def edit(number, data):
        return data[: len(data) // 2] if number == 12 else data

    times = [time for time in range(14) if time != 8]
    frames = [scene(14, 2, speed)[time] for time in times]
    path = write("in.mkv", frames, CODECS["mpeg4"], edit, times)
    coded = [frame.planes for frame in mv.frames(path, "copy") if frame.time != 8 / 25]
    np.testing.assert_equal(coded[:12], read(path)[:12])


def test_stuffing_after_an_mpeg4_picture_is_no_damage():
    clean = write("clean.mp4", SMALL, CODECS["mpeg4"])
    path = write("in.mp4", SMALL, CODECS["mpeg4"], lambda n, data: data + b"\x7f" * 3000 * (n == 9))
    assert_plain(path, like=clean)


def test_why_a_file_is_not_fully_checked_is_said_once(run):
    path = write("in.avi", SMALL[:2], ("huffyuv", {}), layout="yuv422p")
    _, out, err = run("scan", path)
    assert (out.count("cannot be located"), err) == (1, "")
    _, out, err = run("repair", path, "-o", "out.y4m")
    assert (out + err).count("cannot be located") == err.count("FFmpeg's concealment") == 1


def test_frames_that_only_inherit_belong_to_the_nearest_incident():
    frames = [
        FrameRecord(n, n / 25, 0, "corrupt data" if kind == "D" else None, kind == "i", None)
        for n, kind in enumerate("i.Di..ii.i....i.Di")
    ]
    incidents = mv.Report("in.ts", frames=frames).incidents
    found = [(each.first_frame, each.last_frame, each.inheriting_frames) for each in incidents]
    assert found == [(0, 9, 5), (14, 17, 2)]


def with_clusters_zeroed(count, first, last, codec):
    """Each cluster holds 11 frames."""
    path = record("in.mkv", count, codec, cluster_time_limit="450")
    starts = [found.start() for found in re.finditer(b"\x1f\x43\xb6\x75", path.read_bytes())]
    replace_bytes(path, starts[first], starts[last + 1], bytes(starts[last + 1] - starts[first]))
    return path


@pytest.mark.parametrize("codec", [streams.x264(), CODECS["vp8"]], ids=["h264", "vp8"])
def test_a_few_zeroed_clusters_are_filled_with_frames(codec):
    report = mv.scan(path := with_clusters_zeroed(60, 1, 2, codec))
    assert len(report.frames) == 60
    assert report.damaged_frames == 60 - len(packet_spans(path)) == 22
    assert not report.gaps


@pytest.mark.parametrize("codec", [streams.x264(), CODECS["vp8"]], ids=["h264", "vp8"])
def test_many_zeroed_clusters_are_reported(codec):
    report = mv.scan(with_clusters_zeroed(320, 1, 25, codec))
    (gap,) = report.gaps
    assert gap.cause == "lost pictures"
    assert gap.frames == 320 - len(report.frames) > 250
    assert report.frames[-1].time == pytest.approx(319 / 25)


@pytest.mark.parametrize("codec", [CODECS["mpeg4"], streams.x264()], ids=["mpeg4", "h264"])
def test_a_lost_keyframe_in_avi_spoils_its_gop(codec):
    report = mv.scan(write("in.avi", scene(30, size=SIZE), codec, without_pictures(12)))
    (incident,) = report.incidents
    assert (incident.first_frame, incident.last_frame, len(report.frames)) == (12, 23, 30)


def test_a_first_keyframe_that_the_decoder_rejects_is_no_late_join():
    def edit(number, data):
        return data if number else data[:3] + b"bad" + data[6:]  # in place of the start code

    report = mv.scan(write("in.webm", SMALL, CODECS["vp8"], edit))
    assert report.gaps == [Gap(0, 0.04, 1, "unreadable samples")]
    assert "its first 12 pictures cannot be shown" in report.notes[0]


@pytest.mark.parametrize("suffix", [".h264", ".ts", ".mp4"])
def test_pictures_whose_pps_never_came_are_lost(suffix):
    def edit(number, data):
        other_pps = b"\0\0\1\x41" + pack(ue(0) + ue(5) + ue(3) + "1")
        return re.sub(b"(?s)\0\0\1\x41..", other_pps, data) if number >= 20 else data

    report = mv.scan(write("in" + suffix, SMALL, edit=edit))
    assert report.gaps == [Gap(0.8, ANY, 4, "unreadable samples")]


def test_samples_that_a_damaged_mp4_table_leaves_out_are_found():
    path = record("in.mp4", 24, streams.x264(), "aac")
    at = path.read_bytes().index(b"stco") + 8
    replace_bytes(path, at, at + 4, (10).to_bytes(4))  # entry_count
    report = mv.scan(path)
    assert report.is_damaged
    assert (report.gaps, len(report.frames), report.damaged_frames) == ([], 24, 0)


def test_loss_is_found_behind_film_grain():
    grain = START_CODE + nal(u(6, 8) + u(19, 8) + u(8, 8) + FILM_GRAIN.ljust(64, "0"))
    lose = streams.without_slices("h264", {4: [1]})

    def with_grain(data):
        at = re.search(b"\0\0\1[\x41\x65]", data).start()
        return data[:at] + grain + data[at:]

    codec = streams.x264("bframes=0:slices=4")
    clean = write("clean.ts", codec=codec, edit=lambda _, data: with_grain(data))
    assert streams.psnr(read(clean), read(write("smooth.ts", codec=codec))) < 50
    assert_plain(clean)
    path = write("in.ts", codec=codec, edit=lambda n, data: with_grain(lose(n, data)))
    (incident,) = mv.scan(path).incidents
    assert (incident.first_frame, incident.last_frame, incident.worst_share) == (4, 11, 0.25)


@pytest.mark.parametrize(
    ("name", "suffix"), [("vp8", ".webm"), ("h264", ".mp4"), ("hevc", ".ts"), ("mpeg4", ".avi")]
)
def test_a_long_hole_with_no_sign_of_loss_is_a_pause(run, name, suffix):
    path = write("in" + suffix, SMALL, CODECS[name], times=[*range(12), *range(62, 74)])
    assert mv.scan(path).gaps == [Gap(0.48, 2.48, 50, "pause")]
    status, out, _ = run("scan", path)
    assert status == 0
    assert "24 frames, no damage found, 1 pause (2.0 s)" in out


def test_the_result_line_says_where_damage_cannot_be_looked_for(run):
    status, out, _ = run("scan", write("in.avi", SMALL, ("msmpeg4v2", {})))
    assert status == 0
    assert "24 frames, not fully checked: " in out
    assert "no damage found" not in out


@pytest.mark.parametrize("suffix", [".h264", ".ts"])
@pytest.mark.parametrize("refresh", [0, 1])
def test_the_warning_counts_the_pictures_that_a_late_join_costs(refresh, suffix):
    codec = streams.x264(f"bframes=0:ref=1:intra-refresh={refresh}")
    report = mv.scan(write("in" + suffix, scene(40), codec, without_pictures(*range(5))))
    assert len(report.frames) <= 28
    assert f"its first {35 - len(report.frames)} pictures cannot be shown" in report.notes[0]


@pytest.mark.parametrize("skipped", [5, 30], ids=["before a keyframe", "in the last GOP"])
@pytest.mark.parametrize(
    ("name", "suffix"), [("vp8", ".webm"), ("vp9", ".webm"), ("mpeg4", ".avi")]
)
def test_a_frame_skipped_before_encoding_changes_no_coded_frame(name, suffix, skipped):
    times = [time for time in range(36) if time != skipped]
    frames = [planes for time, planes in enumerate(scene(36)) if time != skipped]
    path = write("in" + suffix, frames, CODECS[name], times=times)
    coded = [frame.planes for frame in mv.frames(path, "copy") if frame.time != skipped / 25]
    np.testing.assert_equal(coded, read(path))


def test_a_lost_mpeg4_reference_is_rebuilt_in_the_loop():
    path = write("in.avi", codec=CODECS["mpeg4"], edit=without_pictures(5))
    ours, plain, truth = list(mv.frames(path))[6:12], read(path)[5:11], scene()[6:12]
    assert all(frame.inherited for frame in ours)
    assert streams.psnr(ours, truth) > streams.psnr(plain, truth) + 5


def test_the_hole_that_an_avi_muxer_leaves_after_the_first_picture_is_not_damage():
    assert_plain(write("in.avi", SMALL, CODECS["mpeg4"], times=range(1, 25)))


@pytest.mark.parametrize("name", ["h264", "hevc", "mpeg2", "mpeg4", "vp8", "vp9"])
def test_a_stream_without_keyframe_flags_is_read(name):
    path = write(Path("in.mkv"), SMALL, CODECS[name])
    plain = write("plain.mkv", SMALL, CODECS[name])
    for at, _ in packet_spans(path):
        replace_bytes(path, at + 3, at + 4, b"\0")  # a SimpleBlock's flags
    assert path.read_bytes().count(b"\x81\0\0\x80") < Path(plain).read_bytes().count(
        b"\x81\0\0\x80"
    )
    assert_plain(path, like=plain)


def extradata_of(path):
    with av.open(str(path)) as container:
        return container.streams.video[0].codec_context.extradata


def test_an_hvcc_record_of_version_0_is_read():
    path = write(Path("in.mkv"), SMALL, CODECS["hevc"])
    at = path.read_bytes().index(extradata_of(path))
    replace_bytes(path, at, at + 1, b"\0")
    assert_plain(path, like=write("plain.mkv", SMALL, CODECS["hevc"]))


def test_start_codes_inside_a_sample_separate_its_slices():
    path = write(Path("in.mp4"), codec=streams.x264("bframes=0:slices=2"))
    plain = write("plain.mp4", codec=streams.x264("bframes=0:slices=2"))
    for at, size in packet_spans(path)[1:12]:
        second = at + 4 + int.from_bytes(path.read_bytes()[at : at + 4])
        replace_bytes(path, second, second + 4, b"\0\0\0\1")
        replace_bytes(path, at, at + 4, (size - 4).to_bytes(4))
    assert_plain(path, like=plain)


@pytest.mark.parametrize("size", [(64, 48), (512, 384)], ids=["smaller", "larger"])
def test_a_second_sps_hidden_in_an_hvcc_entry_does_no_harm(size):
    """FFmpeg takes the later of the two. A reader that took the first would overrun its tables."""
    codec = streams.x265("bframes=0:slices=3:info=0")
    decoy = write("decoy.mkv", scene(3, speed=0, size=size), codec)
    lose = streams.without_slices("hevc", {3: [1]})
    honest = write("honest.mkv", scene(8), codec, lose)
    hvcc, sps = extradata_of(honest), b"(?s)[\x21\xa1]\0\1..(\x42.*?)[\x22\xa2]\0\1"
    own = re.search(sps, hvcc)
    entry = re.search(sps, extradata_of(decoy))[1] + b"\0\0\1" + own[1]
    with av.open(honest) as source, av.open("in.mkv", "w") as output:
        stream = output.add_stream_from_template(source.streams.video[0], opaque=True)
        stream.codec_context.extradata = (
            hvcc[: own.start(1) - 2] + len(entry).to_bytes(2) + entry + hvcc[own.end(1) :]
        )
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = stream
            output.mux(packet)
    assert entry in extradata_of("in.mkv")
    found, wanted = (list(mv.frames(path, "copy")) for path in ("in.mkv", honest))
    assert found[3].cause
    np.testing.assert_equal([f.planes for f in found], [f.planes for f in wanted])


def test_a_report_keeps_its_gaps_and_one_of_version_1_loads():
    report = mv.scan(write("in.webm", SMALL, CODECS["vp8"], times=[*range(12), *range(62, 74)]))
    report.save("new.json")
    assert mv.Report.load("new.json") == report
    content = json.loads(Path("new.json").read_text()) | {"version": 1}
    del content["gaps"], content["unchecked"]
    Path("old.json").write_text(json.dumps(content))
    old = mv.Report.load("old.json")
    assert (old.frames, old.gaps, old.unchecked) == (report.frames, [], None)


def test_a_lost_rasl_picture_does_not_end_the_damage_of_its_cra_picture():
    codec = streams.x265("bframes=3:b-adapt=0:keyint=8:min-keyint=8:open-gop=1:slices=4")
    truth = read(write("clean.ts", scene(18), codec))
    lose_slice, lose_picture = streams.without_slices("hevc", {5: [1]}), without_pictures(6)

    def edit(number, data):
        return lose_picture(number, lose_slice(number, data))

    frames = list(mv.frames(write("a.ts", scene(18), codec, edit), "copy"))
    differs = [not np.array_equal(f.planes[0], t[0]) for f, t in zip(frames, truth, strict=True)]
    assert any(differs[9:12])
    assert all(f.cause or f.inherited for f, wrong in zip(frames, differs, strict=True) if wrong)
