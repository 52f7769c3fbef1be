"""How `dqn`, `mappo` and `recurrent-ppo` act: their networks in NumPy, so that playing them needs no torch."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.features import EDITED_LOAD
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import Count
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing, aim_of
from mec_gym.agents._loading.saved import Saved, as_saved
from mec_gym.agents._mlp import forward, saved_layers
from mec_gym.agents._published.choices import CLOSED_SCORE, LIMIT, UserChoices, split

_PRETRAINED = Path(__file__).parent / "weights"
_Model = Saved | str | os.PathLike[str]


class ScoringAgent(Agent):
    """One network for all users. Each user takes the choice with the highest score, at the prices of `Pacing`.

    The network turns a user's context, and its LSTM's memory if there is one, into a coefficient for each feature of a
    choice. A score is the weighted sum of those features, so the weights fit any number of users and nodes.
    """

    def __init__(self, network: Network, model: Saved, aim: float | None = None) -> None:
        super().__init__(network)
        nearest, sees_loads = model.setting("nearest", Count), model.setting("sees_loads", bool)
        motion = "motion" in model.settings and model.setting("motion", bool)
        self._choices = choices = UserChoices(network, nearest=nearest, sees_loads=sees_loads, motion=motion)
        if model.setting("features", tuple[str, ...]) != choices.own_names + choices.choice_names:
            raise model.damaged("its features are not those of this version of mec-gym")
        inputs = choices.own_size + 2 * choices.size
        self._lstm, self._memory_size = None, 0
        if "lstm.weight" in model.arrays:
            self._memory_size = size = model.array("lstm.weight", np.float32, (None, None)).shape[1] // 4
            weight = model.array("lstm.weight", np.float32, (inputs + size, 4 * size))
            self._lstm = weight, model.array("lstm.bias", np.float32, (4 * size,))
        self._layers = saved_layers(model, "{}.weight", "{}.bias", inputs + self._memory_size, choices.size)
        self._turns = model.setting("turns", Count) if "turns" in model.settings else 1
        self._pacing = Pacing(network, BudgetPrice(network, aim=aim_of(model, aim)))
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._choices.reset()
        self._pacing.reset()
        self._hidden, self._cell = np.zeros((2, self.network.users, self._memory_size), np.float32)
        self._last_slot: dict[str, Any] = {}

    def act(self, obs: Observation) -> NDArray[np.int64]:
        if last := self._last_slot:
            self._pacing.update(last["cost"], last["usage"], last["active_users"])
            self._choices.last_latency = np.array(last["user_latency"])
        migration, usage_prices = self._pacing.migration, [each.price for each in self._pacing.constraints.values()]
        rows = self._choices.rows(obs, migration.price, usage_prices)
        if self._turns == 1:
            picks = self.scores(rows).argmax(axis=1)
        else:
            picks = self._choices.take_turns(rows, lambda k: self.scores(rows[k]).argmax(axis=1), self._turns, self.rng)
        action: NDArray[np.int64] = self._choices.placement(picks, self.rng, migration.allowance)
        if self.network.constraints:
            action = self._pacing.within_limits(obs, action)
        self._last_slot = {**vars(self.network.evaluate(obs, action)), "active_users": np.count_nonzero(obs["active"])}
        return action

    def observe(self, obs: Any, action: Any, reward: float, next_obs: Any, info: Mapping[str, Any]) -> None:
        """Take the slot's real cost, usage and latencies, which differ from the foreseen ones only under a wrapper."""
        self._last_slot |= {key: info[key] for key in ("cost", "usage", "user_latency") if key in info}

    def scores(self, rows: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return (users, choices), and advance the memory by a slot."""
        values, by_choice = split(rows, self._choices.own_size, self._choices.size)
        if self._lstm is not None:
            gates = np.hstack([self._hidden, values]) @ self._lstm[0] + self._lstm[1]
            keep_new, keep_old, new, show = np.split(gates, 4, axis=1)  # torch's order
            self._cell = _sigmoid(keep_old) * self._cell + _sigmoid(keep_new) * np.tanh(new)
            self._hidden = _sigmoid(show) * np.tanh(self._cell)
            values = np.hstack([self._hidden, values])
        scores = (by_choice @ forward(self._layers, values)[..., None])[..., 0]
        if self._choices.sees_loads:  # a node that is all but down is the last resort, even if training met none
            scores[by_choice[..., self._choices.choice_names.index("compute_delay")] >= LIMIT] += CLOSED_SCORE / 2
        return np.where(by_choice[..., -1] > 0, CLOSED_SCORE, scores)


class DQN(ScoringAgent):
    """Deep Q-learning, with one network for all users. `model` is a folder written by `mec-train dqn`."""

    def __init__(self, network: Network, *, model: _Model = _PRETRAINED / "dqn", aim: float | None = None) -> None:
        super().__init__(network, as_saved(model, "dqn"), aim)


class MAPPO(ScoringAgent):
    """The shared actor of multi-agent PPO. `model` is a folder written by `mec-train mappo`."""

    def __init__(self, network: Network, *, model: _Model = _PRETRAINED / "mappo", aim: float | None = None) -> None:
        if model == _PRETRAINED / "mappo":  # users who move at once have learned how much a load changes a delay
            network._require("the shipped mappo, unlike one that you train,", network._features.keys() - EDITED_LOAD)
        super().__init__(network, as_saved(model, "mappo"), aim)


class RecurrentPPO(ScoringAgent):
    """An LSTM policy that sees no loads. `model` is a folder written by `mec-train recurrent-ppo`."""

    def __init__(
        self, network: Network, *, model: _Model = _PRETRAINED / "recurrent-ppo", aim: float | None = None
    ) -> None:
        super().__init__(network, as_saved(model, "recurrent-ppo"), aim)


def _sigmoid(values: NDArray[np.float32]) -> Any:
    return 0.5 + 0.5 * np.tanh(0.5 * values)
