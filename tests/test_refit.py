"""The training script for the network of `auto`."""

import importlib
import sys
from itertools import pairwise

import numpy as np
import pytest

from muse_video.concealers.methods.auto.revision import network


@pytest.fixture
def refit(project, monkeypatch):
    folder = project / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    yield importlib.import_module("refit")
    for path in folder.glob("*.py"):
        sys.modules.pop(path.stem, None)


def test_the_gradient_agrees_with_finite_differences(refit):
    random, cells, sizes = np.random.default_rng(0), 40, (5, 6, 4, 3)
    layers = [
        network.Layer(random.normal(0, 0.5, shape), random.normal(0, 0.5, shape[1]))
        for shape in pairwise(sizes)
    ]
    corrections = random.normal(size=(cells, sizes[-1], 16))
    error = random.normal(size=(cells, 16)) + corrections.sum(axis=1) / 3
    batch = refit.Examples(
        features=random.normal(size=(cells, sizes[0])),
        gram=corrections @ corrections.transpose(0, 2, 1),
        towards=np.einsum("cks,cs->ck", corrections, error),
        error=np.square(error).sum(axis=1),
        weight=random.uniform(size=cells),
    )

    def changes():
        gains = network.activations(layers, batch.features)[-1]
        left = error - np.einsum("ck,cks->cs", gains, corrections)
        return np.square(left).sum(axis=1) - batch.error

    def loss():
        return batch.weight @ np.maximum(changes(), refit._HARM * changes())

    assert changes().min() < 0 < changes().max()
    values = [part for layer in layers for part in layer]
    for value, slopes in zip(values, refit._slopes(layers, batch), strict=True):
        measured = np.empty_like(value)
        for index, own in np.ndenumerate(value.copy()):
            losses = []
            for step in (1e-6, -1e-6, 0):
                value[index] = own + step
                losses.append(loss())
            measured[index] = (losses[0] - losses[1]) / 2e-6
        np.testing.assert_allclose(slopes, measured, rtol=1e-4, atol=1e-5)
