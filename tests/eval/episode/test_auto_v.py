import math

import gymnasium as gym
import numpy as np
import pytest

from mec_gym import Scenario, agents
from mec_gym._engine.resolved_scenario import FIRST_TRAINING_SEED
from mec_gym.agents._agent import AgentSeed
from mec_gym.eval import auto_v, compare, make_agent
from mec_gym.eval._episode.auto_v import _search, _Trial


def best_of(objective, share):
    trials = _search(lambda at: _Trial(objective(at), share(at)), 0.001)
    within = [at for at in trials if trials[at].within]
    return min(within, key=lambda at: trials[at].objective, default=None), len(trials)


@pytest.mark.parametrize("edge", [-13.3, -2.6, -0.4, 0.7, 5.2, 9.9])
def test_the_search_finds_the_edge_of_a_limit_above_or_below_its_start(edge):
    best, trials = best_of(lambda at: 100 - 2 * at, lambda at: 1 + 0.01 * 2 ** (at - edge))
    assert edge - 0.6 < best <= edge
    assert trials <= 14


@pytest.mark.parametrize("lowest", [-5.0, -0.7, 2.4, 7.0])
def test_the_search_finds_a_best_v_that_no_limit_marks(lowest):
    best, _ = best_of(lambda at: 100 + 3 * abs(at - lowest), lambda at: 0.5)
    assert best == pytest.approx(lowest, abs=0.2)


def test_a_start_that_is_nearly_right_costs_one_more_trial():
    assert best_of(lambda at: 231.8 - 0.7 * at, lambda at: 1 + 0.008 * 2**at) == (0, 2)


def test_the_search_ends_when_no_v_is_within_the_limits(tiny):
    assert best_of(lambda at: 100, lambda at: 2) == (None, 10)
    chosen = auto_v("best-response", tiny.replace(budget=0, users=20))
    assert (chosen.within_budget, chosen.over) == (False, "budget")


def test_v_rises_where_the_budget_allows_and_the_agent_gains():
    scenario = Scenario(users=20, grid=(3, 2), slots=60, budget=math.inf)
    start = 100 * (20 / 315) * (60 / 2000)
    chosen = auto_v("markov", scenario)
    assert 4 * start < chosen.V
    table = compare(scenario, agents=["markov:V=auto", f"markov:V={start}"], jobs=1).summary
    assert table["V_auto"][0] == chosen.V
    assert table["latency"][0] < 0.95 * table["latency"][1]
    assert make_agent("markov:V=auto", gym.make("MECPlacement-v0", scenario=scenario)).V == chosen.V


def test_any_class_that_takes_v_is_tuned_on_several_short_training_episodes(tiny):
    seeds = []

    class SpendsAboveOneHundredth(agents.Agent):
        def __init__(self, network, V):
            self.V = V

        def reset(self, seed):
            seeds.append(seed)

        def act(self, obs):
            return np.mod(obs["placement"] + (self.V > 0.01), 6)

    chosen = auto_v(SpendsAboveOneHundredth, tiny)
    assert (chosen.within_budget, chosen.halvings) == (True, 2)
    assert chosen.V <= 0.01
    assert set(seeds) == {AgentSeed.of(FIRST_TRAINING_SEED + episode) for episode in range(8)}
    assert auto_v(SpendsAboveOneHundredth, tiny.replace(wrappers="research.py:Frozen")).halvings == 0
