import numpy as np
import pytest
from skimage import data

import muse_video as mv
from muse_video.concealers.plugins import discovery
from muse_video.testing import check_concealer
from tests import streams
from tests.streams import psnr

BUILT_IN = [entry.name for entry in discovery.everything()]
PHOTOGRAPH = data.astronaut()[:256, 128:384]
GREY = np.ascontiguousarray(PHOTOGRAPH[..., 1])
ISOLATED = np.outer(*[np.arange(256) // 16 % 4 == 2] * 2)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_keeps_the_contract(name):
    check_concealer(name)


@pytest.mark.parametrize(
    ("spec", "floor"),
    [
        ("bilinear", 19),
        ("directional", 20),
        ("dct", 17),
        ("sequential", 21),
        ("smooth", 19),
        ("smooth:order=2", 19),
        ("telea", 19),
        ("navier-stokes", 19),
        ("fse", 20),
        ("muse", 20),
        ("muse:basis=dct", 19),
        ("muse-hq", 22),
        ("auto", 22),
        ("dmve", 19),
    ],
)
def test_quality_on_a_photograph(spec, floor):
    filled = mv.conceal(GREY * ~ISOLATED, ISOLATED, spec)
    np.testing.assert_array_equal(filled[~ISOLATED], GREY[~ISOLATED])
    assert psnr(filled[ISOLATED], GREY[ISOLATED]) > floor


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), np.float32(1 / 255)])
def test_colour_in_any_depth(scale):
    filled = mv.conceal(PHOTOGRAPH * scale, ISOLATED, "muse", iterations=40)
    assert filled.dtype == scale.dtype
    assert psnr(filled[ISOLATED] / scale, PHOTOGRAPH[ISOLATED]) > 20


def test_directional_continues_an_edge():
    edge = np.triu(np.full((48, 48), 200, np.uint8))
    lost = np.pad(np.ones((16, 16), bool), 16)
    assert psnr(mv.conceal(edge, lost, "directional"), edge) > 36


def test_half_a_picture_is_filled_without_stripes():
    lost = np.zeros(GREY.shape, bool)
    lost[128:] = True
    deep = mv.conceal(GREY, lost, "muse-hq")[160:].astype(int)
    assert np.abs(np.diff(deep)).max() <= 3


def test_temporal_methods_rank_as_expected(tmp_path):
    clip = streams.write(tmp_path / "clip.mkv", streams.scene(6), streams.LOSSLESS)
    cases = mv.compare(
        [clip], ["copy", "bma", "dmve", "muse", "muse3d", "auto"], ["isolated"]
    ).cases
    score = {c.concealer: np.mean([f.lost_psnr_y for f in c.frames[1:]]) for c in cases}
    assert score["dmve"] > score["bma"] > score["muse"]
    assert min(score["dmve"], score["muse3d"], score["auto"]) > score["copy"] + 6


@pytest.mark.parametrize(
    ("image", "lost", "words"),
    [
        (np.zeros((4, 4), np.uint8), np.zeros((4, 5)), "mask has shape"),
        (np.zeros((4, 4), np.int64), np.zeros((4, 4)), "int64"),
        (np.zeros(4, np.uint8), np.zeros(4), "height, width"),
        (np.full((4, 4), np.nan), np.eye(4), "NaN"),
    ],
)
def test_bad_arrays_are_refused(image, lost, words):
    with pytest.raises(mv.MuseVideoError, match=words):
        mv.conceal(image, lost)
