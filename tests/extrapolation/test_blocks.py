from dataclasses import replace

import cv2
import numpy as np
import pytest

from muse_video.extrapolation import blocks, reference
from muse_video.extrapolation.settings import Settings
from tests.streams import psnr, texture

RANDOM = np.random.default_rng(0)
SIGNALS = {
    "texture": texture()[:48, :48],
    "noise": RANDOM.integers(0, 256, (48, 48)),
    "extremes": RANDOM.integers(0, 2, (48, 48)) * 65535,
    "zero": np.zeros((48, 48)),
}


def centre_lost():
    lost = np.zeros((48, 48), bool)
    lost[16:32, 16:32] = True
    return lost


def plain_model(volume, trust, settings):
    """The reference on the zero-padded area, as the kernel sees it."""
    depth = 0 if len(volume) == 1 else 1
    padding = (0, depth), (0, 16), (0, 16)
    weights = trust * reference.isotropic_weights((48, 48), settings.decay)
    return reference.extrapolate(np.pad(volume, padding), np.pad(weights, padding), settings)


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("functions", [1, 5])
@pytest.mark.parametrize("one_sided", [False, True])
def test_the_kernel_matches_the_reference(name, functions, one_sided):
    signal, lost, settings = SIGNALS[name][None], centre_lost(), Settings(25, functions)
    trust = 1.0 - lost[None]
    if one_sided:
        trust[:, 32:] = blocks.OUTSIDE

    fast = blocks.fill_volume(signal, trust, 0, settings)

    weights = trust.clip(0) * reference.isotropic_weights((48, 48), settings.decay)
    mean = np.average(signal, weights=weights) * one_sided
    plain = mean + plain_model(signal - mean, trust.clip(0), settings)[0, :48, :48]
    np.testing.assert_allclose(fast[lost], plain[lost], atol=2e-3 * signal.max())


def test_the_kernel_matches_the_reference_on_a_volume():
    volume = np.array([texture()[n : n + 48, :48] for n in range(3)])
    trust, lost = np.ones(volume.shape), centre_lost()
    trust[1], trust[2] = ~lost, 0.5

    fast = blocks.fill_volume(volume, trust, 1, Settings(20))

    plain = plain_model(volume, trust, Settings(20))[1, :48, :48]
    np.testing.assert_allclose(fast[lost], plain[lost], atol=0.5)


def test_the_thread_count_does_not_change_the_result():
    lost = RANDOM.random((25, 35)).repeat(16, 0).repeat(16, 1) < 0.3
    before, results = cv2.getNumThreads(), []
    for threads in (1, 4):
        cv2.setNumThreads(threads)
        results.append(blocks.fill(texture(), lost, Settings(10)))
    cv2.setNumThreads(before)
    np.testing.assert_array_equal(*results)


def test_a_large_loss_goes_from_the_boundary_inward():
    lost = np.zeros((112, 112), bool)
    lost[16:96, 16:96] = True
    corners = np.concatenate(blocks.waves(~lost, 16, 16)).tolist()
    assert len(corners) == 25
    assert corners[-1] == [32, 32]


@pytest.mark.parametrize("basis", ["fourier", "dct"])
def test_half_a_picture_keeps_its_brightness(basis):
    image, lost = texture()[:160, :64] // 4 + 150, np.zeros((160, 64), bool)
    lost[48:] = True
    filled = blocks.fill(image, lost, Settings(basis=basis))
    assert filled[-16:].mean() == pytest.approx(image[32:48].mean(), abs=10)


def test_a_residual_target_stops_early():
    image, lost = SIGNALS["texture"], centre_lost()
    early, settings = Settings(200, residual=400), Settings(200)
    stopped = blocks.fill(image, lost, early)
    np.testing.assert_array_equal(stopped, blocks.fill(image, lost, replace(early, iterations=999)))
    assert not np.allclose(stopped, blocks.fill(image, lost, settings), atol=1)


def test_a_budget_that_is_spent_cuts_iterations_but_fills_every_block():
    image = texture()
    lost = np.kron(np.indices((25, 35)).sum(axis=0) % 3 == 0, np.ones((16, 16), bool))
    ample, spent = (blocks.fill(image * ~lost, lost, Settings(), budget=b) for b in (1e3, 1e-9))
    assert psnr(ample, image) > psnr(spent, image) + 1
    assert spent[lost].min() > 0
