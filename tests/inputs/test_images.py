"""Stills, folders of frames, and raw video."""

from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps

import muse_video as mv
from muse_video.inputs.options import InputOptions, raw_video_options
from tests import streams

PHOTO = np.dstack([streams.texture(seed)[:48, :80] for seed in range(3)])
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def shown(path):
    return np.array(ImageOps.exif_transpose(Image.open(path)).convert("RGB"))


def frames_in(folder, names):
    Path(folder).mkdir(parents=True)
    images = [np.roll(PHOTO, 3 * index, axis=1) for index in range(len(names))]
    for name, image in zip(names, images, strict=True):
        Image.fromarray(image).save(Path(folder, name))
    return images


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(("name", "options"), [("a.jpg", {"subsampling": 1}), ("a.png", {})])
def test_a_mask_lies_on_the_photo_as_it_is_shown(name, options, orientation):
    (exif := Image.Exif())[0x0112] = orientation
    Image.fromarray(PHOTO).save(name, exif=exif, icc_profile=PROFILE, **options)
    lost = np.zeros(shown(name).shape[:2], bool)
    lost[:8, :16] = True
    mv.repair(name, "out.png", "none", mask=lost)
    assert streams.psnr(shown("out.png")[~lost], shown(name)[~lost]) > 34
    assert np.abs(shown("out.png")[:6, :14] - 128.0).max() < 3
    assert Image.open("out.png").info["icc_profile"] == PROFILE


@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("target", ["b.jpg", "b.png", "b.tif"])
def test_levels_and_the_icc_profile_are_kept(source, target):
    Image.fromarray(PHOTO).save(source, icc_profile=PROFILE)
    assert not mv.repair(source, target).notes
    assert Image.open(target).info["icc_profile"] == PROFILE
    assert np.abs((shown(target).astype(int) - shown(source)).mean(axis=(0, 1))).max() < 1.5


@pytest.mark.parametrize(
    ("matrix", "code", "range_"), [("ITU709", 1, 1), ("ITU601", 6, 2), ("ITU601", 2, 1)]
)
@pytest.mark.parametrize("layout", ["yuv444p", "yuv444p10le"])
def test_rgb_follows_the_matrix_and_the_range(matrix, code, range_, layout):
    frame = av.VideoFrame.from_ndarray(PHOTO, "rgb24")
    frame = frame.reformat(format=layout, dst_colorspace=matrix, dst_color_range=range_)
    with av.open("a.mkv", "w") as output:
        stream = output.add_stream("ffv1", 25, width=80, height=48, pix_fmt=layout)
        stream.codec_context.colorspace, stream.codec_context.color_range = code, range_
        output.mux(stream.encode(frame) + stream.encode(None))
    assert np.abs(next(mv.frames("a.mkv")).rgb().astype(int) - PHOTO).max() <= 2


def test_a_rotated_video_is_upright_for_users_and_plugins():
    path = Path(streams.write("a.mp4", streams.scene(2)))
    stored = next(mv.frames(path)).rgb()
    upright, clockwise = (
        np.array([*matrix, 0, 0, 0, 1 << 14], ">i4") * (1 << 16)
        for matrix in ([1, 0, 0, 0, 1], [0, 1, 0, -1, 0])
    )
    before, _, after = path.read_bytes().rpartition(upright.astype(">i4").tobytes())
    path.write_bytes(before + clockwise.astype(">i4").tobytes() + after)
    assert np.array_equal(next(mv.frames(path)).rgb(), np.rot90(stored, -1))

    mv.clip_concealer("corner")(lambda frames, lost: 255 * lost[..., None].repeat(3, axis=3))
    lost = np.zeros((176, 128), bool)
    lost[:16, :32] = True
    assert (next(mv.frames(path, "corner", mask=lost)).rgb()[lost] == 255).all()


