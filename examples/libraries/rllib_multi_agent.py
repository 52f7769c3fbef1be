"""RLlib's multi-agent PPO on the game, with one policy for all users.

pip install "ray[rllib]"; python rllib_multi_agent.py [--quick]

It drives RLlib's env runner and learner itself, in this process, so Ray is never started and nothing touches the
network. `config.build_algo()` would start Ray, which asks the cloud providers' metadata addresses where it runs, even
with usage statistics and the dashboard off.
"""

import argparse
import os
from functools import partial

os.environ.update(RAY_ENABLE_AUTO_CONNECT="0", RAY_USAGE_STATS_ENABLED="0")  # read when Ray is imported

import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

import mec_gym
from mec_gym.agents import PerUserAgent
from mec_gym.eval import compare

NEAREST = 5


class Game(ParallelPettingZooEnv):
    """Plays episode `first_seed`, then the next, and so on. Rewards are in hundreds of seconds."""

    def __init__(self, config):
        super().__init__(mec_gym.parallel_env(config["scenario"], nearest=NEAREST, reward="difference"))
        self.next_seed = config["first_seed"]

    def reset(self, *, seed=None, options=None):
        self.next_seed += 1
        return super().reset(seed=self.next_seed - 1)

    def step(self, actions):
        observations, rewards, *rest = super().step(actions)
        return observations, {user: reward / 100 for user, reward in rewards.items()}, *rest


def configured(scenario, first_seed):
    return (
        PPOConfig()
        .environment(Game, env_config={"scenario": scenario, "first_seed": first_seed}, disable_env_checking=True)
        .env_runners(num_env_runners=0)
        .multi_agent(policies={"user"}, policy_mapping_fn=lambda *_, **__: "user")
        .rl_module(model_config={"fcnet_hiddens": [64, 64]})
        .training(gamma=0.5, lambda_=0.5, lr=3e-3, entropy_coeff=0.01, use_kl_loss=False)
        .debugging(seed=0)
    )


def train(scenario, episodes):
    config = configured(scenario, mec_gym.FIRST_TRAINING_SEED)
    runner = MultiAgentEnvRunner(config=config)
    learners = config.build_learner_group(spaces=runner.get_spaces())
    for _ in range(episodes):
        learners.update(episodes=runner.sample(num_episodes=1), timesteps={}, num_epochs=4, minibatch_size=600)
        runner.module.set_state(learners.get_weights())
    return runner.module


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    scenario = mec_gym.Scenario.load("small", slots=20 if quick else 200, V=0.5)  # a small V keeps to the budget
    module = train(scenario, 2 if quick else 60)
    actor = module["user"]

    def policy(rows):
        return actor.forward_inference({"obs": torch.from_numpy(rows)})["action_dist_inputs"].argmax(dim=1).numpy()

    ppo = partial(PerUserAgent, policy=policy, nearest=NEAREST, batched=True)
    results = compare(scenario, agents={"RLlib PPO": ppo, "best-response:V=auto": "best-response:V=auto"}, jobs=1)
    print(results)

    # The harness scores the policy as RLlib's own env runner does.
    runner = MultiAgentEnvRunner(config=configured(scenario, 0))
    runner.module.set_state(module.get_state())
    [episode] = runner.sample(num_episodes=1, explore=False)
    own = np.mean([info["team_latency"] for info in episode.agent_episodes["user_0"].get_infos()[1:]])
    harness = results.episodes.query("label == 'RLlib PPO' and seed == 0")["latency"].item()
    print(f"Latency on seed 0: {own:.3f} s in RLlib, {harness:.3f} s in the harness")
    assert abs(own - harness) < 1e-5 * harness


if __name__ == "__main__":
    main()
