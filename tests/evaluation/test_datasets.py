"""Given masks, results from elsewhere, reuse, and the tables."""

import json
import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from scipy import stats

import muse_video as mv
from muse_video.evaluation import exports, gallery, ranking
from muse_video.evaluation.charts import palette_of
from muse_video.evaluation.results import Case, Scores
from muse_video.evaluation.tables import Table
from tests import streams

SHARES = {"bear": 1 / 16, "camel": 2 / 16}


@pytest.fixture
def davis():
    for number, name in enumerate(SHARES, 1):
        for kind in ("frames", "masks"):
            Path(kind, name).mkdir(parents=True)
        for index in range(3):
            image = [streams.texture(number + n)[:64, index : index + 64] for n in range(3)]
            mask = np.zeros((64, 64, 3), np.uint8)
            mask[16 : 16 + 16 * number, 16 * index : 16 * index + 16, 2] = 128
            cv2.imwrite(f"frames/{name}/{index:05d}.jpg", np.dstack(image))
            cv2.imwrite(f"masks/{name}/{index:05d}.png", mask)


def test_a_data_set_pairs_with_its_masks_and_with_results(run, davis):
    given = "frames", "--sequence", "--mask", "masks", "-c", "bilinear"
    assert run("repair", *given, "-o", "theirs").status == 0
    status, out, err = run("compare", *given, "-c", "none", "--result", "a|b_c=theirs", "-o", "out")
    assert status == 0
    assert "frames/camel: the mask covers 12.5%" in err
    cases = {
        (Path(c.clip).name, c.concealer): c for c in mv.Comparison.load("out/results.json").cases
    }
    for name, share in SHARES.items():
        ours, theirs = (cases[name, method].summary for method in ("bilinear", "a|b_c"))
        assert (theirs.lost, theirs.seconds) == (share, None)
        assert theirs.psnr_y == pytest.approx(ours.psnr_y, abs=0.3)  # RGB clips some colours
    assert re.search(r"3  none .* -\d+\.\d\d +-?\d+\.\d\d to -?\d+\.\d\d", out)
    assert r"| a\|b\_c |" in Path("out/table.md").read_text()
    assert r"& a\textbar{}b\_c &" in Path("out/table.tex").read_text()


def test_the_tables_come_after_the_masks_shares(run, davis, monkeypatch):
    monkeypatch.setattr("muse_video.cli.messages.say", print)
    out = run("compare", "frames", "--sequence", "--mask", "masks", "-c", "copy").out
    assert out.rindex("the mask covers") < out.index("PSNR")


def test_a_clip_without_a_partner_is_a_marked_row(davis):
    Path("masks/camel").rename("masks/cow")
    bear, camel = mv.compare("frames", ["copy"], mask="masks", sequence=True).cases
    assert (bear.error, camel.error) == (None, "masks holds nothing named camel")


def test_a_table_says_if_its_means_lack_a_clip(davis):
    def title():
        mv.compare("frames", ["copy"], mask="masks", sequence=True, output="out")
        return Path("out/table.md").read_text().splitlines()[0]

    assert title() == "### The given masks"
    Path("masks/camel/00002.png").unlink()
    assert "only 1 of 2 clips" in title()
    Path("masks/camel").rename("masks/cow")
    assert "only 1 of 2 clips" in title()


def test_a_result_is_scored_as_it_is_and_must_fit(clip):
    frames = streams.read(clip)
    streams.write("darker.mkv", [(y - 2, u, v) for y, u, v in frames], streams.LOSSLESS)
    streams.write("short.mkv", frames[:5], streams.LOSSLESS)
    streams.write("small.mkv", streams.scene(12, size=(64, 48)), streams.LOSSLESS)
    results = {name: f"{name}.mkv" for name in ("darker", "short", "small")}
    darker, short, small = mv.compare([clip], results=results).cases
    assert darker.summary.psnr_y == pytest.approx(20 * np.log10(255 / 2), abs=0.01)
    assert "has 5 frames, but the clip has 12" in short.error
    assert "is 64x48, but the clip is 176x128" in small.error


def test_a_result_may_be_the_one_video_in_a_clips_folder(clip):
    (folder := Path("theirs", Path(clip).stem)).mkdir(parents=True)
    streams.write(folder / "inpaint_out.mkv", streams.read(clip), streams.LOSSLESS)
    (case,) = mv.compare([clip], results={"net": "theirs"}).cases
    assert case.summary.psnr_y == 100
    streams.write(folder / "masked_in.mkv", streams.read(clip), streams.LOSSLESS)
    (case,) = mv.compare([clip], results={"net": "theirs"}).cases
    assert "several videos" in case.error


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--result", "a.mkv"], "NAME=PATH"),
        (["--result", "a=absent.mkv"], "no such file"),
        (["--result", "copy=."], "name of its own"),
        (["--result", "a=.", "--loss", "random:rate=1%/2%"], "one --loss"),
        (["--invert-mask"], "no mask"),
    ],
)
def test_bad_usage_gets_one_line(run, clip, arguments, words):
    run("compare", clip, *arguments).refused(words)


