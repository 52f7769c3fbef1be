"""Digests of what each agent sees, does and is told. Only a commit that says why may change one.

`python tests/released/test_pins.py [AGENT]...` writes those agents' digests, or all of them, to pins.json again.
"""

import hashlib
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import mec_gym
from mec_gym import agents

PINS = Path(__file__).with_name("pins.json")
SEED = 3
INFO = ("latency", "compute_delay", "comm_delay", "user_latency", "cost", "migrations", "queue", "drift_plus_penalty")
AGENTS = (
    *("markov", "markov:start=current,beta=0.001", "best-response", "best-response:start=current", "pace-aware"),
    *("lookahead", "fair", "ppo", "exact", "always-migrate", "never-migrate", "random", "gm", "fmec", "grk", "gk"),
)
WRAPPERS = (
    *("DelayedPositions", "NoisyPositions", "GraphObservation", "OneHotObservation", "HardBudget"),
    *("NearestNodesAction", "PriceAction", "PriceAction:marginal=true"),
)
GAMES = ("own", "team", "difference")


def general_model():
    rng, users, nodes = np.random.default_rng(0), 30, 12
    by_user = {name: rng.uniform(0.5, 2, users) for name in ("weights", "service_size", "data")}
    by_node = {"capacity": rng.uniform(10, 40, nodes), "bandwidth": rng.uniform(0.5, 2, nodes)}
    delay, cost = rng.uniform(0.1, 1, (2, nodes, nodes)) * (1 - np.eye(nodes))
    tables = {"delay_table": 150 * delay, "cost_table": 5 * cost}
    return {"users": users, "grid": (4, 3), "gamma": 7.0, "migration_delay": 11.0, **by_user, **by_node, **tables}


def random_walks():
    """Nine users on a trace, who start late, end early and leave gaps."""
    rng, walks = np.random.default_rng(1), []
    for user in range(9):
        time = np.arange(1500 * user, 30_000 - 700 * user, 200)
        x, y = 1000 + 120 * rng.standard_normal((2, len(time))).cumsum(axis=1)
        walks.append(pd.DataFrame({"id": user, "time": time, "x": x, "y": y})[np.abs(time - 15_000) > 250 * user])
    return pd.concat(walks)


SCENARIOS = {
    "small": lambda: {"scenario": "small", "slots": 80},
    "paper": lambda: {"slots": 70},
    "rush-hour": lambda: {"scenario": "rush-hour", "slots": 70},
    "outages": lambda: {"scenario": "outages", "slots": 70},
    "general": lambda: {"slots": 70, **general_model()},
    "trace": lambda: {"trace": random_walks(), "grid": (3, 3), "slots": 90},
    "many-nodes": lambda: {"users": 400, "grid": (15, 10), "slots": 12},
}
EPISODES = [(name, agent) for name in SCENARIOS for agent in AGENTS if agent != "exact" or name in ("small", "trace")]


def digest(values):
    found = hashlib.sha256()
    for value in values:
        for array in [value[key] for key in sorted(value)] if isinstance(value, dict) else [value]:
            found.update(np.asarray(array, np.float64).tobytes())
    return found.hexdigest()[:12]


def play(env, act):
    observations, actions, infos, truncated = [env.reset(seed=SEED)[0]], [], [], False
    while not truncated:
        actions.append(act(observations[-1]))
        obs, reward, _, truncated, info = env.step(actions[-1])
        observations.append(obs)
        infos.append({"reward": reward, **{key: info[key] for key in INFO}})
    return {"observations": digest(observations), "actions": digest(actions), "info": digest(infos)}


def agent_episode(scenario, spec):
    env = gym.make("MECPlacement-v0", **SCENARIOS[scenario]())
    agent = agents.make(spec, env)
    agent.reset(SEED)
    return play(env, agent.act)


def wrapper_episode(wrapper):
    env = gym.make("MECPlacement-v0", **SCENARIOS["trace"](), wrappers=[f"mec_gym.wrappers:{wrapper}"])
    space, rng = env.action_space, np.random.default_rng(SEED)
    if isinstance(space, gym.spaces.Box):
        return play(env, lambda obs: rng.uniform(-1, 1, space.shape).astype(np.float32))
    return play(env, lambda obs: rng.integers(space.nvec))


def game_episode(reward):
    game, rng = mec_gym.parallel_env(**SCENARIOS["trace"](), reward=reward, nearest=3), np.random.default_rng(SEED)
    observations, rewards = [game.reset(seed=SEED)[0]], []
    while game.agents:
        obs, earned, *_ = game.step({agent: rng.integers(4) for agent in game.agents})
        observations += [obs, game.state()]
        rewards.append(earned)
    return {"observations": digest(observations), "rewards": digest(rewards)}


CASES = {
    **{f"{agent} on {scenario}": (agent_episode, scenario, agent) for scenario, agent in EPISODES},
    **{f"{wrapper} on trace": (wrapper_episode, wrapper) for wrapper in WRAPPERS},
    **{f"game:reward={reward} on trace": (game_episode, reward) for reward in GAMES},
}


@pytest.mark.parametrize("case", CASES)
def test_an_episode_is_as_it_was_pinned(case):
    run, *arguments = CASES[case]
    assert run(*arguments) == json.loads(PINS.read_text())[case]


if __name__ == "__main__":
    pins = json.loads(PINS.read_text()) if PINS.exists() else {}
    for case, (run, *arguments) in CASES.items():
        if case.startswith(tuple(sys.argv[1:]) or ""):
            pins[case] = run(*arguments)
    lines = (f" {json.dumps(case)}: {json.dumps(pin)}" for case, pin in pins.items())
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
