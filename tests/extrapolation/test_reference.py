import numpy as np
import pytest

from muse_video.extrapolation.reference import extrapolate, isotropic_weights
from muse_video.extrapolation.settings import Settings


@pytest.mark.parametrize("basis", ["fourier", "dct"])
@pytest.mark.parametrize("shape", [(32,), (16, 16), (8, 8, 8), (6, 6, 6, 6)])
def test_a_sparse_signal_of_any_rank_is_recovered(shape, basis):
    waves = [np.cos(2 * np.pi * (n + 0.5) / len(n)) for n in np.indices(shape)]
    signal = 10 + 5 * np.prod(waves, axis=0)
    hole = tuple(slice(size // 2 - 1, size // 2 + 1) for size in shape)
    weights = isotropic_weights(shape, 0.95)
    weights[hole] = 0
    received = np.where(weights > 0, signal, np.nan)

    model = extrapolate(received, weights, Settings(iterations=150, gamma=0.5, basis=basis))

    np.testing.assert_allclose(model[hole], signal[hole], atol=0.1)


def test_multiple_selection_needs_fewer_iterations():
    signal = np.random.default_rng(0).standard_normal((24, 24))
    weights = isotropic_weights(signal.shape, 0.9)
    fse, muse = (
        np.sum((signal - extrapolate(signal, weights, Settings(20, n))) ** 2 * weights)
        for n in (1, 5)
    )
    assert muse < 0.8 * fse
