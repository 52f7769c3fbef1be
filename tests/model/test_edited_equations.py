"""A researcher edits the model in a copy of the package. Each agent follows the edit, or names it in an error."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from agent_kinds import SCORE_NODES

EQUATIONS = "_model/equations.py"
# For each edit: the equation, its old and new text, a scenario in which it matters, and a figure that it must halve.
EDITS = {
    "a term added": (
        "comm_delay",
        ("    return seconds\n", "    return seconds + 5000.0 * (node % 2)\n"),
        {"budget": 100},
        "on_odd_nodes",
    ),
    "a cost lowered": (
        "migration_cost",
        ("float(one_move * ", "float(1e-9 * one_move * "),
        {"budget": 1e-3, "initial_queue": 1e5, "hop_delay": 500},
        "hops_from_user",
    ),
    "compute delay made quadratic": (
        "compute_delay",
        ("slot.demand[k]) * load /", "slot.demand[k]) * load**2 * 100 /"),
        {"budget": 100, "hop_delay": 500},
        "unevenness",
    ),
}
PLAY = """
import json, sys
import gymnasium as gym, numpy as np
from mec_gym import InputError, agents
from mec_gym.eval import episode_bound, slot_bound

def play(name, env):
    network, (obs, _) = env.unwrapped.network, env.reset(seed=0)
    if name.endswith("bound"):
        return slot_bound(network, obs) if name == "slot_bound" else episode_bound(env, seed=0).latency
    agent, rows = agents.make(name, env), []
    agent.reset(0)
    for _ in range(network.slots):
        action = agent.act(obs)
        hops, load = network.hops[obs["cell"], action], np.bincount(action, minlength=6)
        rows.append([np.mean(action % 2), hops.mean(), load.var()])
        obs = env.step(action)[0]
    return dict(zip(["on_odd_nodes", "hops_from_user", "unevenness"], np.mean(rows[3:], axis=0)))

found = {}
for name in sys.argv[2:]:
    try:
        found[name] = play(name, gym.make("MECPlacement-v0", users=12, grid=(3, 2), slots=8, **json.loads(sys.argv[1])))
    except InputError as error:
        found[name] = str(error)
print(json.dumps(found))
"""
CONTROLLERS = ["best-response", "markov", "pace-aware", "gk:K=12", "grk:K=12"]


def run_edited(root, folder, edits, program, *arguments, compiled=False):
    """Without `compiled`, this is also how a debugger sees the algorithms."""
    package = folder / "mec_gym"
    for part in ("mec_gym", "agents", "eval", "train"):
        target = package if part == "mec_gym" else package / part
        shutil.copytree(root / part, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    for file, old, new in edits:
        text = (package / file).read_text()
        assert text.count(old) == 1
        (package / file).write_text(text.replace(old, new))
    variables = {"NUMBA_CACHE_DIR": str(root / "build/edited-kernels"), **os.environ}
    variables |= {"PYTHONPATH": str(folder), "NUMBA_DISABLE_JIT": str(int(not compiled))}
    command = [sys.executable, "-c", program, *arguments]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def play(root, folder, edit, settings, names, compiled):
    return run_edited(root, folder, [(EQUATIONS, *edit)], PLAY, json.dumps(settings), *names, compiled=compiled)


@pytest.mark.parametrize("edit", EDITS)
def test_every_agent_that_scores_nodes_follows_an_edit_or_refuses_by_name(edit, root, tmp_path):
    equation, change, settings, figure = EDITS[edit]
    names = [*CONTROLLERS, *(name for name in SCORE_NODES if name not in [*CONTROLLERS, "gk", "grk"])]
    after = play(root, tmp_path, change, settings, [*names, "episode_bound", "slot_bound"], compiled=False)
    refused = {name for name, found in after.items() if isinstance(found, str)}
    assert {name: after[name] for name in refused if equation not in after[name]} == {}
    assert {"exact", "episode_bound", "slot_bound"} <= refused <= after.keys() - set(CONTROLLERS)

    followers = [name for name in names if name not in refused]
    before = play(root, tmp_path, (change[0], change[0]), settings, followers, compiled=False)
    assert {name: after[name][figure] for name in followers if not after[name][figure] < before[name][figure] / 2} == {}


def test_the_compiled_controllers_stop_pruning_by_the_tables_once_a_cost_is_below_them(root, tmp_path):
    _, change, settings, figure = EDITS["a cost lowered"]
    after = play(root, tmp_path, change, settings, ["best-response", "markov", "never-migrate"], compiled=True)
    assert after["best-response"][figure] == after["markov"][figure] == 0 < after["never-migrate"][figure]


SLOW_MOVES = (
    EQUATIONS,
    "    return first if appears else chosen if active else present\n",
    "    return first if appears else present + np.sign(chosen - present) if active else present\n",
)
PLAY_SLOW_MOVES = """
import json
import gymnasium as gym, mec_gym, numpy as np
from mec_gym import InputError, agents
from mec_gym.eval import episode_bound, run_episode, slot_bound

