"""The network that PPO trains. `agents/_ppo/agent.py` runs its actor in NumPy."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from mec_gym.train._envs.user_view import UserView

_HIDDEN = 32
_OUTPUT_GAIN = 3.0  # a sure choice takes coefficients of 10 and more, which Adam's small steps would be slow to reach
_CRITIC_LIMIT = 10.0


class TermWeightingPolicy(ActorCriticPolicy):
    """A candidate's logit is a weighted sum of its terms, with coefficients that depend on the user's own state.

    The coefficients start near 0, with random signs. The critic sees the user's own state, and the terms to expect
    under the actor's choice.
    """

    def _build(self, lr_schedule: Schedule) -> None:
        own, terms = len(UserView.OWN_STATE), len(UserView.TERMS)
        self.actor, self.critic = _layers(own, terms, 0.01), _layers(own + terms, 1, 1.0)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), fused=True, **self.optimizer_kwargs)

    def actor_arrays(self) -> dict[str, NDArray[np.float32]]:
        """Return a copy of the actor's weights, as `TermWeighting` takes them."""
        layers, arrays = [layer for layer in self.actor if isinstance(layer, nn.Linear)], {}
        for index, layer in enumerate(layers):
            gain = _OUTPUT_GAIN if layer is layers[-1] else 1.0
            arrays[f"weight{index}"] = (gain * layer.weight.detach()).T.contiguous().numpy()
            arrays[f"bias{index}"] = (gain * layer.bias.detach()).numpy()
        return arrays

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, probs, values = self._assess(obs)
        if deterministic:
            actions = probs.argmax(dim=1)
        else:  # several times faster than torch.multinomial
            below = probs.cumsum(dim=1)
            actions = (below < torch.rand(len(obs), 1) * below[:, -1:]).sum(dim=1)
        return actions, values, log_probs.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, probs, values = self._assess(obs)
        return values, log_probs.gather(1, actions[:, None])[:, 0], -(probs * log_probs).sum(dim=1)

    def predict_values(self, obs: Any) -> Tensor:
        return self._assess(obs)[2]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _assess(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        own, terms = UserView.split(rows)
        logits = torch.bmm(_OUTPUT_GAIN * self.actor(own)[:, None], terms)[:, 0]
        # The floor keeps probabilities from becoming subnormal numbers, on which a CPU is very slow.
        log_probs = logits.log_softmax(dim=1).clamp(min=-30.0)
        probs = log_probs.exp()
        expected = torch.bmm(terms, probs.detach()[:, :, None])[:, :, 0].clamp(-_CRITIC_LIMIT, _CRITIC_LIMIT)
        return log_probs, probs, self.critic(torch.cat([own, expected], dim=1))


def _layers(inputs: int, outputs: int, last_gain: float) -> nn.Sequential:
    linear = [nn.Linear(inputs, _HIDDEN), nn.Linear(_HIDDEN, _HIDDEN), nn.Linear(_HIDDEN, outputs)]
    for layer, gain in zip(linear, (2**0.5, 2**0.5, last_gain), strict=True):
        ActorCriticPolicy.init_weights(layer, gain)
    return nn.Sequential(linear[0], nn.ReLU(), linear[1], nn.ReLU(), linear[2])
