"""Stable-Baselines3's PPO on the per-user view, a round at a time."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from mec_gym._engine.resolve import resolve_scenario
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._ppo.agent import FeatureWeighting
from mec_gym.train._envs.user_view import UserView
from mec_gym.train._learners.ppo_settings import PPOSettings
from mec_gym.train._learners.torch_threads import FUSED, one_thread
from mec_gym.train._trainer import Trainer

_MOST_ENVS = 64
_ROLLOUTS_A_ROUND = 20
_LOSSES = ("approx_kl", "clip_fraction", "entropy_loss", "explained_variance", "value_loss")
_HIDDEN = 32
_OUTPUT_GAIN = 3.0  # a sure choice takes coefficients of 10 and more, which Adam's small steps would be slow to reach
_CRITIC_LIMIT = 10.0


class PPOTrainer(Trainer):
    """Each round plays new episodes, and draws its random numbers from the run's seed and its own index alone."""

    def __init__(self, scenarios: Sequence[Scenario], seed: int, settings: PPOSettings, device: str = "cpu") -> None:
        super().__init__(scenarios, seed)
        self._settings = settings
        users = sum(resolve_scenario(scenario).network.users for scenario in scenarios)
        self._view = view = UserView(
            list(scenarios),
            cities=min(math.ceil(settings.users_at_once / users), _MOST_ENVS),
            candidates=settings.candidates,
            passes=settings.passes,
            budget_spread=settings.budget_spread,
        )
        self._rollout_steps = settings.rollout_slots * view.num_envs
        self._rollouts, self._rollouts_done = math.ceil(settings.steps / self._rollout_steps), 0
        self.rounds = math.ceil(self._rollouts / _ROLLOUTS_A_ROUND)
        with one_thread(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # the last is only a little short
            self._model = PPO(
                FeatureWeightingPolicy,
                view,
                learning_rate=lambda _: settings.learning_rate * (1 - self._rollouts_done / max(self._rollouts, 1)),
                n_steps=settings.rollout_slots,
                batch_size=max(math.ceil(self._rollout_steps / settings.minibatches), 2),
                n_epochs=settings.epochs,
                gamma=settings.discount,
                gae_lambda=settings.gae_lambda,
                clip_range=settings.clip_range,
                ent_coef=settings.entropy_bonus,
                seed=self.episode_seed(0) % (2**32 - 1),
                device=device,
            )
        self._model.set_logger(Logger(None, []))
        self._policy = cast(FeatureWeightingPolicy, self._model.policy)

    def train_round(self, index: int) -> dict[str, float]:
        model, view, figures = self._model, self._view, _Figures(self._view)
        first_episode = self.episode_seed(index + 1)
        model.set_random_seed(first_episode % (2**32 - 1))
        view.seed(first_episode - FIRST_TRAINING_SEED)
        rollouts = range(index * _ROLLOUTS_A_ROUND, min((index + 1) * _ROLLOUTS_A_ROUND, self._rollouts))
        for self._rollouts_done in rollouts:
            view.policy = FeatureWeighting(self._policy.actor_arrays())
            begin = self._rollouts_done == rollouts[0]
            with one_thread():
                model.learn(self._rollout_steps, figures, log_interval=None, reset_num_timesteps=begin)  # type: ignore[arg-type]
        if not np.isfinite(self._policy.parameters_to_vector()).all():
            raise InputError("training has diverged; start again with a lower --ppo learning_rate")
        losses = {f"ppo/{name}": float(model.logger.name_to_value[f"train/{name}"]) for name in _LOSSES}
        return {**figures.means(), **losses, "steps": len(rollouts) * self._rollout_steps}

    def state(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {
            **self._view._bare.price_state(),
            "parameters": self._policy.parameters_to_vector(),
        }
        for index, moments in self._policy.optimizer.state_dict()["state"].items():
            arrays |= {f"adam.{index}.{name}": tensor.cpu().numpy() for name, tensor in moments.items()}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._view._bare.restore_prices(arrays)
        self._policy.load_from_vector(arrays["parameters"])
        for parameter in self._policy.parameters():  # as views of one vector they are unaligned, and round otherwise
            parameter.data = parameter.data.clone()
        moments: defaultdict[int, dict[str, torch.Tensor]] = defaultdict(dict)
        for key in filter(lambda key: key.startswith("adam."), arrays):
            _, index, name = key.split(".")
            moments[int(index)][name] = torch.tensor(arrays[key])
        optimizer = self._policy.optimizer
        optimizer.load_state_dict({**optimizer.state_dict(), "state": dict(moments)})

    def weights(self) -> dict[str, NDArray[np.float32]]:
        return self._policy.actor_arrays()

    def settings(self) -> dict[str, Any]:
        return {
            "own_state": UserView.OWN_STATE,
            "terms": UserView.TERMS,
            "candidates": self._settings.candidates,
            "price": float(np.median(self._view.prices)),
        }


class _Figures(BaseCallback):
    """Gathers the environments' figures of each slot."""

    def __init__(self, view: UserView) -> None:
        super().__init__()
        self._view = view
        self._values: defaultdict[str, list[float]] = defaultdict(list)

    def _on_step(self) -> bool:
        for name, value in {**self._view.last_slot(), "reward": self.locals["rewards"].mean()}.items():
            self._values[name].append(value)
        return True

    def means(self) -> dict[str, float]:
        return {name: float(np.mean(values)) for name, values in self._values.items()}


class FeatureWeightingPolicy(ActorCriticPolicy):
    """A candidate's logit is a weighted sum of its features, with coefficients that depend on the user's state.

    The coefficients start near 0, with random signs. The critic sees the user's own state, and the features to expect
    under the actor's choice. `agents/_ppo/agent.py` runs the actor in NumPy.
    """

    def _build(self, lr_schedule: Schedule) -> None:
        own, features = len(UserView.OWN_STATE), len(UserView.TERMS)
        self.actor, self.critic = _layers(own, features, 0.01), _layers(own + features, 1, 1.0)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), fused=FUSED, **self.optimizer_kwargs)

    def actor_arrays(self) -> dict[str, NDArray[np.float32]]:
        """Return a copy of the actor's weights, as `FeatureWeighting` takes them."""
        layers, arrays = [layer for layer in self.actor if isinstance(layer, nn.Linear)], {}
        for index, layer in enumerate(layers):
            gain = _OUTPUT_GAIN if layer is layers[-1] else 1.0
            arrays[f"weight{index}"] = (gain * layer.weight.detach()).T.contiguous().cpu().numpy()
            arrays[f"bias{index}"] = (gain * layer.bias.detach()).cpu().numpy()
        return arrays

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, probs, values = self._assess(obs)
        if deterministic:
            actions = probs.argmax(dim=1)
        else:  # several times faster than torch.multinomial
            below = probs.cumsum(dim=1)
            actions = (below < torch.rand(len(obs), 1, device=obs.device) * below[:, -1:]).sum(dim=1)
        return actions, values, log_probs.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, probs, values = self._assess(obs)
        return values, log_probs.gather(1, actions[:, None])[:, 0], -(probs * log_probs).sum(dim=1)

    def predict_values(self, obs: Any) -> Tensor:
        return self._assess(obs)[2]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _assess(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        own, features = UserView.split(rows)
        logits = torch.bmm(_OUTPUT_GAIN * self.actor(own)[:, None], features)[:, 0]
        # The floor keeps probabilities from becoming subnormal numbers, on which a CPU is very slow.
        log_probs = logits.log_softmax(dim=1).clamp(min=-30.0)
        probs = log_probs.exp()
        expected = torch.bmm(features, probs.detach()[:, :, None])[:, :, 0].clamp(-_CRITIC_LIMIT, _CRITIC_LIMIT)
        return log_probs, probs, self.critic(torch.cat([own, expected], dim=1))


def _layers(inputs: int, outputs: int, last_gain: float) -> nn.Sequential:
    linear = [nn.Linear(inputs, _HIDDEN), nn.Linear(_HIDDEN, _HIDDEN), nn.Linear(_HIDDEN, outputs)]
    for layer, gain in zip(linear, (2**0.5, 2**0.5, last_gain), strict=True):
        ActorCriticPolicy.init_weights(layer, gain)
    return nn.Sequential(linear[0], nn.ReLU(), linear[1], nn.ReLU(), linear[2])
