"""Constrained RL: PPO-Lagrangian lowers the latency (the reward) while it keeps info["cost"] to the budget.

    python ppo_lagrangian.py [--seed N] [--rounds N] [--quick]

- The state is the mean compute and communication delay if nobody moved, from `network.evaluate`.
- The action is a migration price at each of four paces. A user's price is interpolated at its own mean pace, and
  `PriceAction` turns the prices into nodes.
- PPO learns from the reward's advantage less the multiplier times the cost's, in 100 rounds of 1000 slots.
- The multiplier follows dual ascent on its logarithm, with a proportional term that damps its swing. It settles around
  its target, so the target is 0.99 x budget.
- The policy also samples its prices in evaluation, because that is the policy that met the constraint.

On seeds 0 to 4 of the paper's scenario, one run has a latency of 220.2 ± 0.5 s at a cost of 201.1, against
228.4 s at 226.5 before training. That is 4.9% ahead of the reference, and 2.1% behind `pace-aware`, which sets such
prices by rule. Nothing paces the price during an episode, so another budget needs another training run.
"""

import argparse
from functools import partial

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import mec_gym
from mec_gym.agents import Agent
from mec_gym.eval import compare
from mec_gym.wrappers import PriceAction

PACES = [0.0, 300.0, 600.0, 1200.0]  # metres a slot; the policy sets a migration price at each
GAMMA, GAE, CLIP = 0.95, 0.8, 0.2
TARGET = 0.99  # of the budget: the multiplier settles around its target, not below it


def mlp(outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(2, 32), nn.Tanh(), nn.Linear(32, outputs))


class Policy(nn.Module):
    """A Gaussian over the price levels, and two critics: one for the reward, one for the cost."""

    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critics = mlp(len(PACES)), mlp(2)
        self.actor[-1].weight.data *= 0.01
        self.actor[-1].bias.data *= 0.0
        self.log_std = nn.Parameter(torch.full((len(PACES),), -2.0))

    def log_prob(self, states: torch.Tensor, levels: torch.Tensor) -> torch.Tensor:
        return torch.distributions.Normal(self.actor(states), self.log_std.exp()).log_prob(levels).sum(-1)


class PriceAgent(Agent):
    """Prices each user by its mean pace so far. It samples when it is judged too: that policy met the constraint."""

    def __init__(self, network: mec_gym.Network, policy: Policy) -> None:
        super().__init__(network)
        self.policy = policy

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.metres, self.position = np.zeros(self.network.users), None

    @torch.no_grad()
    def act(self, obs: dict) -> np.ndarray:
        position = np.stack([obs["x"], obs["y"]])
        self.metres += 0 if self.position is None else np.hypot(*(position - self.position))
        self.position = position
        if_nobody_moves = self.network.evaluate(obs, obs["placement"])
        self.state = torch.tensor([if_nobody_moves.compute_delay / 100 - 2, if_nobody_moves.comm_delay / 50 - 1])
        noise = torch.from_numpy(self.rng.standard_normal(len(PACES), np.float32))
        self.levels = self.policy.actor(self.state) + self.policy.log_std.exp() * noise
        return np.interp(self.metres / max(obs["slot"][0], 1), PACES, self.levels.numpy())


def experience(env: gym.Env, agent: PriceAgent, seed: int):
    """Yield (state, action, (reward, cost), whether the episode ended) for ever, on training episodes."""
    for episode in range(seed, seed + 2**16):
        obs, _ = env.reset(seed=episode)
        agent.reset(episode)
        ended = False
        while not ended:
            obs, reward, _, ended, info = env.step(agent.act(obs))
            yield agent.state, agent.levels, torch.tensor([reward, info["cost"]]), torch.tensor(ended)


def advantages(signals: torch.Tensor, values: torch.Tensor, ended: torch.Tensor) -> torch.Tensor:
    """GAE for both signals. The last step, and an episode's last, have no next state and get no advantage."""
    result = torch.zeros_like(signals)
    errors = signals[:-1] + GAMMA * values[1:] - values[:-1]
    for step in reversed(range(len(errors))):
        if not ended[step]:
            result[step] = errors[step] + GAMMA * GAE * result[step + 1]
    return result


def train(scenario: mec_gym.Scenario, seed: int, rounds: int, steps: int) -> Policy:
    torch.manual_seed(seed)
    env = gym.make("MECPlacement-v0", scenario=scenario, reward="latency")
    network, policy = env.unwrapped.network, Policy()
    stream = experience(env, PriceAgent(network, policy), mec_gym.FIRST_TRAINING_SEED + 2**16 * (seed + 1))
    optimiser = torch.optim.Adam([{"params": policy.critics.parameters(), "lr": 1e-2}])
    optimiser.add_param_group({"params": [*policy.actor.parameters(), policy.log_std]})
    integral = np.log(0.1)  # the multiplier is in seconds of mean latency for a unit of cost
    for done in range(rounds):
        states, levels, signals, ended = map(torch.stack, zip(*(next(stream) for _ in range(steps)), strict=True))
        reward, cost = signals.mean(0).tolist()
        # Dual ascent, with a proportional term that damps its swing around the constraint.
        excess = np.clip(cost / (TARGET * network.budget) - 1, -0.3, 0.3)
        integral += 0.5 * excess
        multiplier = np.exp(integral + 5.0 * excess)
        if done % 10 == 0 or done == rounds - 1:
            print(f"round {done:3}  latency {-reward:6.1f}  cost {cost:6.1f}  multiplier {multiplier:.3f}")

        with torch.no_grad():
            values, old_log_prob = policy.critics(states), policy.log_prob(states, levels)
            advantage = advantages((signals - signals.mean(0)) / 50, values, ended)
        returns, lagrangian = values + advantage, advantage[:, 0] - multiplier * advantage[:, 1]
        lagrangian = (lagrangian - lagrangian.mean()) / lagrangian.std()
        optimiser.param_groups[1]["lr"] = 1e-3 * (1 - done / rounds)
        for _ in range(8):
            ratio = (policy.log_prob(states, levels) - old_log_prob).exp()
            gain = torch.min(ratio * lagrangian, ratio.clamp(1 - CLIP, 1 + CLIP) * lagrangian).mean()
            optimiser.zero_grad()
            ((policy.critics(states) - returns).square().mean() - gain).backward()
            optimiser.step()
    return policy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="which training run: 0, 1, 2...")
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    args = parser.parse_args()
    torch.set_num_threads(1)

    scenario = mec_gym.Scenario(slots=20 if args.quick else 2000, wrappers=[PriceAction])
    policy = train(scenario, args.seed, *((2, 50) if args.quick else (args.rounds, 1000)))
    rivals = {name: name for name in ("best-response:V=auto", "pace-aware:V=auto")}
    policies = {"ppo-lagrangian": policy, "untrained": Policy()}
    agents = {label: partial(PriceAgent, policy=played) for label, played in policies.items()} | rivals
    results = compare(scenario, agents=agents, seeds=1 if args.quick else 5, jobs=1)
    print(results.summary[["label", "latency", "latency_ci", "cost", "budget", "status"]].round(1).to_string())


if __name__ == "__main__":
    main()
