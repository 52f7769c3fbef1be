"""What must hold for every registered agent."""

import copy

import numpy as np
import pandas as pd
import pytest
from reference import make, random_settings

from mec_gym import InputError, agents

EDGES = [
    {"users": 1, "grid": (1, 1)},
    {"users": 1, "grid": (5, 3)},
    {"users": 7, "grid": (5, 3), "slots": 1},
    {"users": 7, "grid": (1, 1), "budget": 0},
    {"users": 7, "grid": (5, 3), "budget": 0},
    {"users": 7, "grid": (3, 2), "V": 1e12, "initial_queue": 1e12},
    {"users": 7, "grid": (3, 2), "V": 1e-6, "budget": 0},
]


def episode(env, agent, seed):
    agent.reset(seed=seed)
    obs, over, actions = env.reset(seed=seed)[0], False, []
    while not over:
        before = copy.deepcopy(obs)
        actions.append(agent.act(obs))
        assert actions[-1] in env.action_space
        assert all(np.array_equal(obs[key], before[key]) for key in obs)
        after, reward, _, over, info = env.step(actions[-1])
        assert all(np.isfinite(value).all() for value in (reward, *info.values()))
        assert after in env.observation_space
        if hasattr(agent, "observe"):
            agent.observe(obs, actions[-1], reward, after, info)
        obs = after
    return np.array(actions)


@pytest.mark.parametrize("name", agents.names())
@pytest.mark.parametrize("settings", EDGES)
def test_edge_sizes_work_and_nothing_is_nan(name, settings):
    env = make(**{"slots": 6, **settings})
    assert len(episode(env, agents.make(name, env), 0)) == env.unwrapped.network.slots


@pytest.mark.parametrize("name", agents.names())
def test_reset_forgets_the_last_episode(name):
    env = make(scenario="small", slots=25)
    used = agents.make(name, env)
    episode(env, used, 1)
    assert np.array_equal(episode(env, used, 2), episode(env, agents.make(name, env), 2))


@pytest.mark.parametrize("name", agents.names())
@pytest.mark.parametrize("seed", range(3))
def test_the_general_model_is_played_or_refused_by_name(name, seed):
    settings = random_settings(seed, users=8)
    env = make(**settings)
    try:
        agent = agents.make(name, env)
    except InputError as error:
        refusal = str(error)
    else:
        assert len(episode(env, agent, seed)) == 12
        return
    assert any(setting in refusal for setting in settings)


def test_agent_and_environment_draw_independent_numbers_from_one_seed():
    env = make(scenario="small")
    agent = agents.make("random", env)
    agent.reset(seed=7)
    assert not set(agent.rng.random(50)) & set(np.random.default_rng(7).random(50))


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("best-responce", "Did you mean 'best-response'"),
        ("markov:bta=1", "Did you mean 'beta'"),
        ("markov:V=0", "'V'"),
        ("markov:V", "key=value"),
        ("markov:V=1,V=2", "twice"),
        ("gk:K=1.5", "'K'"),
        ("best-response:start=warm", "'start'"),
        ("missing.py:Mine", "cannot read missing.py"),
        ("missing.py", "missing.py:Class"),
        ("nowhere:Mine", "no module 'nowhere'"),
        ("copy:copy", "has no reset"),
    ],
)
def test_a_wrong_spec_is_named(spec, cause):
    with pytest.raises(InputError, match=cause):
        agents.make(spec, make(scenario="small"))


@pytest.mark.parametrize("name", sorted(set(agents.names()) - {"random", "always-migrate", "never-migrate"}))
def test_what_is_not_one_observation_is_named(name):
    env = make(users=7, grid=(3, 2))
    agent, (obs, info) = agents.make(name, env), env.reset(seed=0)
    with pytest.raises(InputError, match=r"not a tuple; reset\(\) returns"):
        agent.act((obs, info))
    with pytest.raises(InputError, match=r"has shape \(2, 7\)"):
        agent.act({key: np.stack([array, array]) for key, array in obs.items()})


def parting_trace(later):
    """Six users whose walks depend on `later` from slot 12 on."""
    steps = np.random.default_rng(0).normal(0, 300, (2, 20, 6))
    steps[:, 12:] = np.random.default_rng(later).normal(0, 600, (2, 8, 6))
    x, y = np.abs((steps.cumsum(axis=1) + 700) % 3000 - 1500).reshape(2, -1)
    return pd.DataFrame({"id": np.tile(np.arange(6), 20), "time": np.repeat(np.arange(20) * 300, 6), "x": x, "y": y})


@pytest.mark.parametrize("name", agents.names())
def test_on_two_traces_that_part_at_a_slot_no_action_differs_before_it(name):
    envs = [make(trace=parting_trace(later), area=(0, 0, 1500, 1500), grid=(3, 3), V=50) for later in (1, 2)]
    one, other = (episode(env, agents.make(name, env), 0) for env in envs)
    assert np.array_equal(one[:12], other[:12])
    if name == "always-migrate":
        assert not np.array_equal(one[12], other[12])
