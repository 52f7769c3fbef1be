"""Digests of what each agent sees, does and is told. Only a commit that says why may change one.

`python tests/released/test_pins.py [CASE]...` writes the digests of the cases that begin so, or of all, to pins.json.
"""

import hashlib
import json
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import mec_gym
from mec_gym import Scenario, agents, train
from mec_gym.constraints import Budget, Deadline
from mec_gym.eval import episode_bound, slot_bound
from mec_gym.terms import Backhaul, Energy, ImageTransfer, Radio

PINS = Path(__file__).with_name("pins.json")
SEED = 3
INFO = ("latency", "compute_delay", "comm_delay", "user_latency", "cost", "migrations", "queue", "drift_plus_penalty")
OPEN_INFO = ("usage", "queues", "refused")
AGENTS = (
    *("markov", "markov:start=current,beta=0.001", "best-response", "best-response:start=current", "pace-aware"),
    *("lookahead", "fair", "ppo", "exact", "always-migrate", "never-migrate", "random", "gm", "fmec", "grk", "gk"),
)
LEARNED = ("dqn", "mappo", "recurrent-ppo")
LATER_AGENTS = ("value-net", "distance-mdp", "receding-horizon", "thompson", "genetic", *LEARNED, "UserViewAgent")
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
TOWN = {"users": 14, "grid": (3, 2), "slots": 20}
TERMS = {"delays": [Radio(mhz=5), Backhaul(mbit_per_s=20), ImageTransfer(megabytes=900)]}
ENERGY = {"energy": Budget(Energy([1, 4, 1, 4, 1, 4], joules_per_move=300), 18_000)}
CLOUD = {"cloud_delay": 60.0, "cloud_capacity": 60.0}


def short_walks():
    """The same users in 20 slots, so that they come, go and return within a short episode."""
    return {"trace": random_walks(), "grid": (3, 2), "slots": 20, "slot_seconds": 1500, "max_gap_seconds": 400}


def everything():
    constraints = {"energy": Budget(Energy([1, 4, 1, 4, 1, 4, 2]), 40_000), "late": Deadline(400, 0.1)}
    limits = {"max_services": 1, "constraints": constraints}
    return {**short_walks(), **TERMS, **CLOUD, **limits, "sharing": "proportional", "cost_weight": 3.0}


OPEN_SCENARIOS = {
    "terms": lambda: TOWN | TERMS,
    "energy": lambda: TOWN | {"constraints": ENERGY},
    "constraints": lambda: TOWN | {"constraints": ENERGY | {"late": Deadline(90, 0.1)}},
    "sharing": lambda: TOWN | {"sharing": "sqrt"},
    "cloud": lambda: TOWN | CLOUD,
    "no-budget": lambda: TOWN | {"budget": np.inf, "cost_weight": 8.0},
    "node-limits": lambda: short_walks() | {"max_services": 2},
    "everything": everything,
}
SHORT_SCENARIOS = {"town": lambda: TOWN, "short-trace": short_walks, "short-paper": lambda: {"slots": 6}}
EPISODES = [
    *((name, agent) for name in SCENARIOS for agent in AGENTS if agent != "exact" or name in ("small", "trace")),
    *((name, agent) for name in (*SHORT_SCENARIOS, "general") for agent in LATER_AGENTS),
    *(
        (name, agent)
        for name in OPEN_SCENARIOS
        for agent in AGENTS + LATER_AGENTS
        if agent != "exact" or name in ("terms", "energy", "node-limits")
        if agent not in LEARNED or name not in ("energy", "constraints", "everything")
    ),
]
for _agent in ("dqn", "mappo"):  # there the last bit of a matrix product, and so the CPU, decides ties
    EPISODES.remove(("short-paper", _agent))


def settings(scenario):
    return (SCENARIOS | SHORT_SCENARIOS | OPEN_SCENARIOS)[scenario]()


def arrays_in(value):
    if not isinstance(value, dict):
        return [value]
    return [array for key in sorted(value) for array in arrays_in(value[key])]


