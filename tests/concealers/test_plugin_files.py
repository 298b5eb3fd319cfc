"""Plugins of several files, and what their authors are told."""

import os
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from distributed import LocalCluster

import muse_video as mv
from muse_video.concealers.plugins import importing
from muse_video.concealers.plugins.shipping import Task
from muse_video.support.jobs import run_all
from muse_video.support.workers import Processes

IMAGE, LOST = np.zeros((4, 4), np.uint8), np.eye(4)
PLUGIN = """from pathlib import Path
import muse_video as mv
{imports}

@mv.concealer("{name}")
def fill(plane, lost, *, weights: Path | None = None):
    {late}
    return plane * 0 + model.level() + (int(weights.read_text()) if weights else 0)
"""


def write(folder, name, level, imports="import model", late="", file="net.py"):
    (folder := Path(folder)).mkdir(exist_ok=True)
    (folder / "model.py").write_text(f"def level():\n    return {level}\n")
    (folder / file).write_text(PLUGIN.format(name=name, imports=imports, late=late))
    return folder / file


def level(spec):
    return int(mv.conceal(IMAGE, LOST, spec)[0, 0])


def test_each_plugin_imports_the_modules_beside_itself():
    mv.load_plugins(write("a", "a", 1))
    mv.load_plugins(write("b", "b", 2))
    mv.load_plugins(write("c", "c", 3, imports="", late="import model").parent)
    assert [level(name) for name in "cabc"] == [3, 1, 2, 3]


@pytest.mark.parametrize(
    ("folder", "imports", "file"),
    [
        ("my-net", "from . import model", "__init__.py"),
        ("my_net", "from my_net import model", "__init__.py"),
        ("json", "from . import model", "net.py"),
    ],
)
def test_a_plugin_can_be_a_package(folder, imports, file):
    write(folder, "net", 7, imports, file=file)
    Path(folder, "__init__.py").touch()
    mv.load_plugins(folder)
    assert level("net") == 7


def test_a_cluster_follows_changed_helpers_and_finds_relative_paths():
    Path("elsewhere").mkdir(), Path("w.txt").write_text("5")
    here = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    os.chdir("elsewhere")
    with LocalCluster(n_workers=1, threads_per_worker=1, **here) as cluster:
        os.chdir("..")
        for value in (1, 20):
            importing.loads.clear()
            mv.load_plugins(write("a", "net", value, imports="", late="import model"))
            task = Task(lambda: mv.conceal(IMAGE, LOST, "net:weights=w.txt")[0, 0], "net")
            assert list(run_all([task], scheduler=cluster.scheduler_address)) == [(0, value + 5)]


def test_a_worker_without_the_files_gets_the_code():
    mv.load_plugins(write("a", "net", 9))
    parcel = cloudpickle.dumps(Task(lambda: mv.conceal(IMAGE, LOST, "net")[0, 0], "net"))
    Path("a").rename("gone")
    with Processes(1) as workers:
        assert workers.submit(lambda: cloudpickle.loads(parcel)()).result() == 9


def test_an_exception_names_its_line_and_debug_shows_the_traceback(run, clip):
    plugin = write("a", "net", "1 / 0")
    place = f"{plugin.resolve().with_name('model.py')}, line 2"
    arguments = clip, "--plugin", plugin, "-c", "net", "--loss", "isolated"
    run("repair", *arguments, "-o", "out.y4m").refused("ZeroDivisionError", place)
    quiet, debugged = (run("compare", *arguments, *more) for more in ([], ["--debug"]))
    assert place in quiet.out
    assert "Traceback" not in quiet.err
    assert "return 1 / 0" in debugged.err


def test_a_class_without_a_name_is_told_so(run):
    code = "import muse_video as mv\nclass Base(mv.Concealer):\n  def conceal(s, f, n): pass\n"
    Path("p.py").write_text(code + "class Named(Base): name = 'named'\nclass Mine(Named): pass")
    (warning,) = run("list", "--plugin", "p.py").err.splitlines()
    assert "class Mine in" in warning
    assert "has no name" in warning
