"""A small network that gives each cell's gains from its features. benchmarks/refit.py trains it."""

import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

MAX_GAIN = 1.25


class Layer(NamedTuple):
    weights: np.ndarray  # (inputs, outputs)
    biases: np.ndarray


def activations(layers: Sequence[Layer], features: np.ndarray) -> list[np.ndarray]:
    """Return the input of each layer, and last the gains."""
    *hidden, last = layers
    values = [features]
    for layer in hidden:
        values.append(np.maximum(values[-1] @ layer.weights + layer.biases, 0))
    return [*values, MAX_GAIN * (1 + np.tanh(values[-1] @ last.weights + last.biases)) / 2]


@cache
def trained() -> list[Layer]:
    content = json.loads((files(__package__) / "network.json").read_bytes())
    return [Layer(*(np.array(part, np.float32) for part in layer)) for layer in content["layers"]]