def digest(values, precision=np.float64):
    found = hashlib.sha256()
    for value in values:
        for array in arrays_in(value):
            found.update(np.asarray(array, precision).tobytes())
    return found.hexdigest()[:12]


# NumPy's logarithms and dot products, which terms and constraints use, differ between processors in the last bit.
rounded_digest = partial(digest, precision=np.float32)


def figures(info):
    return {key: info[key] for key in INFO + OPEN_INFO if key in INFO or key in info}


def play(env, act, scenario):
    observations, actions, infos, truncated = [env.reset(seed=SEED)[0]], [], [], False
    while not truncated:
        actions.append(act(observations[-1]))
        obs, reward, _, truncated, info = env.step(actions[-1])
        observations.append(obs)
        infos.append({"reward": reward, **figures(info)})
    pin = rounded_digest if scenario in OPEN_SCENARIOS else digest
    return {"observations": pin(observations), "actions": pin(actions), "info": pin(infos)}


def myopic(rows):
    """A policy for `UserView`'s rows: 8 numbers, then 9 terms, of which the first three make up the reward."""
    return rows[:, 8:].reshape(len(rows), 9, -1)[:, :3].sum(axis=1).argmin(axis=1)


def agent_episode(scenario, spec):
    env = gym.make("MECPlacement-v0", **settings(scenario))
    agent = agents.UserViewAgent(env.unwrapped.network, myopic) if spec == "UserViewAgent" else agents.make(spec, env)
    agent.reset(SEED)
    return play(env, agent.act, scenario)


def stored_episode(name):
    if ".zip" in name:
        pytest.importorskip("stable_baselines3")
    return agent_episode("town", f"{PINS.parent}/{name}")


def wrapper_episode(scenario, wrapper):
    env = gym.make("MECPlacement-v0", **settings(scenario), wrappers=[f"mec_gym.wrappers:{wrapper}"])
    space, rng = env.action_space, np.random.default_rng(SEED)
    if isinstance(space, gym.spaces.Box):
        return play(env, lambda obs: rng.uniform(-1, 1, space.shape).astype(np.float32), scenario)
    return play(env, lambda obs: rng.integers(space.nvec), scenario)


def game_episode(scenario, reward):
    game, rng = mec_gym.parallel_env(**settings(scenario), reward=reward, nearest=3), np.random.default_rng(SEED)
    observations, rewards, infos = [game.reset(seed=SEED)[0]], [], []
    while game.agents:
        obs, earned, *_, info = game.step({agent: rng.integers(game.action_space(agent).n) for agent in game.agents})
        observations += [obs, game.state()]
        rewards.append(earned)
        infos.append(info)
    if scenario == "trace":
        return {"observations": digest(observations), "rewards": digest(rewards)}
    return {"observations": rounded_digest(observations), "rewards": rounded_digest(rewards + infos)}


def vector_steps(scenario, kind):
    """Three environments, into their second episode."""
    if kind == "vector_game":
        envs = mec_gym.vector_game(3, **settings(scenario), reward="difference")
    else:
        wrappers = ["mec_gym.wrappers:NoisyPositions", "mec_gym.wrappers:HardBudget"] if kind == "wrapped" else []
        envs = gym.make_vec("MECPlacement-v0", 3, scenario=Scenario(**settings(scenario), wrappers=wrappers))
    rng, observations, results = np.random.default_rng(SEED), [envs.reset(seed=SEED)[0]], []
    for _ in range(25):
        obs, *result = envs.step(rng.integers(6, size=envs.action_space.shape))
        observations.append(obs)
        results += result if kind == "vector_game" else [*result[:3], figures(result[3])]
    return {"observations": rounded_digest(observations), "results": rounded_digest(results)}


def training_steps(envs):
    """Random picks in a Stable-Baselines3 environment, into its second episode."""
    rng, observations, results = np.random.default_rng(SEED), [envs.reset()], []
    for _ in range(22):
        rows, rewards, done, infos = envs.step(rng.integers(envs.action_space.n, size=envs.num_envs))
        observations += [rows, *(info["terminal_observation"] for info in infos if "terminal_observation" in info)]
        results += [rewards, done]
    return {"observations": rounded_digest(observations), "results": rounded_digest(results)}


