"""Algorithms 2 and 3 under terms, constraints, sharing, node limits and a cloud."""

import itertools
import tracemalloc

import numpy as np
import open_model
import pytest
from reference import make

from mec_gym import InputError, agents
from mec_gym._solver import problem
from mec_gym.agents._lyapunov import Prices
from mec_gym.constraints import Budget, Deadline
from mec_gym.terms import Backhaul, Energy


def midway(settings, late_queue=0.0):
    """An observation in which services lag behind their users, and the queues are not empty."""
    env = make(**settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    obs = env.step(env.action_space.sample())[0]
    obs["queue"][0] = 20.0 * settings["V"] * (settings["budget"] < np.inf)
    if "queues" in obs:
        obs["queues"][:] = 30 * settings["V"], late_queue * settings["V"]
    return env.unwrapped.network, obs


def own_cost(settings, network, obs, action, user):
    slot = open_model.slot(settings, obs, action, network.mean_active)
    price = obs["queue"][0] / network.V + network.cost_weight
    excess = obs.get("queues", np.zeros(0)) @ slot["user_excess"][:, user] / network.V
    return np.inf if slot.get("refused") else slot["user_latency"][user] + price * slot["user_cost"][user] + excess


@pytest.mark.parametrize(("seed", "grid"), [(seed, None) for seed in range(20)] + [(20, (11, 7)), (21, (11, 7))])
def test_best_response_ends_where_no_user_can_lower_its_part_of_the_drift_plus_penalty(seed, grid):
    settings = open_model.random_settings(seed, grid, users=9)
    network, obs = midway(settings, late_queue=0.3)
    agent = agents.make("best-response", network)
    agent.reset(seed)
    action = agent.act(obs)
    assert not network.evaluate(obs, action).refused
    for user in range(0, 9, 2):
        moves = (np.where(np.arange(9) == user, node, action) for node in range(network.nodes))
        costs = [own_cost(settings, network, obs, move, user) for move in moves]
        assert costs[action[user]] <= min(costs) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_cold_markov_chain_ends_in_a_local_minimum_of_the_whole_drift_plus_penalty(seed):
    network, obs = midway(open_model.random_settings(seed, users=9), late_queue=5)
    agent = agents.make("markov", network, beta=1e9, iterations=1000)
    agent.reset(seed)
    action = agent.act(obs)
    moves = [np.where(np.arange(9) == user, node, action) for user in range(9) for node in range(network.nodes)]
    outcome, others = network.evaluate(obs, action), network.evaluate(obs, moves)
    assert not outcome.refused
    assert outcome.drift_plus_penalty == pytest.approx(others.drift_plus_penalty[others.refused == 0].min())


def test_markovs_visits_follow_the_gibbs_law_of_the_whole_drift_plus_penalty():
    constraints = {"energy": Budget(Energy([1, 1.2, 1]), 2000), "late": Deadline(45, 0.5)}
    settings = {"grid": (3, 1), "users": 3, "V": 0.2, "budget": 1, "max_services": 2, "sharing": "sqrt"}
    network, obs = midway(settings | {"constraints": constraints, "delays": [Backhaul(50)]}, late_queue=10)
    placements = [nodes for nodes in itertools.product(range(3), repeat=3) if len(set(nodes)) > 1]
    energy = network.evaluate(obs, placements).drift_plus_penalty
    law, visits = np.exp(-0.05 * (energy - energy.min())), dict.fromkeys(placements, 0)
    agent, prices = agents.make("markov", network, beta=0.05, iterations=25), Prices(20.0, obs["queues"] / 0.2)
    agent.reset(0)
    for _ in range(4000):
        visits[tuple(agent._run_chain(obs, prices, None)[1])] += 1 / 4000
    assert np.abs(np.array(list(visits.values())) - law / law.sum()).sum() / 2 < 0.04


def test_a_penalty_on_latency_keeps_users_within_their_deadline():
    network, obs = midway({"V": 100, "budget": 200})
    latency = [
        network.evaluate(obs, agents.best_response(network, obs, np.random.default_rng(0), price=100, **keywords))
        for keywords in ({}, {"deadline": 400, "penalty": 1e4})
    ]
    assert (latency[0].user_latency > 400).sum() > 10 > 0 == (latency[1].user_latency > 400).sum()
    with pytest.raises(InputError, match="deadline and penalty go together"):
        agents.best_response(network, obs, np.random.default_rng(0), deadline=400)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["best-response", "markov", "gk"])
def test_a_large_city_asks_its_terms_for_blocks_of_nodes_and_still_avoids_the_slow_ones(name, monkeypatch):
    widths = set()

    def slow_odd_nodes(network, obs, nodes):
        widths.add(nodes.shape[1])
        return 1e4 * (nodes % 2)

    monkeypatch.setattr(problem, "MOST_PAIRS", 1000)
    env = make(
        users=2000,
        grid=(50, 41),
        delays=[slow_odd_nodes],
        budget=1e6,
        movement=open_model.reference.Wanderers(1),
        slots=2,
    )
    agent, (obs, _) = agents.make(name, env), env.reset(seed=0)
    agent.act(obs)
    tracemalloc.start()
    action, peak = agent.act(obs), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (action % 2).mean() < 0.01 < 0.4 < (obs["placement"] % 2).mean()
    assert max(widths) < 200
    assert peak < 2000 * 2050 * 8


def test_weights_that_rounding_would_lose_are_refused():
    env = make(scenario="small", weights=[1e8, 1e-8] * 3)
    with pytest.raises(InputError, match="'weights' that differ by a factor over"):
        agents.make("best-response", env).act(env.reset(seed=0)[0])