city = {"users": 12, "grid": (6, 1), "slots": 8, "budget": 8, "hop_delay": 500}
city["trace"] = np.random.default_rng(0).uniform(0, [3000, 500], (8, 12, 2))
found, env = {"refused": {}, "followed": {}}, gym.make("MECPlacement-v0", **city)
env.unwrapped.network._features  # found once for all the agents, since that is slow without the compiler

def attempt(name, run):
    try:
        found["followed"][name] = run(env)
    except InputError as error:
        found["refused"][name] = str(error)

def play(name, env):
    network, slots = env.unwrapped.network, []
    def note(obs, action, after, info):
        cost = (network.cost_table[obs["placement"], action] * obs["cost_factor"]).sum()
        slots.append((cost, len(set(action)), np.abs(after["placement"] - obs["placement"]).max()))
    episode = run_episode(env, agents.make(name, env), seed=0, on_step=note)
    cost, in_use, moved = np.transpose(slots)
    assert np.allclose(episode.curves["cost"], cost) and (episode.curves["nodes_in_use"] == in_use).all(), name
    return moved.max()

for name in agents.names():
    attempt(name, lambda env: play(name, env))
attempt("episode_bound", lambda env: episode_bound(env, seed=0).latency)
attempt("slot_bound", lambda env: slot_bound(env.unwrapped.network, env.reset(seed=0)[0]))
attempt("node limits", lambda env: repr(gym.make("MECPlacement-v0", **city, max_services=3)))

game, games = mec_gym.parallel_env(**city), mec_gym.vector_game(2, **city)
game.reset(seed=0), games.reset(seed=0)
infos = game.step(dict.fromkeys(game.agents, 5))[-1].values()
info = games.step(np.full((2, 12), 5))[-1]
found["users"] = [sum(own["cost"] for own in infos), *info["cost"].sum(axis=1)]
found["team"] = [next(iter(infos))["team_cost"], *info["team_cost"][:, 0]]
print(json.dumps(found))
"""


def test_when_a_move_takes_several_slots_costs_add_up_and_whatever_plans_ahead_refuses(root, tmp_path):
    found = run_edited(root, tmp_path, [SLOW_MOVES], PLAY_SLOW_MOVES)
    assert found["users"] == pytest.approx(found["team"])
    assert min(found["team"]) > 12 * 1.5 * 1.35  # more than the one hop that each service has gone could cost
    assert set(found["refused"]) == {
        *("lookahead", "adaptive", "fair", "value-net", "ppo", "exact", "receding-horizon", "distance-mdp"),
        *("episode_bound", "slot_bound", "node limits"),
    }
    assert all("next_placement" in message for message in found["refused"].values())
    assert found["followed"]["random"] == max(found["followed"].values()) == 1


# As the guide to extending the model has it.
BACKLOG = [
    (
        "_scenario/settings.py",
        "    movement: Annotated[Any",
        "    has_backlog: bool = False\n    movement: Annotated[Any",
    ),
    (
        "_model/state.py",
        '"node", "above 0")]\n',
        '"node", "above 0")]\n    backlog: Annotated[NDArray[Any], Field(np.float64, "node", setting="has_backlog")]\n',
    ),
    ("_model/state.py", "    gamma: float\n", "    gamma: float\n    request_seconds: float\n"),
    (
        EQUATIONS,
        "    return seconds\n",
        "    if len(slot.backlog):\n        seconds += slot.backlog[node] / slot.capacity[node]\n    return seconds\n",
    ),
    (
        EQUATIONS,
        "    state.slot[0] += 1\n",
        """    state.slot[0] += 1
    if len(slot.backlog):
        for k in range(len(played.nodes)):
            slot.backlog[played.nodes[k]] += slot.demand[k]
        for i in range(len(slot.backlog)):
            slot.backlog[i] = max(slot.backlog[i] - slot.capacity[i] * model.request_seconds, 0.0)
