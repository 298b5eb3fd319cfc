from itertools import islice

import cv2
import numpy as np
import pytest

import muse_video as mv
from tests import streams
from tests.streams import psnr, scene, without_pictures, without_slices, write, x264


@pytest.mark.parametrize("loss", ["udp:rate=2%", "packets:slices=6"])
def test_auto_is_well_ahead_of_ffmpeg(project, tmp_path, loss):
    frames = islice(mv.frames(project / "sample_clips" / "bunny.mp4"), 40)
    halved = [[cv2.pyrDown(plane) for plane in frame.planes] for frame in frames]
    clean = write(tmp_path / "a.ts", halved, x264("bframes=3"))
    cases = mv.compare([clean], ["auto"], [loss], seeds=[0, 1]).cases
    ours, theirs = (np.mean([case.summary.psnr_y for case in cases[n::2]]) for n in (0, 1))
    assert ours > theirs + 2.5


@pytest.mark.parametrize("spec", ["auto:lookahead=0", "auto:lookahead=0,fast=true"])
def test_a_missing_picture_follows_the_motion_in_every_plane(tmp_path, spec):
    path = write(tmp_path / "a.ts", edit=without_pictures(5))
    moved, frozen = (list(mv.frames(path, name))[5] for name in (spec, "copy"))
    for ours, copied, true in zip(moved.planes, frozen.planes, scene()[5], strict=True):
        assert psnr(ours, true) > psnr(copied, true) + 4


def test_a_half_lost_picture_at_a_cut_does_not_show_the_old_scene(tmp_path):
    frames = scene(6) + scene(5, seed=10)
    edit = without_slices("h264", {6: [2, 3]})
    path = write(tmp_path / "a.ts", frames, x264("bframes=0:slices=4"), edit)
    filled = list(mv.frames(path))[6].planes[0][96:].astype(float)
    assert np.abs(np.diff(filled)).mean() < 0.2 * np.abs(np.diff(frames[5][0][96:] * 1.0)).mean()


@pytest.mark.parametrize(
    "codec", [x264("bframes=0:slices=8"), streams.mpeg2()], ids=["closed", "open"]
)
def test_the_next_keyframe_corrects_the_frames_before_it(tmp_path, codec):
    edit = without_slices("mpeg2" if codec[0] == "mpeg2video" else "h264", {0: [3, 4, 5]})
    path = write(tmp_path / "a.ts", codec=codec, edit=edit)
    revised, unrevised = (list(mv.frames(path, spec)) for spec in ("auto", "auto:lookahead=0"))
    assert psnr(revised[:12], scene(12)) > psnr(unrevised[:12], scene(12)) + 4
    assert psnr(revised[12:], unrevised[12:]) > 100
    received = ~revised[0].lost
    assert np.array_equal(revised[0].planes[0][received], unrevised[0].planes[0][received])


def lit_from_the_side(frames, contrast):
    light = np.linspace(0, 150, streams.WIDTH)
    return [((luma * contrast + light).astype(np.uint8), u, v) for luma, u, v in frames]


@pytest.mark.parametrize("lost", [[1], [0, 1, 2, 3]], ids=["slice", "picture"])
@pytest.mark.parametrize("kind", ["unlike", "lit alike", "flatter"])
def test_a_keyframe_of_another_scene_corrects_nothing(tmp_path, kind, lost):
    before, after = scene(12), scene(4, seed=10)
    if kind != "unlike":
        before = lit_from_the_side(before, 0.1 if kind == "flatter" else 0.4)
        after = lit_from_the_side(after, 0.4)
    edit = without_slices("h264", {4: lost})
    path = write(tmp_path / "a.ts", before + after, x264("bframes=0:slices=4"), edit)
    assert psnr(list(mv.frames(path)), list(mv.frames(path, "auto:lookahead=0"))) > 100


def test_a_window_that_opens_at_a_keyframe_does_not_show_before_it(tmp_path):
    frames = scene(16, speed=0)
    for luma, _, _ in frames[12:]:
        luma[48:96, 32:96] = 235
    repaired = list(mv.frames(write(tmp_path / "a.ts", frames, edit=without_pictures(4))))
    assert psnr(repaired[:12], frames[:12]) > 35


def test_black_bars_are_not_dragged_into_the_picture(tmp_path):
    frames = scene(10, speed=6)
    for luma, _, _ in frames:
        luma[:, :20] = luma[:, -20:] = 16
        luma[:, 20:-20] = luma[:, 20:-20] // 2 + 100
    rebuilt = list(mv.frames(write(tmp_path / "a.ts", frames, edit=without_pictures(5))))[5]
    assert rebuilt.planes[0][:, 22:-22].min() > 90
    assert rebuilt.planes[0][:, -20:].max() < 24


def test_a_large_picture_keeps_its_detail(tmp_path):
    ground = streams.texture(shape=(760, 1320))
    grey = np.full((360, 640), 128, np.uint8)
    frames = [(ground[n : n + 720, 3 * n : 3 * n + 1280], grey, grey) for n in range(6)]
    codec = "libx264", {"crf": "12", "preset": "ultrafast", "g": "4"}
    repaired = list(mv.frames(write(tmp_path / "a.ts", frames, codec, without_pictures(2))))
    assert psnr(repaired[2:4], frames[2:4]) > 36


def test_a_jolt_of_the_camera_is_followed_far_into_a_hole(tmp_path):
    ground, grey = streams.texture(), np.full((128, 128), 128, np.uint8)
    lumas = [ground[20 + 5 * (n == 4) :, 2 * n :][:256, :256].copy() for n in range(5)]
    for luma in lumas:
        luma[:, 128:] = 128  # half of the boundary shows no motion at all
    frames = [(luma, grey, grey) for luma in lumas]
    edit = without_slices("h264", {4: [1, 2, 3]})
    path = write(tmp_path / "a.ts", frames, x264("bframes=0:slices=4"), edit)
    far = np.s_[160:240, 8:112]
    assert psnr(list(mv.frames(path))[4].planes[0][far], lumas[4][far]) > 36
