"""Folders of recordings."""

import json
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import pytest

import muse_video as mv
from tests import streams
from tests.network import wire
from tests.outputs.test_camera_data import camera_file
from tests.outputs.test_mpeg_streams import broadcast

FAST = "-c", "copy"


def names_in(folder):
    return {p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file()}


@pytest.fixture
def tree(clip, damaged, tmp_path):
    (tmp_path / "in/2019/june").mkdir(parents=True)
    shutil.copy(clip, "in/a.mp4"), shutil.copy(clip, "in/2019/a.mp4")
    shutil.copy(damaged, "in/2019/june/b.ts")
    Path("in/notes.txt").write_text("tapes"), Path("in/2019/a.xml").write_text("<a/>")
    return Path("in")


@pytest.mark.parametrize("together", [True, False])
def test_two_inputs_never_share_an_output(run, tmp_path, together):
    lengths = {"a.avi": 3, "a.mkv": 4, "a.nut": 5}
    for name, length in lengths.items():
        streams.write(tmp_path / name, streams.scene(length), streams.LOSSLESS)
    for names in [lengths] if together else [[name] for name in lengths]:
        assert run("repair", *names, "-y").status == 0
    written = {p.name: len(streams.read(p)) for p in tmp_path.glob("*.repaired.*")}
    assert written == {"a.avi.repaired.mkv": 3, "a.repaired.mkv": 4, "a.nut.repaired.mkv": 5}


def test_a_neighbour_with_another_output_does_not_change_the_name(clip, tmp_path):
    streams.write(tmp_path / "a.avi", streams.scene(3), streams.LOSSLESS)
    shutil.copy(clip, "a.mp4"), Path("a.srt").write_text("1\n00:00:00,0 --> 00:00:01,0\nhi\n")
    assert mv.repair("a.avi").output == "a.repaired.mkv"


def test_a_folder_says_what_it_passes_over(run, tree, damaged):
    shutil.copy(damaged, tree / "tuner.TRP")
    result = run("scan", tree)
    assert "in: passed over 1 other file (.txt) and 1 subfolder (see --recursive)" in result.err
    assert result.status == 1
    assert "tuner.TRP: 24 frames, 1 damaged" in result.out


def test_a_recursive_scan_takes_every_subfolder(run, tree):
    (tree / "loop").symlink_to(tree.absolute())
    result = run("scan", tree, "--recursive", "--json", "--masks", "masks")
    scanned = [each["input"] for each in json.loads(result.out)["files"]]
    assert scanned == ["in/2019/a.mp4", "in/2019/june/b.ts", "in/a.mp4"]
    assert "passed over 2 other files (.xml, .txt) and 1 linked folder" in result.err
    assert {str(Path(name).parent) for name in names_in("masks")} == {"a", "2019/a", "2019/june/b"}


@pytest.mark.parametrize("output", [None, "out", "in/out"])
def test_a_recursive_repair_keeps_the_tree_and_a_second_skips_what_is_done(run, tree, output):
    command = "repair", tree, "--recursive", "--report", "report.json", *FAST
    command += ("-o", output) if output else ()
    before, mark = names_in(tree), "" if output else ".repaired"
    assert run(*command).status == 0
    written = names_in(output) if output else names_in(tree) - before
    assert written == {f"a{mark}.mp4", f"2019/a{mark}.mp4", f"2019/june/b{mark}.ts"}

    again = run(*command)
    assert (again.status, "frames" in again.err) == (0, False)
    assert "skipped 3 files already repaired" in again.err

    shutil.copy(tree / "a.mp4", tree / "2019/new.mp4")
    assert run(*command).status == 0
    listed = [
        json.loads(Path(name).read_text())["files"] for name in ("report.json", "report-2.json")
    ]
    assert len(listed[0]) == 3
    assert [each["input"] for each in listed[1]] == ["in/2019/new.mp4"]


def test_a_file_is_not_skipped_for_the_repair_of_its_namesake(run, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name in "a.avi", "a.mkv":
        streams.write(folder / name, streams.scene(3), streams.LOSSLESS)
    run("repair", folder / "a.mkv")
    assert "skipped 1 file " in run("repair", folder, "--recursive").err
    assert (folder / "a.avi.repaired.mkv").exists()


def test_two_trees_stay_apart(run, clip, tmp_path):
    for top in "x", "y":
        (tmp_path / top / "sub").mkdir(parents=True)
        shutil.copy(clip, f"{top}/sub/a.mp4")
    assert run("repair", "x", "y", "--recursive", "-o", "out").status == 0
    assert names_in("out") == {"x/sub/a.mp4", "y/sub/a.mp4"}


@pytest.mark.parametrize("command", [("scan",), ("repair", "-o", "out", *FAST)])
def test_one_page_lists_many_files_with_the_worst_first(run, tree, command):
    edit = streams.without_slices("h264", {1: [1], 13: [1]})
    streams.write(tree / "<b>#?.ts", codec=streams.x264("bframes=0:slices=4"), edit=edit)
    (tree / "z.mp4").write_text("not video")
    assert run(*command, tree, "--recursive", "--report", "a #1.html").status == 2
    page = Path("a #1.html").read_text()
    names = re.findall(r'data-label="file">(?:<a [^>]*>)?([^<]*)', page)
    assert names[:3] == ["in/z.mp4", "in/&lt;b&gt;#?.ts", "in/2019/june/b.ts"]
    assert "5 files, 2 damaged, 1 failed" in page
    worst, other = (Path(unquote(link)).read_text() for link in re.findall('href="(.*?)"', page))
    assert "Damage in in/&lt;b&gt;#?.ts" in worst
    assert "Frame 4, at 0.16 s: 25% lost" in other


def test_a_folder_in_the_place_of_the_pages_is_not_replaced(run, tree):
    Path("report_files").mkdir(), Path("report_files/mine.txt").write_text("keep")
    result = run("scan", tree, "--recursive", "--report", "report.html", "-y")
    assert (result.status, result.out) == (2, "")
    assert "report_files holds other things" in result.err


def test_tracks_names_teletext_timecode_and_metadata(run):
    Path("a.ts").write_bytes(b"".join(broadcast()))
    assert "dvb_teletext" in run("scan", "--tracks", "a.ts").out
    lines = run("scan", "--tracks", camera_file("a.mov")).out.splitlines()
    assert [line.split()[3:5] for line in lines[3:]] == [["tmcd", "timecode,"], ["mebx", "timed"]]


def test_tracks_lists_each_video_of_a_capture_and_warns_of_none(run):
    first, second = (wire.clip(codec).packets for codec in ("h264", "vp8"))
    packets = [*wire.in_udp(first), *wire.in_udp(wire.renumbered(second, ssrc=8), port=6000)]
    result = run("scan", "--tracks", wire.saved(wire.pcap(packets)))
    assert ("--video 0" in result.out, "--video 1" in result.out, result.err) == (True, True, "")
    assert "16x16" not in result.out
