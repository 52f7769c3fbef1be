import itertools

import numpy as np
import pytest
import reference
from reference import make, random_settings

from mec_gym import InputError, agents
from mec_gym._solver.problem import first_placement
from mec_gym.agents._lyapunov import Prices

# Past 64 nodes the search rules out whole groups; tables of a city's own do not fit its one-byte copies exactly.
CITIES = [(seed, None, None, True) for seed in range(12)]
CITIES += [pytest.param(seed, (17, 11), 200, seed > 2, marks=pytest.mark.slow) for seed in range(6)]


def midway(settings, seed=0):
    """An environment and an observation in which services lag behind their users and the queue is not empty."""
    env = make(**settings)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    obs = env.step(env.action_space.sample())[0]
    return env.unwrapped.network, obs | {"queue": np.array([20.0 * settings["V"]])}


def own_costs(network, obs, action, price=20.0, marginal=False):
    options = network.options(obs, action=action)
    return options.compute_delay + options.comm_delay + np.c_[price] * options.cost + marginal * options.crowding


@pytest.mark.parametrize("start", ["random", "current"])
@pytest.mark.parametrize("seed", range(10))
def test_best_response_ends_in_a_nash_equilibrium(seed, start):
    settings = random_settings(seed)
    network, obs = midway(settings, seed)
    agent = agents.make("best-response", network, start=start)
    agent.reset(seed=seed)
    action = agent.act(obs)
    for user in range(network.users):
        slots = reference.deviations(settings, obs, action, user)
        costs = np.array([slot["user_latency"][user] + 20 * slot["user_cost"][user] for slot in slots])
        assert costs[action[user]] <= costs.min() * (1 + 1e-9)


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize(("seed", "grid", "users", "tables"), CITIES)
def test_the_fast_search_makes_the_very_moves_of_algorithm_3(seed, grid, users, tables, marginal):
    network, obs = midway(random_settings(seed, grid, users, tables), seed)
    # Unequal capacities break the ties, which the two would settle differently.
    obs["capacity"] = obs["capacity"] * np.random.default_rng(seed).uniform(0.9, 1.1, network.nodes)
    action, order = first_placement(network, network._slot(obs), np.random.default_rng(seed), None)
    costs, before = own_costs(network, obs, action, marginal=marginal), None
    while not np.array_equal(before, action):
        before = action.copy()
        for user in order:
            if costs[user].min() < costs[user, action[user]] * (1 - 1e-11):
                action[user] = costs[user].argmin()
                costs = own_costs(network, obs, action, marginal=marginal)
    assert np.array_equal(agents.best_response(network, obs, np.random.default_rng(seed), marginal=marginal), action)


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_the_bound_rules_out_no_better_node_at_any_scale(seed, marginal):
    rng = np.random.default_rng(seed)
    settings = random_settings(seed, *[(None, None), ((8, 8), 90), ((13, 10), 150)][seed % 3])
    for name in rng.choice(["hop_delay", "hop_cost", "move_cost", "cycles_per_bit", "gamma", "migration_delay"], 3):
        settings[str(name)] = 10.0 ** rng.integers(-9, 9) * (name == "cycles_per_bit" or rng.random() < 0.8)
    network, obs = midway(settings, seed)
    price, active = 10.0 ** rng.uniform(-6, 9, network.users), obs["active"] == 1
    action = agents.best_response(network, obs, rng, price=price, marginal=marginal)
    costs = own_costs(network, obs, action, price, marginal)[active]
    assert (costs[np.arange(len(costs)), action[active]] <= costs.min(axis=1) * (1 + 1e-9)).all()


@pytest.mark.slow
def test_a_city_of_more_than_64_groups_reaches_an_equilibrium():
    network, obs = midway({"grid": (66, 63), "cell_size": 20, "users": 300, "capacity": 2, "V": 1})
    action = agents.best_response(network, obs, np.random.default_rng(0))
    costs = own_costs(network, obs, action)
    assert costs[np.arange(300), action] == pytest.approx(costs.min(axis=1))


