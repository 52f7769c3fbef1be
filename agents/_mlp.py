"""A multilayer perceptron in NumPy, so that playing a trained one needs no torch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mec_gym.agents._loading.saved import Saved

LAYERS = 3
Layer = tuple[NDArray[np.float32], NDArray[np.float32]]  # (inputs, outputs) weights, and biases


def forward(layers: Sequence[Layer], values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Apply the layers, with a ReLU between them."""
    for index, (weight, bias) in enumerate(layers):
        values = (np.maximum(values, 0) if index else values) @ weight + bias
    return values


def saved_layers(model: Saved, weights: str, biases: str, inputs: int, outputs: int) -> list[Layer]:
    """Return a model's checked layers. `weights` and `biases` name their arrays, with `{}` for a layer's number."""
    layers = []
    for index in range(LAYERS):
        weight = model.array(weights.format(index), np.float32, (inputs, outputs if index == LAYERS - 1 else None))
        inputs = weight.shape[1]
        layers.append((weight, model.array(biases.format(index), np.float32, (inputs,))))
    return layers
