"""`dqn`: Stable-Baselines3's DQN, with one Q-network for all users. A copy runs as `mec-train copy.py:DQNTrainer`."""

import copy
from typing import Any

import numpy as np
import torch
from pydantic import Field, PositiveInt
from stable_baselines3 import DQN

from mec_gym.train import ScoringTrainer


class _PerUserDQN(DQN):
    """Users pick in turns, and each explores by itself: SB3 would draw once for all, and they share the nodes."""

    env: Any
    turns: int

    @torch.no_grad()
    def predict(self, observation: Any, *args: Any, **keywords: Any) -> Any:
        scorer: Any = self.q_net.q_net
        exploring = self.env.exploring = np.random.random(len(observation)) < self.exploration_rate
        is_open = scorer.is_open(observation)
        at_random = (is_open * np.random.random(is_open.shape)).argmax(axis=1)

        def choose(users: Any) -> Any:
            greedy = scorer(torch.as_tensor(observation[users], device=self.device)).cpu().numpy().argmax(axis=1)
            return np.where(exploring[users], at_random[users], greedy)

        return self.env.take_turns(observation, choose, self.turns), None


class DQNTrainer(ScoringTrainer):
    """Q-learning with replay and a target network. The replay buffer holds one round, so a checkpoint needs none."""

    class Settings(ScoringTrainer.Settings):
        turns: PositiveInt = 8  # groups of users, of which each sees the picks of those before it
        batch_size: PositiveInt = 512
        updates_per_slot: PositiveInt = 2
        target_slots: PositiveInt = 8  # between copies to the target network
        first_epsilon: float = Field(0.05, ge=0, le=1)
        last_epsilon: float = Field(0.01, ge=0, le=1)

    def build(self) -> DQN:
        params, users = self.params, self.env.num_envs
        model = _PerUserDQN(
            "MlpPolicy",
            self.env,
            buffer_size=256 * users,
            learning_starts=0,
            batch_size=params.batch_size,
            gamma=params.discount,
            train_freq=1,
            gradient_steps=params.updates_per_slot,
            target_update_interval=params.target_slots * users,
            device=self.device,
        )
        model.turns = params.turns
        model.q_net.q_net = self.scorer  # type: ignore[assignment]
        model.q_net_target.q_net = copy.deepcopy(self.scorer).requires_grad_(False)  # type: ignore[assignment]
        return model

    def train_round(self, index: int) -> dict[str, float]:
        model, params = self.model, self.params
        epsilon = float(np.interp(index + 0.5, [0, self.rounds], [params.first_epsilon, params.last_epsilon]))
        model.exploration_rate, model.exploration_schedule = epsilon, lambda _: epsilon
        model.replay_buffer.reset()
        model._n_calls = 0  # SB3 counts these towards the next copy, and a resumed run must copy at the same slots
        return {**super().train_round(index), "epsilon": epsilon}