""",
    ),
]
PLAY_BACKLOG = """
import json, pickle
import gymnasium as gym, mec_gym, numpy as np
from mec_gym import InputError, agents
from mec_gym.eval import episode_bound
from mec_gym.wrappers import HardBudget, OneHotObservation

city = {"trace": np.full((4, 2, 2), 100.0), "area": (0, 0, 1500, 500), "grid": (3, 1), "capacity": 10, "budget": 9}
city |= {"slot_seconds": 15, "bitrate": (1, 1), "cycles_per_bit": 20000 / 3, "delay_factor": (1, 1), "hop_delay": 8}
actions, found = [[0, 0], [0, 0], [0, 1]], {"refused": {}}

env = gym.make("MECPlacement-v0", **city, has_backlog=True)
envs = HardBudget(gym.make_vec("MECPlacement-v0", 2, **city, has_backlog=True))
game = mec_gym.parallel_env(**city, has_backlog=True)
obs, network = env.reset(seed=0)[0], env.unwrapped.network
envs.reset(seed=0), game.reset(seed=0)
for action in actions:
    foreseen = network.evaluate(obs, action).user_latency
    env = pickle.loads(pickle.dumps(env))
    obs, *_, info = env.step(action)
    batch, *_, infos = envs.step([action] * 2)
    in_game = [own["latency"] for own in game.step(dict(zip(game.agents, action)))[-1].values()]
    assert obs in env.observation_space and (batch["backlog"] == obs["backlog"]).all()
    assert np.array_equal([foreseen, *infos["user_latency"], in_game], [info["user_latency"]] * 4)
    found.setdefault("slots", []).append([*info["user_latency"], *obs["backlog"]])
found["after a reset"] = env.reset(seed=0)[0]["backlog"].tolist()
found["encoded"] = "backlog" in OneHotObservation(env).reset(seed=0)[0]

network._features  # found once for all the agents, since that is slow without the compiler
queued = {**env.reset(seed=0)[0], "backlog": np.array([5000.0, 5000.0, 0.0])}
for name in agents.names():
    try:
        found[name] = agents.make(name, network).act(queued).tolist()
    except InputError as error:
        found["refused"][name] = str(error)
try:
    episode_bound(env, seed=0)
except InputError as error:
    found["refused"]["episode_bound"] = str(error)
plain = gym.make("MECPlacement-v0", **city)
obs = plain.reset(seed=0)[0]
found["when it is off"] = "backlog" in obs, agents.make("lookahead", plain).act(obs).size
print(json.dumps(found))
"""


def test_a_backlog_needs_only_the_state_the_equations_and_its_setting(root, tmp_path):
    found = run_edited(root, tmp_path, BACKLOG, PLAY_BACKLOG)
    assert np.array(found["slots"]) == pytest.approx(
        np.array([[20, 20, 50, 0, 0], [25, 25, 100, 0, 0], [20, 18, 50, 0, 0]])
    )
    assert (found["after a reset"], found["encoded"], found["when it is off"]) == ([0, 0, 0], True, [False, 2])
    assert {"lookahead", "value-net", "ppo", "exact", "episode_bound"} <= found["refused"].keys()
    assert all("'backlog'" in message for message in found["refused"].values())
    assert [found[name] for name in ("best-response", "markov", "pace-aware", "gk", "thompson")] == [[2, 2]] * 5
