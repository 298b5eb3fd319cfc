import ast
import re
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import muse_video

ROOT = Path(muse_video.__file__).parent
# Each part may import itself and the parts before it.
ORDER = """errors display frame support report findings verdict extrapolation motion concealers
packet inputs codecs timing decoding detection recovery repairing audio merging outputs loss
pipeline testing api evaluation cli __main__ __init__""".split()  # noqa: SIM905
WITHOUT_PYAV = set(ORDER[: ORDER.index("packet")]) - {"support"}
WITH_CTYPES = {
    "support.libav",
    "decoding.tap",
    "codecs.hevc.decoder_frame",
    "decoding.side_data",
}
CODEC_NAME = re.compile(
    r"(lib)?([hx]\.?26[3-6]|hevc|avc1?|vvc|mpeg-?[124](video)?|mjpeg|vp[89]|vpx(-vp9)?|av1|ffv1)",
    re.IGNORECASE,
)
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")
}


def part_of(module):
    return module.partition(".")[0]


@cache
def nodes(module):
    return list(ast.walk(ast.parse(MODULES[module].read_text())))


def imports(module):
    """Yield the full name of all that it imports, in functions too."""
    for node in nodes(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(module):
    for name in imports(module):
        if name.startswith("muse_video."):
            inside = name.removeprefix("muse_video.")
            parent = inside.rpartition(".")[0]
            candidates = inside, f"{inside}.__init__", parent, f"{parent}.__init__"
            yield next((each for each in candidates if each in MODULES), "__init__")


def importers(package):
    return {module for module in MODULES if package in map(part_of, imports(module))}


@pytest.mark.parametrize("part", ORDER)
def test_imports_point_one_way(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    for module in (module for module in MODULES if part_of(module) == part):
        assert not [other for other in own_imports(module) if part_of(other) not in allowed], module


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter({module: set(own_imports(module)) for module in MODULES}).prepare()


def test_every_part_has_a_place():
    assert set(map(part_of, MODULES)) == set(ORDER)


def test_the_parts_that_work_on_arrays_do_without_pyav():
    assert not WITHOUT_PYAV.intersection(map(part_of, importers("av")))


def test_ctypes_stays_in_its_modules():
    assert importers("ctypes") == WITH_CTYPES


def test_only_codecs_and_outputs_name_a_codec():
    naming = {
        part_of(module)
        for module in MODULES
        for node in nodes(module)
        if isinstance(node, ast.Constant) and CODEC_NAME.fullmatch(str(node.value))
    }
    assert naming == {"codecs", "outputs"}


def test_the_public_names():
    public = """Comparison Concealer Frame Gap InputOptions MuseVideoError Neighbour PluginError
    Report SoundGap clip_concealer compare conceal concealer damage frames load_plugins
    repair scan"""
    assert all(callable(getattr(muse_video, name)) for name in public.split())
    assert muse_video.__all__ == public.split()


@pytest.mark.parametrize(
    ("command", "status", "words", "unwanted"),
    [("--help", 0, "Usage:", "numpy"), ("scan", 1, "24 frames, 1 damaged", "numba")],
)
def test_heavy_modules_are_imported_only_when_needed(damaged, command, status, words, unwanted):
    code = "import sys, muse_video.cli; status = muse_video.cli.run(sys.argv[1:])\n"
    code += f"print(status, {unwanted!r} in sys.modules)"
    line = [sys.executable, "-c", code, command, damaged]
    result = subprocess.run(line, cwd=ROOT.parent, capture_output=True, text=True, check=True)
    assert words in result.stdout
    assert result.stdout.splitlines()[-1] == f"{status} False"
