"""What must hold for every registered agent."""

import copy

import numpy as np
import open_model
import pandas as pd
import pytest
from agent_kinds import SCORE_NODES
from reference import Wanderers, make, random_settings

from mec_gym import InputError, agents, wrappers
from mec_gym.eval import run_episode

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
        assert all(np.isfinite(value).all() for value in (reward, *info.values()) if not isinstance(value, dict))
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


WRAPPERS = [name for name in wrappers.__all__ if name[0].isupper()]
CHANGE_THE_PROBLEM = {"DelayedPositions", "NoisyPositions", "HardBudget"}


@pytest.mark.slow
@pytest.mark.parametrize("name", agents.names())
def test_under_each_wrapper_it_scores_as_without_unless_the_problem_changes(name):
    def played(*stack):
        env = make(scenario="small", slots=8, budget=1, wrappers=[getattr(wrappers, each) for each in stack])
        return run_episode(env, agents.make(name, env), seed=0)

    plain = played()
    for wrapper in WRAPPERS:
        if wrapper == "OneHotObservation" and name != "random":
            with pytest.raises(InputError, match="a wrapper has replaced"):
                played(wrapper)
        elif (name, wrapper) == ("receding-horizon", "Forecast"):
            assert played(wrapper).latency != plain.latency  # it plans by the forecast
        elif wrapper not in CHANGE_THE_PROBLEM:
            assert played(wrapper).latency == plain.latency, wrapper
    for wrapper in CHANGE_THE_PROBLEM:
        changed = played(wrapper)
        assert changed.cost <= 1 or wrapper != "HardBudget"
        assert played(wrapper, "NearestNodesAction").latency == changed.latency > 0, wrapper


def made_or_refused(agent, env, settings):
    """Return the agent, or None if it refuses the scenario and names a setting as the cause."""
    try:
        return agents.make(agent, env)
    except InputError as error:
        refusal = str(error)
    assert any(setting.partition("_")[0] in refusal for setting in settings), refusal
    return None


@pytest.mark.parametrize("name", agents.names())
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", [random_settings, open_model.random_settings], ids=["general", "open"])
def test_any_mix_of_variants_is_played_or_refused_by_name(name, seed, model):
    settings = model(seed, users=8)
    env = make(**settings)
    if agent := made_or_refused(name, env, settings):
        assert len(episode(env, agent, seed)) == 12


ODD = np.arange(6) % 2
BASE = {"users": 12, "grid": (3, 2), "slots": 16, "budget": 50, "V": 10, "movement": Wanderers(presence=1)}
# Each variant, and a figure that it makes any agent that scores nodes bring down to under a third.
VARIANTS = {
    "capacity": ({"capacity": 25 - 24.9 * ODD}, "on_odd_nodes"),
    "gamma": ({"gamma": 1, "bandwidth": 1 - 0.9999 * ODD}, "on_odd_nodes"),
    "delay_table": ({"delay_table": 36 * (1 - np.eye(6)) + 1e4 * ODD}, "on_odd_nodes"),
    "delays": ({"delays": [lambda network, obs, nodes: 1e4 * (nodes % 2)]}, "on_odd_nodes"),
    "migration_delay": ({"migration_delay": 1e4}, "moved"),
    "cloud": ({"cloud_delay": 0, "cloud_capacity": 1e4}, "at_the_edge"),
    "max_services": ({"max_services": 3 - ODD}, "refused"),
}


def ignores(agent, variant):
    """Whether an agent neither refuses a variant nor responds to it."""
    settings, figure = VARIANTS[variant]
    env, figures = make(**BASE, **settings), []
    if not (made := made_or_refused(agent, env, settings)):
        return False
    made.reset(0)
    obs, over = env.reset(seed=0)[0], False
    while not over:
        action, before = made.act(obs), obs["placement"]
        obs, _, _, over, info = env.step(action)
        shares = {"on_odd_nodes": 2 * (action % 2), "moved": action != before, "at_the_edge": action < 6}
        figures.append(np.mean({**shares, "refused": 1e9 * info.get("refused", 0)}[figure]))
    return np.mean(figures[6:]) > 1 / 3


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", SCORE_NODES)
def test_an_agent_that_scores_nodes_responds_to_each_variant_or_refuses_it_by_name(name, variant):
    assert not ignores(name, variant)


@pytest.mark.parametrize("variant", VARIANTS)
def test_that_test_fails_for_an_agent_that_assumes_the_papers_model(variant):
    class Assumes(agents.Agent):
        def act(self, obs):
            return agents.best_response(paper, obs | {"capacity": paper.capacity}, self.rng)

    paper = make(**BASE, hop_delay=200).unwrapped.network
    assert ignores(Assumes, variant)


@pytest.mark.parametrize("name", agents.names())
def test_no_agent_assumes_a_unit_of_time(name):
    def mean_latency(**unit):
        env = make(users=20, grid=(3, 3), slots=60 if name != "exact" else 4, budget=10, **unit)
        actions = episode(env, agents.make(name, env), 0)
        env.reset(seed=0)
        return np.mean([env.step(action)[4]["latency"] for action in actions])

    assert 9000 * mean_latency(request_seconds=1 / 30, hop_delay=0.004) == pytest.approx(mean_latency(), rel=0.01)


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
