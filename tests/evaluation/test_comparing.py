import csv
import os
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import muse_video as mv
from muse_video.evaluation import sweeps
from tests import streams

LOSS = "slices:rate=20%"


def test_psnr_and_ssim_match_scikit_image(clip):
    (case,) = mv.compare([clip], ["copy"], [LOSS], seeds=[0]).cases
    truth, frames = streams.read(clip), list(mv.frames(clip, "copy", loss=LOSS))

    def psnr(pick):
        pairs = [(pick(f, t), pick(f, f.planes)) for f, t in zip(frames, truth, strict=True)]
        return pytest.approx(
            peak_signal_noise_ratio(*map(np.concatenate, zip(*pairs, strict=True))), abs=1e-3
        )

    assert case.summary.psnr_y == psnr(lambda f, planes: planes[0])
    assert case.summary.psnr_c == psnr(lambda f, planes: np.concatenate(planes[1:]))
    assert case.summary.lost_psnr_y == psnr(lambda f, planes: planes[0][f.lost])
    assert case.summary.lost_psnr_c == psnr(
        lambda f, p: np.append(*(c[f.lost_in(1)] for c in p[1:]))
    )
    settings = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    for scores, frame, true in zip(case.frames, frames, truth, strict=True):
        expected = structural_similarity(true[0], frame.planes[0], **settings)
        assert scores.ssim == pytest.approx(expected, abs=1e-4)
        assert (scores.psnr_y == 100) == (not frame.lost.any())


def test_vmaf_ranks_holes_below_a_repair(clip):
    holes, repaired = mv.compare([clip], ["none", "dmve"], [LOSS], seeds=[0], vmaf=True).cases
    assert holes.summary.vmaf + 5 < repaired.summary.vmaf <= 100


def test_dropped_frames_are_aligned_and_ffmpeg_is_added(tmp_path):
    clip = streams.write(tmp_path / "a.ts")
    (tmp_path / "trace.txt").write_text("001" + "0" * 30)
    ours, theirs = mv.compare([clip], ["auto"], ["pictures:trace=trace.txt"]).cases
    assert theirs.concealer == "ffmpeg"
    for case in (ours, theirs):
        assert [frame.psnr_y == 100 for frame in case.frames] == [True] * 3 + [False] * 9 + [
            True
        ] * 12
        assert [frame.lost for frame in case.frames].index(1) == 3


def test_the_command_writes_every_output_and_marks_failures(run, clip, tmp_path):
    mv.concealer("broken")(lambda plane, lost: 1 / 0)
    shutil.copy(clip, "=cmd.mp4")
    arguments = "-c", "broken", "-c", "copy", "-c", "dmve", "--loss", LOSS, "--side-by-side"
    status, out, _ = run("compare", "=cmd.mp4", "absent.mp4", *arguments, "-o", "out")

    assert status == 0
    ranking = [line.split()[:2] for line in out.splitlines()[2:5]]
    assert ranking == [["1", "dmve"], ["2", "copy"], ["broken", "failed"]]
    assert "ZeroDivisionError" in out
    assert "no such file" in out
    rows = list(csv.DictReader((tmp_path / "out" / "frames.csv").read_text().splitlines()))
    assert sum(row["clip"] == "'=cmd.mp4" and not row["error"] for row in rows) == 2 * 2 * 12
    comparison = mv.Comparison.load("out/results.json")
    comparison.save("again.json")
    assert comparison.settings["seeds"] == [0, 1]
    assert Path("again.json").read_text() == Path("out/results.json").read_text()
    assert np.shape([planes[0] for planes in streams.read("out/side-by-side-1.mp4")]) == (
        12,
        308,
        352,
    )


def test_an_interrupted_run_resumes_unless_the_clip_changed(clip):
    shutil.copy(clip, "clip.mp4")

    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    def steps():
        done = []
        mv.compare(
            ["clip.mp4"], ["copy"], [LOSS], output="out", progress=lambda n, _: done.append(n)
        )
        return done

    with pytest.raises(KeyboardInterrupt):
        mv.compare(["clip.mp4"], ["copy"], [LOSS], output="out", progress=interrupt)
    assert steps() == [2]
    os.utime("clip.mp4", (0, 0))
    assert steps() == [1, 2]


def test_a_folder_of_other_files_is_not_overwritten(run, clip, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    run("compare", clip, "-o", ".").refused("index.html")


def test_a_damaged_file_is_compared_without_scores(damaged):
    cases = mv.compare([damaged], ["copy"]).cases
    assert [(c.concealer, c.loss, c.summary.psnr_y) for c in cases] == [
        ("copy", "none", None),
        ("ffmpeg", "none", None),
    ]


def test_sweeps_give_curves_and_the_papers_table(run, clip):
    cv2.imwrite("still.png", np.dstack([streams.texture()[:128, :128]] * 3))
    swept = [word for name in ("fse", "muse") for word in ("-c", f"{name}:iterations=2/10/40/160")]
    out = run("compare", "still.png", *swept, "--pixel-format", "gray", "-o", "out").out
    fse, muse = (line.split() for line in out.splitlines() if line.startswith("  still.png"))
    assert float(muse[5]) == pytest.approx(float(fse[3]) / float(muse[3]), rel=0.05)

    (sweep,) = sweeps.of_losses(mv.compare([clip], ["copy"], ["random:rate=2%/20%"]))
    low, high = sweep.curves["copy"]
    assert (low.value, high.value) == (0.02, 0.2)
    assert low.psnr > high.psnr + 5


def test_saturation_is_interpolated():
    curve = [sweeps.Point(10, 20, 1), sweeps.Point(20, 21, 2), sweeps.Point(40, 20.9, 4)]
    assert sweeps.saturation(curve) == (17.5, 20.75, 1.75)
