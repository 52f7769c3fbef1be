"""What `dqn`, `mappo` and `recurrent-ppo` share: the network that scores a user's choices, and the rounds."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError
from stable_baselines3.common.logger import Logger
from torch import Tensor, nn

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._scenario.settings import Scenario
from mec_gym._setting_types import Count, Positive, Share, Whole, explain
from mec_gym.agents._loading.saved import Saved
from mec_gym.agents._published.choices import CHOICE_SIZE, CLOSED_SCORE, UserChoices, split
from mec_gym.agents._published.learned import ScoringAgent
from mec_gym.train._envs.choice_env import ChoiceEnv, State
from mec_gym.train._learners.torch_threads import FUSED, one_thread
from mec_gym.train._trainer import Trainer

_ROUND_SLOTS = 256
_LOSSES = ("loss", "approx_kl", "entropy_loss", "explained_variance")


class ChoiceScorer(nn.Module):
    """Scores a user's choices: Q-values or logits.

    Two hidden layers turn the context into a coefficient for each feature of a choice, and a score is the weighted sum.
    Whatever follows `row_size` is ignored.
    """

    def __init__(self, own_size: int, row_size: int, hidden: int, choice_size: int = CHOICE_SIZE) -> None:
        super().__init__()
        self.own_size, self.row_size, self.context_size = own_size, row_size, own_size + 2 * choice_size
        self.choice_size, last = choice_size, nn.Linear(hidden, choice_size)
        self.layers = nn.Sequential(
            nn.Linear(self.context_size, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU(), last
        )
        nn.init.normal_(last.weight, std=1e-3)
        nn.init.zeros_(last.bias)

    def forward(self, rows: Tensor) -> Tensor:
        """Return (rows, choices)."""
        context, by_choice = split(rows[:, : self.row_size], self.own_size, self.choice_size)
        scores: Tensor = torch.bmm(self.layers(context)[:, None], by_choice.transpose(1, 2))[:, 0]
        return scores.masked_fill(by_choice[..., -1] > 0, CLOSED_SCORE)

    def context(self, rows: Tensor) -> Any:
        """Return `context_size` numbers for each row: the user's own features, and those of its first two choices."""
        return split(rows[..., : self.row_size], self.own_size, self.choice_size)[0]

    def is_open(self, rows: Any) -> Any:
        """Return (rows, choices): False for a full node, and for a second way of staying."""
        return split(rows[:, : self.row_size], self.own_size, self.choice_size)[1][..., -1] == 0


class _ActorAndCritic(nn.Module):
    def __init__(self, actor: nn.Module, critic: nn.Module) -> None:
        super().__init__()
        self.forward_actor, self.forward_critic = actor, critic

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)


