"""What a learner implements to run under `mec-train`, and the episodes that it may train on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._loading.saved import Saved

VALIDATION_SEED = FIRST_TRAINING_SEED + 1  # `V=auto` is chosen on the one before


class Trainer(ABC):
    """A learner for `mec-train file.py:Class`, which adds the progress bar, TensorBoard, checkpoints and evaluation.

    It is built as `Class(scenarios, seed, **params)`, with the `key=value` pairs of its spec. Training is a series of
    rounds, with a checkpoint after each. If a round depends only on `state()`, the seed and its index, then a run that
    is interrupted and resumed gives the same result as one that is not.

    Attributes:
        scenarios: One for each `--trace`, or the only one.
        seed: The run's `--seed`.
        rounds: How many rounds the run has.
    """

    rounds: int = 10

    def __init__(self, scenarios: Sequence[Scenario], seed: int) -> None:
        self.scenarios, self.seed = scenarios, seed

    def episode_seed(self, index: int) -> int:
        """Return the first of 65,536 seeds for round `index`. No evaluation or validation episode is among them."""
        block = int(np.random.SeedSequence([self.seed, index]).generate_state(1)[0])
        return FIRST_TRAINING_SEED + (1 + block) * 2**16

    @abstractmethod
    def train_round(self, index: int) -> Mapping[str, float]:
        """Train, and return figures: `steps`, the samples of this round, and any others for TensorBoard.

        A name without a / is logged as `train/NAME`. The progress bar shows `latency`, `cost` and `budget`. The
        suite reports how many new `slots` were played, by default `steps` over the number of users.
        """

    @abstractmethod
    def state(self) -> Mapping[str, NDArray[Any]]:
        """Return all that the next round depends on, as arrays of numbers by name."""

    @abstractmethod
    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take up what `state` returned."""

    def weights(self) -> Mapping[str, NDArray[Any]]:
        """Return the arrays that the agent needs: by default the whole state."""
        return self.state()

    def settings(self) -> Mapping[str, Any]:
        """Return whatever else the agent needs, in JSON's types."""
        return {}

    @staticmethod
    def agent(network: Network, model: Saved) -> Any:
        """Build the agent that a saved folder stands for, from `model.arrays` (`weights`) and `model.settings`.

        Any further keywords that it has are parameters of the run: `--agent DIR:key=value`, `--vary agent.key=...`.
        """
        raise NotImplementedError