def test_a_large_city_with_tables_of_its_own_reaches_an_equilibrium():
    rng, nodes = np.random.default_rng(0), 150
    tables = {
        "delay_table": rng.uniform(0, 99, (nodes, nodes)),
        "cost_table": rng.random((nodes, nodes)) * (1 - np.eye(nodes)),
    }
    network, obs = midway({"grid": (15, 10), "users": 900, "V": 1, **tables})
    action = agents.best_response(network, obs, rng)
    costs = own_costs(network, obs, action)
    assert costs[np.arange(900), action] == pytest.approx(costs.min(axis=1))


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_prices_extra_costs_and_candidates_shape_the_equilibrium(seed, marginal):
    network, obs = midway(random_settings(seed), seed)
    rng, everyone = np.random.default_rng(seed), np.arange(network.users)
    price, extra = rng.uniform(0, 50, network.users), rng.normal(0, 200, (network.users, network.nodes))
    listed = rng.integers(network.nodes, size=(network.users, 3))
    allowed = (listed[:, :, None] == np.arange(network.nodes)).any(axis=1)
    for keywords, penalty in [
        ({"extra": extra}, extra),
        ({"extra": extra[everyone[:, None], listed], "candidates": listed}, np.where(allowed, extra, np.inf)),
    ]:
        action = agents.best_response(network, obs, rng, price=price, marginal=marginal, **keywords)
        costs, active = own_costs(network, obs, action, price, marginal) + penalty, obs["active"] == 1
        assert costs[everyone, action][active] == pytest.approx(costs.min(axis=1)[active])
        assert np.array_equal(action[~active], obs["placement"][~active])


@pytest.mark.parametrize(
    "keywords",
    [{"price": -1.0}, {"price": [1, 2]}, {"start": [9] * 6}, {"extra": np.full((6, 6), np.nan)}, {"candidates": [0]}],
)
def test_the_solver_names_a_wrong_argument(keywords):
    network, obs = midway({"scenario": "small", "V": 1})
    with pytest.raises(InputError, match=next(iter(keywords))):
        agents.best_response(network, obs, np.random.default_rng(0), **keywords)


TINY = {"grid": (3, 1), "users": 3, "V": 0.2, "budget": 1, "weights": np.array([1, 2, 0.5]), "migration_delay": 5}


def energies(settings, obs, placements):
    return np.array([reference.slot(settings, obs, np.array(action))["drift_plus_penalty"] for action in placements])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "beta"), [(TINY, 0.1), ({"grid": (13, 11), "users": 1, "V": 0.2, "budget": 1}, 0.25)]
)
def test_markovs_visits_follow_the_gibbs_law(settings, beta):
    network, obs = midway(settings)
    placements = list(itertools.product(range(network.nodes), repeat=network.users))
    energy = energies(settings, obs, placements)
    law, halved = (np.exp(-b * (energy - energy.min())) for b in (beta, beta / 2))
    agent, visits, action = agents.make("markov", network, beta=beta, iterations=7), dict.fromkeys(placements, 0), None
    agent.reset(seed=0)
    for _ in range(20_000):
        action = agent._run_chain(obs, Prices(obs["queue"][0] / agent.V, None), action)[1]
        visits[tuple(action)] += 1 / 20_000
    distance, to_halved = (np.abs(np.array(list(visits.values())) - p / p.sum()).sum() / 2 for p in (law, halved))
    assert distance < 0.025 < 0.1 < to_halved


def test_markov_returns_the_best_placement_that_it_has_seen():
    network, obs = midway(TINY)
    agent = agents.make("markov", network, beta=0.01)
    visited = []
    for agent.iterations in range(60):
        agent.reset(seed=1)
        best, last = agent._run_chain(obs, Prices(obs["queue"][0] / agent.V, None), None)
        visited.append(last)
        assert energies(TINY, obs, [best])[0] == pytest.approx(energies(TINY, obs, visited).min())
    assert not np.array_equal(best, last)


@pytest.mark.parametrize("keywords", [{"beta": 1e12, "V": 1e12}, {"beta": 0}])
def test_markov_survives_any_temperature(keywords):
    network, obs = midway(TINY)
    agent = agents.make("markov", network, iterations=500, **keywords)
    agent.reset(seed=0)
    action = agent.act(obs)
    costs = own_costs(network, obs, action, obs["queue"][0] / agent.V, marginal=True)
    assert costs[np.arange(3), action] == pytest.approx(costs.min(axis=1))


def test_pace_aware_doubles_the_price_for_whoever_was_once_fast():
    env = make(users=60, initial_queue=6000, budget=0)
    network, (obs, _) = env.unwrapped.network, env.reset(seed=0)
    agent, fast = agents.make("pace-aware", env), np.zeros(60, bool)
    agent.reset(seed=0)
    for _ in range(6):
        action = agent.act(obs)
        costs = own_costs(network, obs, action, obs["queue"][0] / network.V * (1 + fast))
        assert costs[np.arange(60), action] == pytest.approx(costs.min(axis=1))
        before, obs = obs, env.step(action)[0]
        fast |= np.hypot(obs["x"] - before["x"], obs["y"] - before["y"]) > 500
    assert fast.sum() == 9
