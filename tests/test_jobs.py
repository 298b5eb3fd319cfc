"""Work in other processes gives what it gives here."""

import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster

import muse_video as mv
from tests import streams

ARGUMENTS = ["copy", "darken"], ["slices:rate=20%", "packets:slices=4,rate=20%"]
ON_THIS_MACHINE = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}


def figures(comparison):
    return [
        (
            case.concealer,
            case.seed,
            case.error,
            [replace(frame, seconds=0) for frame in case.frames],
        )
        for case in comparison.cases
    ]


@pytest.fixture
def local(clip, tmp_path):
    plugin = "import muse_video\nmuse_video.concealer('darken')(lambda plane, lost: plane // 2)"
    (tmp_path / "darken.py").write_text(plugin)
    mv.load_plugins("darken.py")
    comparison = mv.compare([clip], *ARGUMENTS)
    assert not any(case.error for case in comparison.cases)
    return figures(comparison)


def test_local_processes_match_and_survive_a_crash(clip, local):
    assert figures(mv.compare([clip], *ARGUMENTS, jobs=2)) == local
    mv.concealer("crash")(lambda plane, lost: os._exit(1))
    crashed, intact = mv.compare([clip], ["crash", "copy"], ["isolated"], jobs=2).cases
    assert (crashed.error, intact.error) == ("its process crashed", None)


def dying_while_writing(run, damaged, *options):
    mv.concealer("crash")(lambda plane, lost: os._exit(1))
    shutil.copy(damaged, "a.ts"), shutil.copy(damaged, "b.ts")
    result = run("repair", "a.ts", "b.ts", "--masks", "masks", "-c", "crash", *options)
    assert sorted(path.name for path in Path().rglob("*")) == ["a.ts", "b.ts", "masks"]
    return result.err


def test_a_process_that_dies_leaves_no_partial_file(run, damaged):
    assert dying_while_writing(run, damaged, "--jobs", 2).count("its process crashed") == 2


def test_a_cluster_worker_that_dies_leaves_no_partial_file(run, damaged):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **ON_THIS_MACHINE) as cluster,
    ):
        assert "died" in dying_while_writing(run, damaged, "--scheduler", cluster.scheduler_address)


def test_a_cluster_matches_although_a_worker_is_killed(run, clip, damaged, local, tmp_path):
    with LocalCluster(n_workers=2, threads_per_worker=1, **ON_THIS_MACHINE) as cluster:
        address, victim = cluster.scheduler_address, cluster.workers[0].pid

        def kill(done, total):
            if done == 3:
                os.kill(victim, signal.SIGKILL)

        assert figures(mv.compare([clip], *ARGUMENTS, scheduler=address, progress=kill)) == local
        assert cluster.workers[0].pid != victim

        shutil.copy(damaged, "a.ts")
        assert run("scan", "a.ts", clip, "--scheduler", address).status == 1
        assert (
            run("repair", "a.ts", clip, "-o", "out", "-c", "darken", "--scheduler", address).status
            == 0
        )
    assert streams.read(tmp_path / "out" / "a.ts")[4][0][32:64].mean() == pytest.approx(64, abs=2)