@pytest.mark.parametrize(
    ("name", "layout", "rate"),
    [
        ("a_16x16_yuv420p10le", "yuv420p10le", "25"),
        ("A_16x16_60fps_10bit_422", "yuv422p10le", "60"),
        ("a_16x16_444", "yuv444p", "25"),
        ("take_444_16x16_30", "yuv420p", "30"),
        ("grayling_16x16", "yuv420p", "25"),
    ],
)
def test_a_raw_files_name_gives_its_layout(name, layout, rate):
    (path := Path(f"{name}.yuv")).write_bytes(bytes(16 * 16 * 12))
    found = raw_video_options(path, InputOptions())
    assert (found["pixel_format"], found["framerate"]) == (layout, rate)


@given(st.lists(st.sampled_from([*"_-.x0p", "16x16", "yuv", "420", "444", "10", "bit", "gray"])))
def test_any_raw_name_is_read_or_refused(words):
    (path := Path(f"a{''.join(words[:20])}.yuv")).write_bytes(bytes(16 * 16 * 12))
    try:
        assert av.VideoFormat(raw_video_options(path, InputOptions())["pixel_format"])
    except mv.MuseVideoError as error:
        assert "\n" not in str(error)


def test_a_temporal_concealer_says_that_it_falls_back_on_a_still(run):
    Image.fromarray(PHOTO).save("a.png")
    arguments = "repair", "a.png", "-y", "--loss", "isolated", "-c"
    assert "falls back on bilinear" in run(*arguments, "dmve").err
    assert "warning" not in run(*arguments, "bilinear").err


def test_a_folder_is_a_clip_only_with_arguments(run):
    names = ["f8.png", "f9.png", "f10.png"]
    images = frames_in("100%d", names)
    np.save("mask.npy", np.arange(3)[:, None, None] * np.ones((48, 80)) == 1)
    result = run("repair", "100%d", "--sequence", "--mask", "mask.npy", "-c", "copy")
    assert "100%d.repaired: 3 frames, the mask covers 33.3%" in result.err
    assert "warning" not in result.err
    assert np.array_equal(
        [shown(f"100%d.repaired/{n}") for n in names], np.take(images, [0, 0, 2], 0)
    )

    assert run("repair", "100%d", "--sequence", "--rate", "10", "-o", "a.mkv").status == 0
    assert [frame.time for frame in mv.frames("a.mkv")] == [0, 0.1, 0.2]
    assert run("repair", "a.mkv", "--sequence", "-o", "back").status == 0
    assert sorted(path.name for path in Path("back").iterdir())[-1] == "000002.png"
    assert run("repair", "100%d", "-o", "each").err.count("1 frame,") == 3


def test_a_frame_that_cannot_be_decoded_is_found():
    frames_in("a", ["0.png", "1.png", "2.png", "3.png"])
    Path("a/2.png").write_bytes(b"")
    assert [bool(frame.cause) for frame in mv.scan("a", sequence=True).frames] == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("names", "output", "words"),
    [
        (["1.png", "2.jpg"], "out", "mixes .jpg and .png"),
        (["1.png", "cover.png"], "out", "no number"),
        (["a1.png", "a2.png", "b1.png"], "out", "b1.png follows a2.png"),
        (["1.png"], "in/a", "input"),
        (["1.png"], "in", "input"),
        (["1.png"], "in/a/1.png", "input"),
        (["1.png"], "out.avi", "end its name in"),
        (["1.png"], "mine", "other things"),
    ],
)
def test_bad_folders_are_refused(run, names, output, words):
    frames_in("in/a", names), frames_in("mine", ["photo.jpg"])
    run("repair", "in/a", "--sequence", "-y", "-o", output).refused(words)
    assert sorted(path.name for path in Path("in/a").iterdir()) == names
    assert not Path("out").exists()


def test_skipped_numbers_get_a_warning():
    frames_in("a", ["0.png", "1.png", "3.png"])
    assert "from 1.png to 3.png" in mv.scan("a", sequence=True).notes[0]
