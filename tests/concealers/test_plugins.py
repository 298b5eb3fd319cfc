import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import muse_video as mv
from muse_video.testing import check_concealer
from tests import streams

IMAGE = streams.texture()[:48, :48]
LOST = np.pad(np.ones((16, 16), bool), 16)
FLAT = '''
import muse_video as mv

@mv.concealer("{name}")
def flat(plane, lost, *, level: int = 7):
    """Fill with one level.

    Options:
        level: The value to use.
    """
    return plane * 0 + level
'''


def plugin(folder, name="flat", file=None):
    path = folder / (file or f"{name}.py")
    path.write_text(FLAT.format(name=name))
    return path


def command(*words, **environment):
    arguments = [sys.executable, "-m", "muse_video", *map(str, words)]
    return subprocess.run(arguments, env=os.environ | environment, capture_output=True, text=True)


def test_a_function_changes_only_lost_samples_and_never_sees_them():
    seen = []

    @mv.concealer("spy")
    def spy(plane, lost, *, level: int = 0):
        seen.append(plane[lost].copy())
        plane[...], lost[...] = level, True
        return plane

    filled = mv.conceal(IMAGE, LOST, "spy:level=9")
    np.testing.assert_array_equal(filled, np.where(LOST, 9, IMAGE))
    assert (seen[0] == 128).all()


def test_a_class_gets_neighbours_on_both_sides_with_their_own_loss_hidden(clip):
    seen = {}

    class Spy(mv.Concealer):
        name, past, future = "spy", 2, 1

        def conceal(self, frame, neighbours):
            seen[frame.index] = neighbours
            return [plane * 0 for plane in frame.planes]

    list(mv.frames(clip, "spy", loss="isolated"))
    assert [n.distance for n in seen[0]] == [1]
    assert [(n.distance, n.concealed) for n in seen[5]] == [(-1, True), (1, False), (-2, True)]
    future = seen[5][1].frame
    assert set(future.planes[0][future.lost]) == {128}


def test_a_plugin_cannot_spoil_the_decoders_pictures(damaged):
    class Vandal(mv.Concealer):
        name, past, lookahead = "vandal", 3, 30

        def conceal(self, frame, neighbours):
            result = [plane.copy() for plane in neighbours[0].frame.planes]
            for other in (frame, *(n.frame for n in neighbours)):
                other.planes[0][...] = 0
            return result

        def revise(self, frames):
            with pytest.raises(ValueError, match="WRITEABLE"):
                frames[0].planes[0].flags.writeable = True
            return super().revise(frames)

    assert streams.psnr(list(mv.frames(damaged, "vandal")), list(mv.frames(damaged, "copy"))) > 100


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda plane, lost: 1 / 0, "ZeroDivisionError"),
        (lambda plane, lost: plane[1:], "shape"),
        (lambda plane, lost: plane * np.nan, "NaN"),
        (lambda plane, lost: None, "NoneType"),
        (lambda plane, lost: sys.exit(0), "SystemExit"),
    ],
)
def test_a_faulty_plugin_is_named_with_the_frame(run, damaged, tmp_path, body, words):
    mv.concealer("faulty")(body)
    run("repair", damaged, "-o", "out.mp4", "-c", "faulty").refused("'faulty'", "frame 4", words)
    assert not list(tmp_path.iterdir())


def test_the_contract_check_names_the_case():
    mv.concealer("random")(lambda plane, lost: np.random.default_rng().random(plane.shape) * 255)
    mv.concealer("bytes-only")(lambda plane, lost: plane.view(np.uint8))
    with pytest.raises(mv.PluginError, match="two results"):
        check_concealer("random")
    with pytest.raises(mv.PluginError, match="uint16"):
        check_concealer("bytes-only")


def test_a_wrong_signature_is_refused_at_registration():
    with pytest.raises(mv.PluginError, match=r"must take \(plane, lost\)"):
        mv.concealer("lonely")(lambda plane: plane)


def test_list_shows_options_and_origin_despite_a_broken_plugin(run, tmp_path):
    path = plugin(tmp_path)
    (tmp_path / "broken.py").write_text("import no_such_module")
    status, out, err = run("list", "--plugin", tmp_path)
    assert status == 0
    assert f"flat ({path}): Fill with one level." in out
    assert "level=7  int  The value to use." in out
    assert "udp (built-in, on the bitstream)" in out
    assert "broken.py failed to load" in err


def test_a_name_clash_names_both(run, tmp_path):
    files = [plugin(tmp_path, file=name) for name in ("a.py", "b.py")]
    run("list", "--plugin", tmp_path).refused(*map(str, files))
    run("list", "--plugin", plugin(tmp_path, "muse")).refused("built-in", "muse.py")


def test_the_environment_names_plugins_and_the_working_directory_does_not(tmp_path):
    (folder := tmp_path / "mine").mkdir()
    plugin(folder, "named")
    plugin(tmp_path, "stray")
    listed = command("list", MUSE_VIDEO_PLUGINS=str(folder)).stdout
    assert "named" in listed
    assert "stray" not in listed


def test_the_drop_in_example(run, project, clip):
    arguments = "-c", "pocs:iterations=5", "--loss", "isolated", "-o", "out.y4m"
    assert run("repair", clip, "--plugin", project / "plugins" / "pocs.py", *arguments).status == 0
    check_concealer("pocs")
    stripes = (
        np.tile(streams.texture()[0, :48], (48, 1)) // 2 + np.arange(48, dtype=np.uint8) % 8 * 9
    )
    pocs, bilinear = (
        streams.psnr(mv.conceal(stripes, LOST, c), stripes) for c in ("pocs", "bilinear")
    )
    assert pocs > bilinear + 3


def test_the_installable_example(project, clip, tmp_path):
    package = project / "plugins" / "global_motion"
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(build, cwd=package, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")

    arguments = "--loss", "slices:rate=20%", "-o", "out.y4m", "-c", "global-motion"
    assert command("repair", clip, *arguments, PYTHONPATH=str(site)).returncode == 0

    truth, copied = streams.read(clip), list(mv.frames(clip, "copy", loss="slices:rate=20%"))
    assert (
        streams.psnr(streams.read("out.y4m")[3:], truth[3:])
        > streams.psnr(copied[3:], truth[3:]) + 2
    )
    mv.load_plugins(package)
    check_concealer("global-motion")


def test_the_next_picture_can_be_previewed_from_two_drafts():
    levels = []

    class Trying(mv.Concealer):
        name = "trying"

        def conceal(self, frame, neighbours):
            for level in (40, 200, 120):
                ahead = frame.preview([np.full_like(plane, level) for plane in frame.planes])
                levels.append(ahead and ahead.frame.planes[0].mean())
            return frame.planes

    codec = streams.x264("bframes=0:ref=1")
    list(mv.frames(streams.write("a.ts", None, codec, streams.without_pictures(5)), "trying"))
    assert levels == [pytest.approx(40, abs=15), pytest.approx(200, abs=15), None]
