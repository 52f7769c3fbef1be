"""Train Stable-Baselines3's PPO, unmodified, on scenario `small`, and judge the saved model in the harness.

    python stock_sb3.py [--seed N] [--steps N] [--out MODEL.zip] [--quick]

It trains for 500,000 steps with these settings:

- `gamma` is 0.5, because the queue already prices the future, and a short horizon has far less noise.
- There are 64 environments with 32 steps per rollout, so that one call of the policy serves them all.
- The learning rate falls from 1e-3 to 0, with batches of 256 and 5 epochs.
- `VecNormalize` scales only the reward, because an untrained policy runs the queue up.

On seeds 0 to 9, one run has a latency of 57.8 ± 0.6 s at a cost of 3.91, against `best-response`'s 52.9 ± 0.7 s at
4.08. Both are more than 1% over the budget of 3.86, so neither is ranked. To keep to the budget, train at a smaller V.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import mec_gym
from mec_gym.eval import compare
from mec_gym.wrappers import OneHotObservation

ENVS = 64
RIVALS = ["best-response", "always-migrate", "never-migrate", "random"]


def train(seed: int, steps: int) -> PPO:
    envs = make_vec_env(lambda: OneHotObservation(gym.make("MECPlacement-v0", scenario="small")), ENVS)
    # An untrained policy runs the queue up, and its rewards are a hundred times a good one's. Only the reward is
    # normalised, so the saved model needs no file of statistics.
    envs = VecNormalize(envs, norm_obs=False, gamma=0.5)
    # SB3 resets environment i with seed + i, and seeds below 2^31 are the evaluation episodes. It also gives the seed
    # to NumPy's legacy generator, which takes nothing from 2^32 on.
    model = PPO(
        "MultiInputPolicy",
        envs,
        gamma=0.5,  # the queue already prices the future, and a short horizon has far less noise
        learning_rate=lambda remaining: 1e-3 * remaining,
        n_steps=32,
        batch_size=256,
        n_epochs=5,
        seed=mec_gym.FIRST_TRAINING_SEED + ENVS * seed,
        device="cpu",
    )
    return model.learn(steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="which training run: 0, 1, 2...")
    parser.add_argument("--steps", type=int, default=500_000)
    parser.add_argument("--out", type=Path, default=Path("ppo-small.zip"))
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # the checks are slow beside so small a network

    train(args.seed, 1 if args.quick else args.steps).save(args.out)
    results = compare("small", agents=[str(args.out), *RIVALS], seeds=1 if args.quick else 10, jobs=1)
    table = results.summary[["label", "reward", "latency", "latency_ci", "cost", "budget", "status"]]
    print(table.sort_values("reward", ascending=False).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
