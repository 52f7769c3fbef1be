"""sb3-contrib's MaskablePPO under a hard budget, where the moves that cannot be paid for are masked.

pip install sb3-contrib; python sb3_contrib_maskable.py [--quick]
"""

import argparse
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import mec_gym
from mec_gym.eval import compare
from mec_gym.train import BatchedVecEnv
from mec_gym.wrappers import HardBudget, NearestNodesAction, OneHotObservation

WRAPPERS = [HardBudget, NearestNodesAction, OneHotObservation]


def train(scenario, steps):
    envs = VecNormalize(BatchedVecEnv(32, scenario, wrappers=WRAPPERS, reward="latency"), gamma=0.8)
    settings = {"gamma": 0.8, "learning_rate": 2e-3, "n_steps": 16, "batch_size": 256, "n_epochs": 4}
    return MaskablePPO("MultiInputPolicy", envs, seed=0, device="cpu", **settings).learn(steps), envs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    scenario = mec_gym.Scenario.load("small", slots=20 if quick else 200)
    model, statistics = train(scenario, 1 if quick else 60_000)

    # The hard budget is part of the problem, so every agent plays under it. The file knows of the other two wrappers.
    with tempfile.TemporaryDirectory() as folder:
        model.save(model_file := Path(folder, "model.zip"))
        statistics.save(statistics_file := Path(folder, "statistics.pkl"))
        spec = f"{model_file}:vec_normalize={statistics_file}"
        agents = {"MaskablePPO": spec, "best-response:V=auto": "best-response:V=auto"}
        results = compare(scenario.replace(wrappers=[HardBudget]), agents=agents, jobs=1)
    print(results)

    # The harness scores the model as a loop around its own predict() does.
    env = gym.make("MECPlacement-v0", scenario=scenario, wrappers=WRAPPERS)
    (obs, _), latencies = env.reset(seed=0), []
    for _ in range(scenario.slots):
        masks = env.get_wrapper_attr("action_masks")()
        action, _ = model.predict(statistics.normalize_obs(obs), action_masks=masks, deterministic=True)
        obs, _, _, _, info = env.step(action)
        latencies.append(info["latency"])
    own, harness = np.mean(latencies), results.episodes.query("label == 'MaskablePPO' and seed == 0")["latency"].item()
    print(f"Latency on seed 0: {own:.3f} s in sb3-contrib, {harness:.3f} s in the harness")
    assert abs(own - harness) < 1e-5 * harness


if __name__ == "__main__":
    main()
