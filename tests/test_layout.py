import ast
import subprocess
import sys
from pathlib import Path

import pytest

import muse_video

ROOT = Path(muse_video.__file__).parent
# Each part may import itself and the parts before it.
ORDER = """errors frame streams files documents specs report samples extrapolation motion concealers
media decoding loss pipeline jobs testing api evaluation cli __main__ __init__""".split()  # noqa: SIM905
WITHOUT_PYAV = ORDER[: ORDER.index("media")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", ORDER)
def test_imports_point_one_way(part):
    paths = list((ROOT / part).rglob("*.py")) or [ROOT / f"{part}.py"]
    for path in paths:
        for package, *inside in imports(path):
            if package == "muse_video" and inside:
                assert ORDER.index(inside[0]) <= ORDER.index(part), path
            assert package != "av" or part not in WITHOUT_PYAV, path
            assert package != "ctypes" or path.name == "tap.py", path


def test_every_part_has_a_place():
    assert {
        path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")
    } == set(ORDER)


def test_the_public_names():
    public = """Comparison Concealer Frame InputOptions MuseVideoError Neighbour PluginError Report
    compare conceal concealer damage frames load_plugins repair scan"""
    assert all(callable(getattr(muse_video, name)) for name in public.split())
    assert muse_video.__all__ == public.split()


@pytest.mark.parametrize(("command", "unwanted"), [("--help", "numpy"), ("scan", "numba")])
def test_heavy_modules_are_imported_only_when_needed(damaged, command, unwanted):
    code = "import sys, muse_video.cli; muse_video.cli.run(sys.argv[1:])\n"
    code += f"sys.exit({unwanted!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, command, damaged]).returncode == 0
