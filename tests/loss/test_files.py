"""Masks and traces, as people save them."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse_video as mv
from muse_video.loss.npy import ArrayMasks
from muse_video.loss.text import Positions, read_trace
from tests import streams

BLOCKS = np.random.default_rng(0).random((12, 8, 11)) < 0.1
SAMPLES = BLOCKS.repeat(16, 1).repeat(16, 2)
STYLES = {
    "plain": lambda text: text.encode(),
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons and capitals": lambda text: text.replace(",", ";").upper().encode(),
    "title and blank lines": lambda text: ("My losses\n\n" + text.replace("\n", "\n\n")).encode(),
}


def read_back(clip, mask):
    return np.array([frame.lost for frame in mv.frames(clip, "none", mask=mask)])


@pytest.mark.parametrize("masks", [BLOCKS, SAMPLES], ids=["macroblocks", "samples"])
def test_arrays_and_images(clip, tmp_path, masks):
    np.save("stack.npy", masks), np.savez_compressed("each.npz", *masks)
    np.save("columns.npy", np.asfortranarray(masks))
    (tmp_path / "folder").mkdir()
    for number, mask in enumerate(masks, 1):
        cv2.imwrite(f"folder/{number}.png", mask.astype(np.uint8))
    for path in ("stack.npy", "each.npz", "columns.npy", "folder"):
        assert np.array_equal(read_back(clip, path), SAMPLES), path
    assert (read_back(clip, "folder/1.png") == SAMPLES[0]).all()


def test_a_mask_video(clip):
    grey = np.full((64, 88), 128, np.uint8)
    streams.write("mask.mp4", [(16 + 219 * mask.astype(np.uint8), grey, grey) for mask in SAMPLES])
    assert np.array_equal(read_back(clip, "mask.mp4"), SAMPLES)


@pytest.mark.parametrize("style", STYLES)
def test_tables(clip, tmp_path, style):
    rows = "".join(f"{frame},{x},{y}\n" for frame, y, x in np.argwhere(BLOCKS))
    (tmp_path / "mask.csv").write_bytes(STYLES[style]("frame,mb_x,mb_y\n" + rows))
    assert np.array_equal(read_back(clip, "mask.csv"), SAMPLES)
    (tmp_path / "trace.csv").write_bytes(STYLES[style]("packet,lost\n7,0\n8,1\n9,1\n"))
    assert read_trace(tmp_path / "trace.csv").tolist() == [False, True, True]


def test_written_masks_read_back(run, damaged):
    assert run("scan", damaged, "--masks", "masks").status == 1
    intact = streams.write("intact.ts")
    assert np.array_equal(read_back(intact, "masks"), [frame.lost for frame in mv.frames(damaged)])


def test_a_mask_that_does_not_fit_is_refused_with_both_figures(run, clip, tmp_path):
    np.save("small.npy", np.ones((30, 40))), np.save("short.npy", BLOCKS[:5])
    np.save("pickled.npy", np.array([[print]], object))
    (tmp_path / "error.csv").write_text("frame,mb  # a comment\n#N/A,3")
    (tmp_path / "outside.csv").write_text("0,11,0")
    for mask, words in {
        "small.npy": ("40x30", "176x128"),
        "short.npy": ("5 masks", "12 frames"),
        "pickled.npy": ("pickles are never loaded",),
        "error.csv": ("line 2", "#N/A"),
        "outside.csv": ("line 1", "11x8"),
    }.items():
        run("repair", clip, "-o", "out.mp4", "--mask", mask).refused(*words)
    assert not (tmp_path / "out.mp4").exists()


TEXT = st.lists(st.sampled_from([*'01259,;\t\n "#.-\0é', "frame", "mb", "lost"])).map("".join)


@given(st.binary() | TEXT.map(str.encode))
def test_any_text_is_read_or_refused_in_one_line(tmp_path, data):
    (path := tmp_path / "any.csv").write_bytes(data)
    for read in (read_trace, lambda path: Positions(path).blocks(0, (64, 64))):
        try:
            assert read(path).dtype == bool
        except mv.MuseVideoError as error:
            assert "any.csv" in str(error)


@given(st.integers(0, 200), st.binary(max_size=6))
def test_any_array_file_is_read_or_refused(tmp_path, at, noise):
    np.save(path := tmp_path / "any.npy", BLOCKS)
    path.write_bytes(path.read_bytes()[:at] + noise + path.read_bytes()[at + 3 :])
    try:
        assert all(mask.ndim == 2 for mask in ArrayMasks(path))
    except mv.MuseVideoError as error:
        assert "any.npy" in str(error)


@pytest.mark.parametrize("axis", [0, 1, 3])
def test_axes_of_length_one_are_dropped(clip, axis):
    np.save("stack.npy", stack := np.expand_dims(SAMPLES, axis))
    assert np.array_equal(read_back(clip, "stack.npy"), SAMPLES)
    assert np.array_equal(read_back(clip, stack.astype(np.float32)), SAMPLES)
    assert (read_back(clip, np.expand_dims(SAMPLES[0], 2 * bool(axis))) == SAMPLES[0]).all()


@pytest.mark.parametrize(
    ("ground", "shape", "stray"),
    [
        ((0, 0, 0, 255), (255, 255, 255, 255), 254),
        ((0, 0, 0, 255), (255, 255, 255, 255), 0),
        ((255, 255, 255, 0), (0, 0, 0, 100), 0),
    ],
)
def test_transparency_counts_only_as_a_ground(clip, ground, shape, stray):
    image = np.where(SAMPLES[0][..., None], shape, ground).astype(np.uint8)
    image[0, 0, 3] = stray
    cv2.imwrite("mask.png", image)
    assert (read_back(clip, "mask.png") == SAMPLES[0]).all()


def test_a_mask_of_most_of_the_picture_gets_a_warning_and_can_be_inverted(run, clip):
    np.save("kept.npy", np.arange(128)[:, None] * np.ones(176) >= 32)
    arguments = "repair", clip, "-y", "-o", "out.y4m", "-c", "none", "--mask", "kept.npy"
    warning, summary = run(*arguments).err.splitlines()
    assert "75%" in warning
    assert "--invert-mask" in warning
    assert "the mask covers 75%" in summary
    (summary,) = run(*arguments, "--invert-mask").err.splitlines()
    assert "the mask covers 25%" in summary
