"""The trained policy in NumPy, so that running it needs no torch."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._setting_types import Count, Positive
from mec_gym.agents._budget_price import aim_of
from mec_gym.agents._loading.saved import Saved, as_saved
from mec_gym.agents._mlp import LAYERS, forward, saved_layers
from mec_gym.agents._user_view.agent import UserViewAgent
from mec_gym.agents._user_view.candidates import CANDIDATE_FEATURES
from mec_gym.agents._user_view.features import OWN, PASSES, FeatureRows, WeightedFeatures

PRETRAINED = Path(__file__).parent


class FeatureWeighting(WeightedFeatures):
    """A network turns the user's own state into a coefficient for each feature; the best weighted sum is picked.

    Args:
        arrays: `weightN` of shape (inputs, outputs) and `biasN`, for each layer N. There is a ReLU between layers.
    """

    def __init__(self, arrays: Mapping[str, NDArray[np.float32]]) -> None:
        self._layers = [(arrays[f"weight{layer}"], arrays[f"bias{layer}"]) for layer in range(LAYERS)]

    def coefficients(self, own: FeatureRows) -> NDArray[np.float32]:
        return forward(self._layers, own)


class PPO(UserViewAgent):
    """One policy for all users, learned by `mec-train ppo`. Its weights fit any number of users and nodes.

    Args:
        network: The scenario's static description.
        model: A folder written by `mec-train ppo`; by default the weights trained on the default scenario.
        passes: How often each user may revise its plan in a slot.
        aim: As for `lookahead`.
    """

    def __init__(
        self,
        network: Network,
        *,
        model: Saved | str | os.PathLike[str] = PRETRAINED,
        passes: int = PASSES,
        aim: float | None = None,
    ) -> None:
        saved = as_saved(model, "ppo")
        for name, ours in (("own_state", OWN), ("terms", CANDIDATE_FEATURES)):
            if (theirs := saved.setting(name, tuple[str, ...])) != ours:
                raise InputError(
                    f"{saved.source} does not fit: its {name} are {', '.join(theirs)}, but this version of mec-gym "
                    f"gives {', '.join(ours)}"
                )
        saved_layers(saved, "weight{}", "bias{}", len(OWN), len(CANDIDATE_FEATURES))
        super().__init__(
            network,
            FeatureWeighting(saved.arrays),
            candidates=saved.setting("candidates", Count),
            passes=passes,
            price=saved.setting("price", Positive),
            aim=aim_of(saved, aim),
        )
