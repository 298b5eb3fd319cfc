"""Workers share the segments of one input, and give what one process gives."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import muse_video as mv
from tests.streams import mpeg2, read, scene, without_pictures, without_slices, write, x264, x265

LOST = 11, 43, 75  # in every other GOP
PLUGIN = """
import os, pathlib, time
import muse_video as mv

class Counting(mv.Concealer):
    name, past = "counting", 1

    def __init__(self, *, log: pathlib.Path, dies: bool = False, seconds: float = 0):
        self.log, self.dies, self.seconds, self.calls = log, dies, seconds, 0

    def conceal(self, frame, neighbours):
        is_first = not self.log.exists()
        with self.log.open("a") as file:
            print(os.getpid(), file=file)
        if self.dies and is_first:
            os.kill(os.getpid(), 9)
        time.sleep(self.seconds)
        self.calls += 1
        return [plane // 2 + 20 * self.calls for plane in neighbours[0].frame.planes]
"""


def recording(codec=None):
    codec = codec or x264("bframes=3:b-adapt=0:open-gop=1:keyint=16")
    return write(Path("in.ts"), scene(96, size=(96, 64)), codec, without_pictures(*LOST))


def pids():
    return set(map(int, Path("pids").read_text().split()))


@pytest.fixture
def plugin():
    Path("counting.py").write_text(PLUGIN)
    mv.load_plugins("counting.py")
    return "counting:log=pids"


@pytest.mark.parametrize(
    ("codec", "suffix"),
    [(None, ".y4m"), (None, ".mp4"), (x265("keyint=16"), ".ts"), (mpeg2(g="16"), ".ts")],
    ids=["whole", "h264", "hevc", "mpeg2"],
)
def test_the_output_is_the_same_for_any_number_of_workers(codec, suffix):
    path, options = recording(codec), {} if suffix == ".y4m" else {"codec": "same"}
    alone, shared = (mv.repair(path, f"{n}{suffix}", jobs=n, **options) for n in (1, 2))

    assert Path(alone.output).read_bytes() == Path(shared.output).read_bytes()
    assert alone.frames == shared.frames
    assert alone.damaged_frames == len(LOST)
    assert suffix == ".y4m" or shared.copied_frames > 40


def test_frames_from_a_worker_are_converted_as_any_others():
    path = write("in.ts", scene(24), mpeg2(), without_pictures(4), layout="yuv422p")
    for jobs in 1, 2:
        mv.repair(path, f"{jobs}.mkv", "copy", codec="mpeg4", jobs=jobs)
    np.testing.assert_equal(read("1.mkv"), read("2.mkv"))


def test_a_scan_is_shared_too(run):
    path = recording()
    assert run("scan", path, "--json", "--jobs", 2) == run("scan", path, "--json")


def test_a_plugin_runs_in_the_workers_and_a_killed_one_is_replaced(run, plugin):
    path = recording()
    mv.repair(path, "alone.ts", plugin)
    Path("pids").unlink()

    result = run("repair", path, "-o", "shared.ts", "-c", f"{plugin},dies=true", "--jobs", 2)

    assert result.status == 0, result.err
    assert Path("shared.ts").read_bytes() == Path("alone.ts").read_bytes()
    assert len(pids() - {os.getpid()}) == len(pids()) >= 2


def test_a_plugin_that_always_crashes_is_one_error_and_no_output(run):
    mv.concealer("crash")(lambda plane, lost: os._exit(1))
    path = write("in.ts", codec=x264("slices=2"), edit=without_slices("h264", {10: [1]}))
    run("repair", path, "-o", "out.ts", "-c", "crash", "--jobs", 2).refused("crashed")
    assert [path.name for path in Path().iterdir()] == ["in.ts"]


def test_a_cluster_needs_neither_the_file_nor_the_plugins_and_survives_a_kill(plugin):
    path = recording()
    mv.repair(path, "alone.ts", plugin)
    Path("pids").unlink()
    Path("counting.py").unlink()
    here = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}

    with LocalCluster(n_workers=2, threads_per_worker=1, **here) as cluster:
        mv.repair(
            path,
            "shared.ts",
            f"{plugin},dies=true",
            scheduler=cluster.scheduler_address,
            progress=lambda *_: path.unlink(missing_ok=True),
        )

    assert len(read("shared.ts")) == 96
    assert Path("shared.ts").read_bytes() == Path("alone.ts").read_bytes()
    assert os.getpid() not in pids()


def is_running(pid):
    """An orphan that has ended stays as a zombie, where nothing reaps it."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.mark.skipif(not shutil.which("ps"), reason="needs ps")
def test_workers_end_when_their_parent_is_killed(plugin):
    arguments = ["repair", recording(), "--plugin", "counting.py", "-c", f"{plugin},seconds=600"]
    parent = subprocess.Popen([sys.executable, "-m", "muse_video", *arguments, "--jobs", "2"])
    while parent.poll() is None and not (Path("pids").exists() and pids()):
        time.sleep(0.05)
    assert all(map(is_running, pids()))

    parent.send_signal(signal.SIGKILL)
    parent.wait()

    deadline = time.monotonic() + 60
    while any(map(is_running, pids())):
        assert time.monotonic() < deadline
        time.sleep(0.05)