class ScoringTrainer(Trainer):
    """A `Trainer` for a Stable-Baselines3 algorithm in which all users share one network that scores their choices.

    A subclass gives its `Settings` and `build`. Each user is a sub-environment of `env`: it stays, or moves to one of
    its nearest nodes or the cloud, and all choose at once. The saved agent acts without torch, at paced prices.

    Attributes:
        sees_loads: Whether a user sees each node's compute delay and crowding. If not, it sees its last latency.
        params: The run's `Settings`.
        device: torch's, for `build` to give to the model.
        env: The `VecEnv`.
        scorer: What the agent plays. `build` puts it into the model.
        lstm: None, or a one-layer LSTM that reads the context, and whose output the scorer finds before each row.
        model: What `build` returned.
    """

    class Settings(BaseModel):
        """The learner's parameters. A step is one user's decision in one slot."""

        model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

        steps: Whole = 1_000_000
        nearest: Count = 13
        motion: bool = False  # whether a user sees how it moves, relative to each of its choices
        reward: Literal["own", "difference"] = "difference"
        hidden: Count = 64
        learning_rate: Positive = 0.006
        discount: Share = 0.9

    sees_loads: ClassVar[bool] = True
    lstm: nn.LSTM | None = None

    def __init__(self, scenarios: Sequence[Scenario], seed: int, *, device: str = "cpu", **params: Any) -> None:
        super().__init__(scenarios, seed)
        self.device = device
        try:
            self.params: Any = self.Settings(**params)
        except ValidationError as error:
            raise explain(error, "parameter", self.Settings.model_fields) from None
        nearest, motion, difference = self.params.nearest, self.params.motion, self.params.reward == "difference"
        choices = partial(UserChoices, nearest=nearest, sees_loads=self.sees_loads, motion=motion)
        self.env = env = ChoiceEnv(scenarios, choices, self.global_state, self.episode_seed(0), difference=difference)
        self.rounds = math.ceil(self.params.steps / (_ROUND_SLOTS * env.num_envs))
        torch.manual_seed(self.episode_seed(0))
        self.scorer = ChoiceScorer(env.choices.own_size, env.choices.row_size, self.params.hidden, env.choices.size)
        with one_thread(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            self.model = self.build()
        self.model.policy.to(self.model.device)  # with the layers that `build` has put in
        self.model.set_logger(Logger(None, []))
        self._learned = {name: part for name, part in self.model.policy.named_parameters() if part.requires_grad}
        self.model.policy.optimizer = torch.optim.Adam(self._learned.values(), eps=1e-5, fused=FUSED)

    @abstractmethod
    def build(self) -> Any:
        """Return the Stable-Baselines3 model, on `env`. Its learning rate falls to 0 in a straight line."""

    def global_state(self, network: Network) -> State:
        """Return a function of the observation whose numbers follow each row in training only; by default none."""
        return lambda obs: np.zeros(0, np.float32)

    def use_actor_and_critic(self, model: Any, critic: nn.Module) -> Any:
        """Give an on-policy model `scorer` and `critic` in place of its own layers, and return it."""
        model.policy.mlp_extractor = _ActorAndCritic(self.scorer, critic)
        model.policy.action_net = model.policy.value_net = nn.Identity()
        return model

    def train_round(self, index: int) -> dict[str, float]:
        """Play new episodes for up to 256 slots, with random numbers that follow from the seed and `index` alone."""
        model, env = self.model, self.env
        env.next_seed = self.episode_seed(index + 1)
        model.set_random_seed(env.next_seed // 2**16 % 2**32)
        steps = math.ceil(self.params.steps / self.rounds)
        rate = self.params.learning_rate / self.rounds
        model.lr_schedule = lambda left: rate * (self.rounds - index - 1 + max(left, 0.0))
        with one_thread():
            model.learn(steps, log_interval=None)
        if not all(part.isfinite().all() for part in self._learned.values()):
            raise InputError("training has diverged; start again with a lower learning_rate")
        logged = model.logger.name_to_value
        figures = {name: float(logged[f"train/{name}"]) for name in _LOSSES if f"train/{name}" in logged}
        figures |= {name: float(np.mean(each)) for name, each in env.figures.items()}
        return figures | {"steps": model.num_timesteps}

    def state(self) -> dict[str, NDArray[Any]]:
        """Return the networks, Adam's moments and the prices."""
        tensors = dict(self.model.policy.state_dict())
        for name, part in self._learned.items():
            tensors |= {f"{name}:{key}": moment for key, moment in self.model.policy.optimizer.state[part].items()}
        arrays = {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}
        return arrays | {"prices": self.env.price_levels.flatten()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take up what `state` returned."""
        policy, levels = self.model.policy, self.env.price_levels
        levels[:] = arrays["prices"].reshape(levels.shape)
        policy.load_state_dict({name: torch.tensor(arrays[name]) for name in policy.state_dict()})
        for name, _, key in (label.partition(":") for label in arrays if ":" in label):
            moment = torch.tensor(arrays[f"{name}:{key}"], device=policy.device)
            policy.optimizer.state[self._learned[name]][key] = moment

    def weights(self) -> dict[str, NDArray[Any]]:
        """Return the scorer's layers and the LSTM, each weight as (inputs, outputs)."""
        tensors: dict[str, Any] = {}
        for index, layer in enumerate(part for part in self.scorer.layers if isinstance(part, nn.Linear)):
            tensors |= {f"{index}.weight": layer.weight.T, f"{index}.bias": layer.bias}
        if self.lstm is not None:
            lstm = self.lstm.state_dict()
            tensors["lstm.weight"] = torch.hstack([lstm["weight_hh_l0"], lstm["weight_ih_l0"]]).T
            tensors["lstm.bias"] = lstm["bias_hh_l0"] + lstm["bias_ih_l0"]
        return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}

    def settings(self) -> dict[str, Any]:
        """Return what a row holds, and the run's parameters."""
        features = self.env.choices.own_names + self.env.choices.choice_names
        return {**self.params.model_dump(), "sees_loads": self.sees_loads, "features": features}

    @staticmethod
    def agent(network: Network, model: Saved) -> Any:
        """Build the agent that plays the weights."""
        return ScoringAgent(network, model)
