"""State that actions change. `test_open_model.py` holds the two ready ones to the plain model."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from reference import make, same
from tiny_cities import Picks

import mec_gym
from mec_gym import InputError, Scenario
from mec_gym.state_variables import Backlog, Battery
from mec_gym.wrappers import GraphObservation, HardBudget, OneHotObservation, per_user_encoder


class InFirstCell:
    def reset(self, network, rng):
        pass

    def fill(self, block):
        block.x = block.y = 250


@pytest.mark.parametrize(
    ("variable", "latencies", "values"),
    [
        (Backlog(), [[20, 20], [25, 25], [20, 46]], [[50, 0, 0], [100, 0, 0], [50, 0, 0]]),
        (
            Battery(harvest=0, size=300, reserve=200, seconds=60, start_share=1),
            [[20, 20], [50, 50], [70, 46]],
            [[100, 300, 300], [0, 300, 300], [0, 200, 300]],
        ),
    ],
)
def test_the_worked_examples(variable, latencies, values):
    fixed = {"capacity": 10, "delay_factor": 1, "demand": Picks("demand", [100]), "movement": InFirstCell()}
    env = make(grid=(3, 1), users=2, slot_seconds=15, state_variables=[variable], **fixed)
    assert env.observation_space[variable.key] == gym.spaces.Box(-np.inf, np.inf, (3,), np.float64)
    for _ in range(2):  # a reset starts again
        env.reset(seed=0)
        for action, latency, value in zip([[0, 0], [0, 0], [0, 1]], latencies, values, strict=True):
            obs, *_, info = env.step(action)
            assert (info["user_latency"].tolist(), obs[variable.key].tolist()) == (latency, value)


class Counter:
    def __init__(self, key="count", first=(0.0,), following=lambda obs, action: obs["count"] + 1):
        self.key, self.first, self.following = key, first, following

    def start(self, network):
        return self.first

    def update(self, network, obs, action):
        return self.following(obs, action)


def test_each_update_gets_the_observed_slot_and_the_action_as_played_and_evaluate_calls_none():
    echo = Counter("echo", np.zeros(7), lambda obs, action: [*action, *obs["count"]])
    env = make(scenario="small", max_services=1, state_variables=[Counter(), echo])
    obs, _ = env.reset(seed=0)
    env.unwrapped.network.evaluate(obs, obs["placement"])
    after = env.step(np.zeros(6, int))[0]
    assert (after["count"].tolist(), after["echo"].tolist()) == ([1], [*obs["placement"], 0])


def write_into(obs, action):
    obs["count"][0] = 5


@pytest.mark.parametrize(
    ("following", "error", "cause"),
    [
        (lambda obs, action: [np.nan], InputError, r"'count': Counter.update\(\) returned nan at index 0"),
        (lambda obs, action: [1, 2], InputError, r"returned 2 numbers, but start\(\) returned 1"),
        (lambda obs, action: None, InputError, "one-dimensional array of numbers, not None"),
        (write_into, ValueError, "read-only"),
    ],
)
def test_a_wrong_update_is_named_and_the_step_changes_nothing(following, error, cause):
    faulty = Counter(following=lambda obs, action: following(obs, action) if action[0] else obs["count"])
    env = make(scenario="small", state_variables=[Counter("steps", following=lambda obs, _: obs["steps"] + 1), faulty])
    env.reset(seed=0)
    with pytest.raises(error, match=cause):
        env.step([1] * 6)
    obs = env.step([0] * 6)[0]
    assert (obs["slot"], obs["steps"], obs["count"]) == (1, 1, 0)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"state_variables": Counter("demand")}, "the key 'demand' is taken"),
        ({"state_variables": Counter(first=np.zeros((2, 2)))}, r"start\(\) should return a one-dimensional"),
        ({"state_variables": Counter(first=[np.inf])}, "should be finite"),
        ({"state_variables": Counter("balance"), "wrappers": HardBudget}, "HardBudget needs the key 'balance'"),
    ],
)
def test_a_wrong_state_variable_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        make(scenario="small", **settings)


def test_they_survive_a_scenario_file_and_the_environments_spec(tmp_path):
    scenario = Scenario.load("small", capacity=2, state_variables=[Backlog(), Battery(harvest=[9, 1] * 3, size=2e4)])
    scenario.save(tmp_path / "saved.toml")
    envs = [make(scenario=scenario), make(scenario=tmp_path / "saved.toml")]
    envs.append(gym.make(gym.envs.registration.EnvSpec.from_json(envs[0].spec.to_json())))
    results = [(env.reset(seed=0), env.step([0] * 6), env.step([0] * 6)) for env in envs]
    assert results[0][2][0]["backlog"][0] > 0
    assert all(same(results[0], other) for other in results[1:])


def test_a_citys_encoders_add_the_raw_array_and_a_users_row_sees_its_delay():
    settings = {"scenario": "small", "capacity": 2, "state_variables": [Backlog()]}
    bare, game = make(**settings), mec_gym.parallel_env(**settings)
    bare.reset(seed=0), game.reset(seed=0), game.step(dict.fromkeys(game.agents, 0))
    obs = bare.step([0] * 6)[0]
    for wrapper in GraphObservation, OneHotObservation:
        (env := wrapper(make(**settings))).reset(seed=0)
        assert env.step([0] * 6)[0]["backlog"].tolist() == obs["backlog"].tolist()
    assert game.state() in game.state_space
    assert game.state()[-6:] == pytest.approx(obs["backlog"])
    rows, plain = (per_user_encoder(env.unwrapped.network)(obs) for env in (bare, make(scenario="small", capacity=2)))
    assert np.flatnonzero(np.abs(rows - plain).max(axis=0) > 1e-6).tolist() == [12]  # the delay on node 0


class RemembersBacklog:
    """The way to keep state that a single environment allows."""

    def __init__(self):
        self.slot = -1

    def __call__(self, network, obs, nodes):
        if obs["slot"][0] == 0:
            self.backlog = np.zeros(network.nodes)
        elif obs["slot"][0] != self.slot:
            self.backlog += np.bincount(obs["placement"], minlength=network.nodes)
        self.slot = obs["slot"][0]
        return self.backlog[nodes]


def test_a_term_with_its_own_state_is_refused_in_a_batch_of_two_only():
    batch = partial(gym.make_vec, "MECPlacement-v0", scenario="small", delays=[RemembersBacklog()])
    with pytest.raises(InputError, match=r"RemembersBacklog.* two answers.*'state_variables'"):
        batch(2).reset(seed=0)
    one, single = batch(1), make(scenario="small", delays=[RemembersBacklog()])
    one.reset(seed=0), single.reset(seed=0)
    for _ in range(3):
        assert one.step([[0] * 6])[4]["latency"][0] == single.step([0] * 6)[4]["latency"]
