import gymnasium as gym
import numpy as np
import pytest
from reference import Flicker, Wanderers, make, same

import mec_gym
from mec_gym import InputError, Scenario, agents
from mec_gym.eval import compare, run_episode
from mec_gym.state_variables import Backlog
from mec_gym.terms import Radio
from mec_gym.wrappers import (
    EstimatedCapacity,
    GraphObservation,
    HiddenCapacity,
    OneHotObservation,
    PriceAction,
    per_user_encoder,
)


class LastNode:
    """Nominal capacities, but for the last node."""

    def __init__(self, ghz):
        self.ghz = ghz

    def reset(self, network, rng):
        pass

    def fill(self, block):
        block.capacity = [25] * 5 + [self.ghz]


def all_that_is_shown(ghz, hidden):
    """By every form of the environment, while no service is on the last node."""
    settings = {"scenario": Scenario.load("small", capacity=LastNode(ghz), wrappers=[HiddenCapacity] * hidden)}
    shown, action = [], np.arange(6) % 5
    for env in make(**settings), GraphObservation(make(**settings)), OneHotObservation(make(**settings)):
        shown.append((env.reset(seed=0), env.step(action)))
    shown.append(per_user_encoder(env.unwrapped.network)(shown[0][1][0]))
    batch = gym.make_vec("MECPlacement-v0", 2, autoreset_mode="SameStep", slots=1, **settings)
    batch.reset(seed=0)
    shown.append(batch.step([action] * 2)[4]["final_obs"][0])
    game = mec_gym.parallel_env(reward="difference", **settings)
    shown += [game.reset(seed=0), game.step(dict(zip(game.agents, action, strict=True))), game.state()]
    return shown


@pytest.mark.parametrize("hidden", [True, False])
def test_nothing_that_an_agent_is_shown_depends_on_the_capacity_of_an_unused_node(hidden):
    pairs = zip(all_that_is_shown(0.5, hidden), all_that_is_shown(60, hidden), strict=True)
    assert {same(*pair) for pair in pairs} == {hidden}


@pytest.mark.parametrize("inner", [GraphObservation, PriceAction])
def test_a_wrapper_inside_that_would_give_it_away_is_refused(inner):
    with pytest.raises(InputError, match=f"{inner.__name__} would use the true capacities"):
        make(scenario="small", wrappers=[inner, HiddenCapacity])


def test_a_used_node_shows_its_last_true_capacity_and_an_unused_one_recovers():
    settings = {"scenario": "small", "capacity": Flicker(), "movement": Wanderers(), "sharing": "sqrt"}
    settings |= {"delays": [Radio()], "state_variables": [Backlog()], "carriers": [0, 1, 2, -1, -1, -1]}
    bare, env = make(**settings), EstimatedCapacity(HiddenCapacity(make(**settings)), recovery=0.25)
    (true, _), (shown, _), rng = bare.reset(seed=0), env.reset(seed=0), np.random.default_rng(0)
    for _ in range(30):
        action = rng.integers(6, size=6)
        used = np.isin(np.arange(6), action[true["active"] == 1])
        expected = np.where(used, true["capacity"], shown["capacity"] + (25 - shown["capacity"]) / 4)
        true, shown = bare.step(action)[0], env.step(action)[0]
        assert shown["capacity"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_estimates_as_single_environments_do(mode):
    scenario = Scenario.load("small", slots=3, capacity=Flicker(), wrappers=[HiddenCapacity, EstimatedCapacity])
    native = gym.make_vec("MECPlacement-v0", 2, autoreset_mode=mode, scenario=scenario)
    singles = gym.vector.SyncVectorEnv([lambda: make(scenario=scenario)] * 2, autoreset_mode=mode)
    assert same(native.reset(seed=0)[0], singles.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(6, size=(9, 2, 6)):
        assert same(native.step(actions)[0], singles.step(actions)[0])


@pytest.mark.parametrize("agent", ["best-response", "lookahead", "thompson"])
def test_an_agents_own_wrapper_plays_as_it_would_in_the_scenario(agent):
    scenario = Scenario.load("silent-outages", users=30, grid=(3, 3), slots=40)
    env = EstimatedCapacity(make(scenario=scenario))
    expected = run_episode(env, agents.make(agent, env), seed=0).latency
    own = compare(scenario, agents=agent, seeds=1, jobs=1, agent_wrappers=["mec_gym.wrappers:EstimatedCapacity"])
    assert own.records[0].episode.latency == expected
    assert f"{agent} plays under its own mec_gym.wrappers:EstimatedCapacity." in own.notes
