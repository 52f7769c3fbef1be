"""`mappo`: multi-agent PPO on Stable-Baselines3's PPO. A copy runs as `mec-train copy.py:MAPPOTrainer`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from stable_baselines3 import PPO
from torch import Tensor, nn

from mec_gym import Network
from mec_gym.train import ChoiceScorer, ScoringTrainer
from mec_gym.wrappers import GraphObservation, graph_encoder

_NODE_COLUMNS = [GraphObservation.node_feature_names.index(name) for name in ("capacity", "users", "services")]
_STATE_SUMMARY = 16


class _CentralCritic(nn.Module):
    """Values a user's future from its context and a linear summary of the global state, which follows its row."""

    def __init__(self, actor: ChoiceScorer, state_size: int, hidden: int) -> None:
        super().__init__()
        self.context, self.state_size = actor.context, state_size
        self.summary = nn.Linear(state_size, _STATE_SUMMARY)
        first = nn.Linear(actor.context_size + _STATE_SUMMARY, hidden)
        self.layers = nn.Sequential(first, nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU(), nn.Linear(hidden, 1))

    def forward(self, rows: Tensor) -> Any:
        # Scaled, or each of Adam's steps would move the summary by as much as hundreds of inputs add up to.
        summary = self.summary(rows[:, -self.state_size :]) / math.sqrt(self.state_size)
        return self.layers(torch.hstack([self.context(rows), summary]))


class MAPPOTrainer(ScoringTrainer):
    """Centralised training, decentralised execution: all users share an actor, and only the critic sees the state."""

    class Settings(ScoringTrainer.Settings):
        hidden: PositiveInt = 128
        learning_rate: PositiveFloat = 0.01
        gae_lambda: float = Field(0.5, ge=0, le=1)
        clip_range: PositiveFloat = 0.2
        value_clip_range: PositiveFloat | None = None
        entropy_bonus: NonNegativeFloat = 0.02
        rollout_slots: int = Field(8, ge=2)
        minibatches: PositiveInt = 8
        epochs: PositiveInt = 2
        turns: PositiveInt = 1  # groups of users, of which each sees the picks of those before it

    def global_state(self, network: Network) -> Callable[[Any], Any]:
        """Every node's capacity, users and services, as in the game's `state()`, less their typical value of 1."""
        encode = graph_encoder(network)
        return lambda obs: encode(obs)["node_features"][:, _NODE_COLUMNS].ravel() - np.float32(1)

    def build(self) -> Any:
        params, env = self.params, self.env
        model = PPO(
            "MlpPolicy",
            env,
            n_steps=params.rollout_slots,
            batch_size=max(math.ceil(params.rollout_slots * env.num_envs / params.minibatches), 2),
            n_epochs=params.epochs,
            gamma=params.discount,
            gae_lambda=params.gae_lambda,
            clip_range=params.clip_range,
            clip_range_vf=params.value_clip_range,
            ent_coef=params.entropy_bonus,
            device=self.device,
        )
        if params.turns > 1:
            model.policy.forward = self.pick_in_turns  # type: ignore[method-assign, assignment]
        state_size = math.prod(env.observation_space.shape or ()) - self.scorer.row_size
        return self.use_actor_and_critic(model, _CentralCritic(self.scorer, state_size, params.hidden))

    def pick_in_turns(self, _: Tensor) -> tuple[Tensor, ...]:
        """Stand in for the policy in a rollout. The rows that SB3 stores become those that the users saw."""
        rows, tensor = self.model._last_obs, partial(torch.as_tensor, device=self.model.device)

        def choose(users: Any) -> Any:
            logits = self.scorer(tensor(rows[users])).cpu().numpy()
            return (logits + np.random.gumbel(size=logits.shape)).argmax(axis=1)

        picks = tensor(self.env.take_turns(rows, choose, self.params.turns))
        return picks, *self.model.policy.evaluate_actions(tensor(rows), picks)[:2]
