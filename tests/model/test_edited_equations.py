"""A researcher edits the equations in a copy of the package. Every agent follows the edit, or refuses by name."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from agent_kinds import SCORE_NODES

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
        ("node] * scale)", "node] * scale * 1e-9)"),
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


def play(root, folder, edit, settings, names, compiled):
    """Without `compiled`, this is also how a debugger sees the algorithms."""
    package = folder / "mec_gym"
    for part in ("mec_gym", "agents", "eval", "train"):
        target = package if part == "mec_gym" else package / part
        shutil.copytree(root / part, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    text = (equations := package / "_model/equations.py").read_text()
    assert text.count(edit[0]) == 1
    equations.write_text(text.replace(*edit))
    variables = {"NUMBA_CACHE_DIR": str(root / "build/edited-kernels"), **os.environ}
    variables |= {"PYTHONPATH": str(folder), "NUMBA_DISABLE_JIT": str(int(not compiled))}
    command = [sys.executable, "-c", PLAY, json.dumps(settings), *names]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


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
