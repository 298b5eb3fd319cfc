import json
import shutil

import av
import pytest

import muse_video as mv
from tests import recordings, streams


def test_repair_says_what_it_did_and_writes_a_report(run, damaged):
    status, out, err = run("repair", damaged, "-o", "out.mp4", "--report", "report.json")
    assert (status, out) == (0, "")
    assert "out.mp4: 24 frames, 1 damaged and concealed with auto" in err.splitlines()[-1]
    frame = mv.Report.load("report.json").frames[4]
    assert (frame.time, frame.lost, frame.concealer) == (0.16, 0.25, "auto")


def test_a_report_opens_whole_and_a_newer_one_is_named(damaged, tmp_path):
    (report := mv.scan(damaged)).save(path := tmp_path / "report.json")
    assert mv.Report.load(path) == report
    path.write_text(path.read_text().replace('"version": 3', '"version": 99'))
    with pytest.raises(mv.MuseVideoError, match="version 99"):
        mv.Report.load(path)


def test_scan_reports_in_a_table_or_json_and_by_its_status(run, clip, damaged):
    assert run("scan", clip).status == 0
    status, out, _ = run("scan", clip, damaged)
    assert status == 1
    assert out.splitlines()[-1].split()[:5] == ["0.16-0.44", "4-11", "1", "7", "25.0%"]
    status, out, _ = run("scan", "--json", clip, damaged, "absent.ts")
    intact, hit, absent = json.loads(out)["files"]
    assert (status, json.loads(out)["version"]) == (2, 3)
    assert (intact["incidents"], hit["incidents"][0]["causes"]) == ([], ["missing slices"])
    assert "no such file" in absent["error"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_in_a_folder_does_not_stop_the_rest(run, clip, damaged, tmp_path, jobs):
    (folder := tmp_path / "in").mkdir()
    shutil.copy(clip, folder / "a.mp4"), shutil.copy(damaged, folder / "c.ts")
    (folder / "b.mp4").write_text("not video")
    result = run("repair", folder, "-o", "out", "-c", "copy", "--jobs", jobs)
    assert result.status == 2
    assert "b.mp4" in result.err
    assert {p.name: len(streams.read(p)) for p in (tmp_path / "out").iterdir()} == {
        "a.mp4": 12,
        "c.ts": 24,
    }


@pytest.mark.parametrize("name", ["a b", "é日本", "http:x", "a%d", "-dash", "concat:a|b", "[red]x"])
def test_paths_are_just_paths(run, clip, tmp_path, name):
    shutil.copy(clip, tmp_path / f"{name}.mp4")
    result = run("repair", f"--output={name}.mkv", "--", f"{name}.mp4")
    assert f"{name}.mkv: 12 frames" in result.err
    assert len(streams.read(tmp_path / f"{name}.mkv")) == 12


def test_version_names_the_libraries(run):
    assert f"PyAV {av.__version__}, FFmpeg {av.ffmpeg_version_info}" in run("--version").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "out.mp4", "-c", "mues"], "did you mean 'muse'"),
        (["-o", "out.mp4", "-c", "muse:tua=1"], "did you mean 'tau'"),
        (["-o", "out.mp4", "-c", "muse:tau=7", "--loss", "isolated"], "tau must be"),
        (["-o", "out.mp4", "--codec", "hh264"], "did you mean 'h264'"),
        (["-o", "out.mp4", "--crf", "99"], "crf"),
        (["-o", "out.mp4", "--bogus"], "--bogus"),
        (["-o", "out.doc"], ".mkv"),
        (["-o", "out.png"], "more than one frame"),
        (["-o", "absent/out.mp4"], "does not exist"),
    ],
)
def test_bad_usage_gets_one_line(run, clip, tmp_path, arguments, words):
    run("repair", clip, *arguments).refused(words)
    assert not list(tmp_path.iterdir())


def test_a_traceback_needs_debug(run):
    assert "Traceback" in run("repair", "absent.ts", "-o", "out.mp4", "--debug").err


def test_tracks_lists_programmes_with_the_numbers_for_video(run):
    with av.open("mux.mkv", "w") as output:
        for size in 32, 64:
            video = output.add_stream("ffv1", 25, width=size, height=size)
            video.metadata["title"] = f"\x1b[1m{size}"
        output.add_stream("mp2", 48000, layout="mono").metadata["language"] = "fra"
        for video in output.streams.video:
            output.mux(video.encode(av.VideoFrame(video.width, video.height, "yuv420p")))
    status, out, _ = run("scan", "--tracks", "mux.mkv")
    small, large, sound = (" ".join(line.split()) for line in out.splitlines()[1:])
    assert (status, small) == (0, "track 0 video ffv1 32x32, 25 fps, \\x1b[1m32 --video 0")
    assert large.endswith("--video 1 taken")
    assert sound == "track 2 audio mp2 48000 Hz, 1 channel, fra"


def test_tracks_names_a_transport_streams_programme(run):
    recordings.record("a.ts", 4, mpegts_service_id="7", mpegts_start_pid="300")
    status, out, _ = run("scan", "--tracks", "--json", "a.ts", "absent.ts")
    listed, absent = json.loads(out)["files"]
    keys = "programme", "programme_name", "pid", "video"
    found = [[track[key] for key in keys] for track in listed["tracks"]]
    assert found == [[7, "Service01", 300, 0], [7, "Service01", 301, None]]
    assert (status, "error" in absent) == (2, True)
    assert "  programme 7: Service01" in run("scan", "--tracks", "a.ts").out