def test_a_plugins_cases_are_reused_only_to_resume(run, davis):
    weights, calls = Path("level.txt"), []

    @mv.concealer("net")
    def net(plane, lost, *, weights: Path = weights):
        return plane * 0 + int(weights.read_text()) + len(calls)

    def interrupt(done, total):
        raise KeyboardInterrupt

    def start():
        with pytest.raises(KeyboardInterrupt):
            arguments = {"sequence": True, "output": "out", "progress": interrupt}
            mv.compare("frames/bear", ["net"], ["isolated"], **arguments)

    def reused(*more):
        arguments = "frames/bear", "--sequence", "--loss", "isolated", "-o", "out"
        err = run("compare", *arguments, "-c", "net", "-c", "none", *more).err
        return re.findall(r"reused (\d) of 2", err)

    weights.write_text("1"), start()
    assert reused() == ["1"]  # the plugin's
    assert reused() == ["1"]  # only the other
    start(), weights.write_text("20")
    assert reused() == ["1"]
    assert reused("--fresh") == []


def test_plugins_run_unless_concealers_are_named(run, davis):
    Path("p.py").write_text("import muse_video\nmuse_video.concealer('mine')(lambda p, lost: p)")
    Path("empty.py").touch()
    arguments = "compare", "frames/bear/00000.jpg", "--mask", "masks/bear/00000.png", "--plugin"
    run(*arguments, "empty.py").refused("no concealer")
    assert "  mine  " in run(*arguments, "p.py").out


def test_a_comparison_of_version_1_opens():
    case = {"clip": "a", "loss": "isolated", "seed": 0, "concealer": "copy", "times": [0]}
    case["frames"] = [{"lost": 0.1, "seconds": 0.2, "psnr_y": 30}]
    old = {"format": "muse-video comparison", "version": 1, "settings": {}, "cases": [case]}
    Path("old.json").write_text(json.dumps(old))
    assert mv.Comparison.load("old.json").cases[0].frames == [Scores(0.1, 0.2, 30)]


@pytest.mark.parametrize("clips", ["aaaa", "abcd"])
def test_the_interval_is_that_of_a_paired_t_test(clips):
    psnrs = {"best": [30, 41, 35, 28], "other": [29, 39.5, 35.2, 26]}
    cases = [
        Case(clip, "loss", seed, name, frames=[Scores(0.1, 0, own[seed])])
        for name, own in psnrs.items()
        for seed, clip in enumerate(clips)
    ]
    mean, margin = ranking.ranked(cases)[1].from_best
    expected = stats.ttest_rel(psnrs["other"], psnrs["best"]).confidence_interval()
    assert (mean - margin, mean + margin) == pytest.approx(expected)


@given(st.text("a|\\*_`<>[]&#$~{}%^!-(): ", min_size=1).filter(lambda name: name == name.strip()))
def test_names_stay_text_in_markdown_and_latex(name):
    table = Table("title", [("concealer", ""), ("x", "")], [[name, "1"]], [0])
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(exports.markdown(table))
    cell = [token for token in tokens if token.type == "inline"][3]
    assert [(child.type, child.content) for child in cell.children] == [("text", name)]
    row = exports.latex(table).splitlines()[8].removesuffix(r" & 1 \\")
    assert not set(re.sub(r"\\text\w+\{\}|\\[&%$#_{}]|\{.\}", "", row)) & set("\\&%$#_{}~^<>|[")


def test_a_swept_concealer_has_the_colour_of_its_curve():
    names = "copy", "muse:iterations=1", "muse:iterations=2", "fse"
    settings = {"concealers": ["copy", "muse:iterations=1/2", "fse"]}
    palette = palette_of(mv.Comparison(settings, [Case("a", "b", 0, name) for name in names]))
    assert len({palette[name].color for name in ("muse", *names[1:3])}) == 1
    assert len({palette[name].color for name in names}) == 3
    assert len({palette[name] for name in names}) == 4


def test_the_outline_follows_the_edges_of_the_loss():
    lost = np.zeros((8, 8), bool)
    lost[2:4, 5:] = True
    assert gallery.outline_of(lost) == "M5 2H8M5 4H8M5 2V4M8 2V4"