def user_view_steps(scenario, planning):
    pytest.importorskip("stable_baselines3")
    view = train.UserView(Scenario(**settings(scenario)), cities=2, candidates=5, budget_spread=0.3)
    view.policy = myopic if planning else None
    view.seed(SEED)
    return training_steps(view) | {"prices": rounded_digest([view.prices, view.action_masks(), view.last_slot()])}


def scoring_trainer_steps(scenario, reward, loads):
    sb3 = pytest.importorskip("stable_baselines3")

    class Learner(train.ScoringTrainer):
        sees_loads = loads

        def build(self):
            return sb3.A2C("MlpPolicy", self.env, device="cpu")

    return training_steps(Learner([Scenario(**settings(scenario))], SEED, nearest=3, reward=reward).env)


def scored_actions(scenario):
    env, rng = gym.make("MECPlacement-v0", **settings(scenario)), np.random.default_rng(SEED)
    network, obs, outcomes, options = env.unwrapped.network, env.reset(seed=SEED)[0], [], []
    for _ in range(15):
        actions = rng.integers(network.nodes, size=(3, network.users))
        for outcome in (network.evaluate(obs, actions), network.evaluate(obs, actions[0])):
            outcomes.append({key: outcome[key] for key in ("reward", *INFO, *OPEN_INFO)})
        for scored in (network.options(obs), network.options(obs, actions.T, action=actions[0])):
            options += [scored.compute_delay, scored.comm_delay, scored.crowding, scored.cost, scored.allowed]
        obs = env.step(actions[0])[0]
    return {"evaluate": rounded_digest(outcomes), "options": rounded_digest(options)}


def bounds(scenario):
    env = gym.make("MECPlacement-v0", **settings(scenario))
    bound = episode_bound(env, seed=SEED, sweeps=8)
    env.reset(seed=SEED)
    for _ in range(8):
        obs = env.step(np.arange(env.unwrapped.network.users) % 6)[0]
    return {
        "episode": rounded_digest([bound.objective, bound.slope]),
        "schedule": None if bound.schedule is None else digest([bound.schedule]),
        "slot": rounded_digest([slot_bound(env.unwrapped.network, obs, sweeps=20)]),
    }


# Each was written by a release: test_stored_objects.py says which.
STORED = (
    *(f"{learner}-interrupted" for learner in ("lookahead", "ppo", "value-net", *LEARNED)),
    *("own-interrupted:trust=true", "a2c-user-view.zip", "a2c-prices.zip"),
)
FEW = ("town", "node-limits", "everything")
CASES = {
    **{f"{agent} on {scenario}": (agent_episode, scenario, agent) for scenario, agent in EPISODES},
    **{f"stored {name}": (stored_episode, name) for name in STORED},
    **{f"{each} on {name}": (wrapper_episode, name, each) for name in ("trace", "everything") for each in WRAPPERS},
    **{f"Forecast on {name}": (wrapper_episode, name, "Forecast") for name in ("short-trace", "everything")},
    **{
        f"game:reward={reward} on {name}": (game_episode, name, reward)
        for name in ("trace", "constraints", "node-limits", "everything")
        for reward in GAMES
    },
    **{
        f"{kind} on {name}": (vector_steps, name, kind) for name in FEW for kind in ("vector", "wrapped", "vector_game")
    },
    **{
        f"UserView:planning={planning} on {name}": (user_view_steps, name, planning)
        for name in (*FEW, "constraints", "no-budget")
        for planning in (False, True)
    },
    **{
        f"ScoringTrainer:reward={reward} on {name}": (scoring_trainer_steps, name, reward, reward == "difference")
        for name in ("town", "node-limits", "cloud")
        for reward in ("own", "difference")
    },
    **{f"scored actions on {name}": (scored_actions, name) for name in ("general", "short-trace", *OPEN_SCENARIOS)},
    **{f"bounds on {name}": (bounds, name) for name in ("town", "short-trace", *OPEN_SCENARIOS)},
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
