"""`value-net`'s compiled layer, with its gradient for torch."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel
from mec_gym.agents._value_net.features import PAIR_FEATURES
from mec_gym.agents._value_net.net import hidden_unit, score_pairs

_Floats = NDArray[np.float32]


class ScorePairs(torch.autograd.Function):
    """`score_pairs`. The features get no gradient."""

    @staticmethod
    def forward(context: Any, *arguments: torch.Tensor) -> torch.Tensor:
        context.arrays = [argument.detach().numpy() for argument in arguments]
        return torch.from_numpy(score_pairs(*context.arrays))

    @staticmethod
    def backward(context: Any, *of_scores: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        pair, weight, shift, unit_weights, _ = context.arrays
        gradients = _gradients(pair, weight, shift, unit_weights, of_scores[0].contiguous().numpy())
        return None, *map(torch.from_numpy, gradients)


@kernel(fastmath=True)
def _gradients(
    pair: _Floats, weight: _Floats, shift: _Floats, unit_weights: _Floats, of_scores: _Floats
) -> tuple[_Floats, _Floats, _Floats, _Floats]:
    of_weight, of_shift, of_units = np.zeros_like(weight), np.empty_like(shift), np.empty_like(shift)
    of_features = np.empty((len(pair), PAIR_FEATURES), np.float32)
    # By unit, the gradient before its relu; the last row is that of the scores themselves.
    before_relu = np.empty((shift.shape[1] + 1, pair.shape[2]), np.float32)
    for row in range(len(pair)):
        features, incoming = pair[row], of_scores[row]
        for unit in range(shift.shape[1]):
            values, of_unit, total = before_relu[unit], np.float32(0), np.float32(0)
            for j in range(len(values)):  # in one loop with the next, it would not be vectorised
                values[j] = hidden_unit(features, weight, shift[row, unit], unit, j)
            scale = unit_weights[row, unit]
            for j in range(len(values)):
                value, gradient = values[j], incoming[j]
                of_unit += gradient * value
                values[j] = gradient = gradient * scale * np.float32(value > 0)
                total += gradient
            of_units[row, unit], of_shift[row, unit] = of_unit, total
        for j in range(len(incoming)):
            before_relu[-1, j] = incoming[j]
        products = features @ before_relu.T
        for feature in range(PAIR_FEATURES):
            of_features[row, feature] = products[feature, -1]
            for unit in range(shift.shape[1]):
                of_weight[feature, unit] += products[feature, unit]
    return of_weight, of_shift, of_units, of_features
