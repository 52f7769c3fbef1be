"""`recurrent-ppo`: sb3-contrib's RecurrentPPO. A copy runs as `mec-train copy.py:RecurrentPPOTrainer`."""

import math
from typing import Any, Literal

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from sb3_contrib import RecurrentPPO
from torch import Tensor, nn

from mec_gym.train import ChoiceScorer, ScoringTrainer


class _Memory(nn.Module):
    """Stands in for the policy's LSTM. It reads the context only, and puts its output before the whole row."""

    def __init__(self, lstm: nn.LSTM, plain: ChoiceScorer) -> None:
        super().__init__()
        self.lstm, self.context, self.input_size = lstm, plain.context, plain.row_size

    def forward(self, rows: Tensor, state: Any) -> tuple[Tensor, Any]:
        memory, state = self.lstm(self.context(rows), state)
        return torch.cat([memory, rows], dim=-1), state


class _Critic(nn.Module):
    """Values a user's future from what the actor sees: its memory and its context."""

    def __init__(self, actor: ChoiceScorer, hidden: int) -> None:
        super().__init__()
        self.context, first = actor.context, nn.Linear(actor.context_size, hidden)
        self.layers = nn.Sequential(first, nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU(), nn.Linear(hidden, 1))

    def forward(self, rows: Tensor) -> Any:
        return self.layers(self.context(rows))


class RecurrentPPOTrainer(ScoringTrainer):
    """One LSTM policy for all users. A user sees no loads, and has to infer them from the latencies that it has met."""

    class Settings(ScoringTrainer.Settings):
        reward: Literal["own", "difference"] = "own"
        learning_rate: PositiveFloat = 0.01
        memory: PositiveInt = 32
        gae_lambda: float = Field(0.5, ge=0, le=1)
        clip_range: PositiveFloat = 0.2
        entropy_bonus: NonNegativeFloat = 0.02
        rollout_slots: int = Field(32, ge=2)
        minibatches: PositiveInt = 16
        epochs: PositiveInt = 2

    sees_loads = False

    def build(self) -> Any:
        params, env, plain = self.params, self.env, self.scorer
        model = RecurrentPPO(
            "MlpLstmPolicy",
            env,
            n_steps=params.rollout_slots,
            batch_size=max(math.ceil(params.rollout_slots * env.num_envs / params.minibatches), 2),
            n_epochs=params.epochs,
            gamma=params.discount,
            gae_lambda=params.gae_lambda,
            clip_range=params.clip_range,
            ent_coef=params.entropy_bonus,
            policy_kwargs={"lstm_hidden_size": params.memory, "shared_lstm": True, "enable_critic_lstm": False},
            device=self.device,
        )
        self.lstm = nn.LSTM(plain.context_size, params.memory)
        model.policy.lstm_actor = _Memory(self.lstm, plain)
        own_size, row_size = params.memory + plain.own_size, params.memory + plain.row_size
        self.scorer = ChoiceScorer(own_size, row_size, params.hidden, plain.choice_size)
        return self.use_actor_and_critic(model, _Critic(self.scorer, params.hidden))
