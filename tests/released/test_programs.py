"""Programs that were written against a release still run.

Each file in programs/ holds the Python code of one release's docs, by page. Never edit it to suit newer code.
"""

import json
import re
import runpy
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import InputError, Scenario, agents, wrappers

HERE = Path(__file__).parent
PROGRAMS = {
    f"{release.stem} {page}": code
    for release in sorted((HERE / "programs").iterdir())
    for page, code in re.findall(r"^## (\S+)\n\n```python\n(.*?)^```", release.read_text("utf-8"), re.M | re.S)
}


@pytest.mark.slow
@pytest.mark.parametrize("page", PROGRAMS)
def test_a_documented_program_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(HERE / "ppo-interrupted", "runs/first")  # the tutorial trains it with a command
    monkeypatch.setattr("sys.argv", ["page.py", "--quick"])
    (script := tmp_path / "page.py").write_text(PROGRAMS[page], encoding="utf-8")
    names = runpy.run_path(str(script), run_name="__main__")
    assert not [failure for value in names.values() for failure in getattr(value, "__dict__", {}).get("failures", ())]


def test_a_wrapped_batch_answers_for_each_environment_as_sync_vector_env_does():
    scenario = Scenario.load("small", wrappers=[wrappers.HardBudget, wrappers.NearestNodesAction])
    batches = [gym.make_vec("MECPlacement-v0", 3, mode, scenario=scenario) for mode in ("vector_entry_point", "sync")]
    answers = []
    for envs in batches:
        envs.reset(seed=4)
        obs = envs.step(np.arange(18).reshape(3, 6) % 3)[0]
        agent = agents.make("best-response", last := envs.envs[2])
        agent.reset(seed=0)
        own_obs = {key: rows[2] for key, rows in obs.items()}
        answers.append(
            {
                "sizes": [len(envs.envs), len(envs.unwrapped.envs), last.action_space.nvec, last.action_space.shape],
                "episodes": [envs.get_attr("np_random_seed"), envs.get_attr("episode_slots")],
                "network": [last.unwrapped.network.budget, last.unwrapped.episode_slots, last.unwrapped.scenario.V],
                "methods": [envs.call("action_masks"), envs.call("candidates", own_obs), np.array(agent.act(own_obs))],
            }
        )
    np.testing.assert_equal(*answers)
    assert len({masks.tobytes() for masks in batches[0].call("action_masks")}) > 1
    with pytest.raises(InputError, match='vectorization_mode="sync"'):
        batches[0].envs[0].reset()


@pytest.mark.parametrize("wrapper", [wrappers.NearestNodesAction, wrappers.PriceAction])
def test_a_baselines_action_compares_as_nodes_and_is_logged_as_coded_ones(wrapper):
    env = wrapper(gym.make("MECPlacement-v0", scenario="small"))
    obs = env.reset(seed=0)[0]
    action, other = agents.make("never-migrate", env).act(obs), (obs["placement"] + [1, 1, 0, 0, 0, 0]) % 6
    assert [(action != obs["placement"]).sum(), (other != action).sum(), (action == other).sum()] == [0, 2, 4]
    assert json.loads(json.dumps(action.tolist())) == list(1_000_000 + obs["placement"])
    assert (action == 1_000_000 + obs["placement"]).all()
