"""No write into an array that was handed out reaches the model, another agent or a later episode."""

import ctypes
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import Network, Scenario, agents
from mec_gym.constraints import Budget
from mec_gym.eval import run_episode
from mec_gym.terms import Energy, ImageTransfer, Radio

SIZE = {"users": 6, "slots": 8}
OPEN = {"delays": [Radio(), ImageTransfer()], "constraints": {"energy": Budget(Energy(1, 50), 9e3)}, "max_services": 4}
FILES = {"sites": {"lon": [10.002, 10.018, 10.01], "lat": [50.001, 50.002, 50.009]}, "streets": "streets.geojson"}


def arrays_of(network):
    public = [getattr(network, name) for name in dir(Network) if not name.startswith("_")]
    return [item for item in (*public, network.streets.points, network.streets.segments) if hasattr(item, "ctypes")]


def wipe(arrays):
    """Write as `torch.as_tensor(array).zero_()` does, which ignores NumPy's read-only flag."""
    for array in arrays:
        if isinstance(array, np.ndarray) and array.flags.forc:
            ctypes.memset(array.ctypes.data, 0, array.nbytes)


class Follows(agents.Agent):
    def act(self, obs):
        return obs["cell"].copy()


class Wipes(Follows):
    def act(self, obs):
        action = super().act(obs)
        wipe([*arrays_of(self.network), *obs.values()])
        return action


class WipingWrapper(gym.Wrapper):
    def step(self, action):
        wipe(arrays_of(self.unwrapped.network))
        return self.env.step(action)


@pytest.fixture(params=[{"grid": (3, 2)}, {"grid": (3, 2), **OPEN}, FILES], ids=["paper", "open", "files"])
def make(request, tmp_path, monkeypatch):
    ring = [[10, 50], [10.02, 50], [10.02, 50.01], [10, 50.01], [10, 50]]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "streets.geojson").write_text(json.dumps({"type": "LineString", "coordinates": ring}))
    return lambda: gym.make("MECPlacement-v0", scenario=Scenario(**SIZE, **request.param))


def figures(env, agent):
    episode = run_episode(env, agent, seed=0)
    return {name: curve.tolist() for name, curve in episode.curves.items()}


def test_an_agent_or_a_wrapper_that_writes_into_its_arrays_is_scored_as_one_that_does_not(make):
    expected, env = figures(env := make(), agents.make(Follows, env)), make()
    assert sum(expected["cost"]) > 0
    assert figures(env, Wipes(env.unwrapped.network)) == expected
    for later in WipingWrapper(make()), make():
        assert figures(later, agents.make(Follows, later)) == expected


def test_it_changes_nothing_for_the_wrappers_or_for_another_agent(make):
    env = make()
    before, other = [array.copy() for array in arrays_of(env.unwrapped.network)], agents.make(Follows, env)
    assert len(before) >= 12
    figures(env, agents.make(Wipes, env))
    for network in env.unwrapped.network, other.network, pickle.loads(pickle.dumps(other.network)):
        assert all(map(np.array_equal, arrays_of(network), before))
        assert not any(array.flags.writeable for array in arrays_of(network))


def test_what_a_step_returns_is_no_part_of_the_state(make):
    plain, wiped = make(), make()
    (obs, _), returned = plain.reset(seed=0), wiped.reset(seed=0)
    for _ in range(SIZE["slots"]):
        wipe([*returned[0].values(), *returned[-1].values()])
        (next_obs, reward, *_), returned = plain.step(obs["cell"]), wiped.step(obs["cell"])
        assert reward == returned[1]
        assert all(np.array_equal(next_obs[name], returned[0][name]) for name in obs)
        obs = next_obs
