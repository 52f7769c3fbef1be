"""The paper's statements, on instances that can be enumerated. docs/explanation/theory.md goes through them."""

import math
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare
from tiny_cities import all_actions, objective, tiny_city, tiny_slot

from mec_gym import agents
from mec_gym.agents._lyapunov import Prices
from mec_gym.eval import episode_bound, run_episode

SIZES = [(2, 2), (2, 5), (3, 3), (4, 3), (4, 4), (6, 2)]


class Game:
    """One slot. A state is a row of `actions`; `own[state, k]` is U_k, and `total[state]` is U."""

    def __init__(self, network, obs):
        self.network, self.obs, self.actions = network, obs, all_actions(network)
        self.options, users = network.options(obs), np.arange(network.users)
        latency = network.evaluate(obs, self.actions).user_latency
        self.own = network.V * latency + obs["queue"][0] * self.options.cost[users, self.actions]
        self.total = objective(network, obs, self.actions)
        self.places = network.nodes ** users[::-1]
        # [state, k, node]: the state after user k moves to that node.
        steps = (np.arange(network.nodes) - self.actions[:, :, None]) * self.places[:, None]
        self.after = np.arange(len(self.actions))[:, None, None] + steps
        replies = self.own[self.after, users[:, None]]
        self.best_reply = np.take_along_axis(self.after, replies.argmin(axis=2)[:, :, None], axis=2)[:, :, 0]
        self.gains = replies.min(axis=2) < self.own * (1 - 1e-11)
        self.equilibria = np.flatnonzero(~self.gains.any(axis=1))

    def lemma_2(self):
        """By user. The extremes are those of this slot, which is stricter than those of an episode."""
        users, nodes, obs = self.network.users, self.network.nodes, self.obs
        computing = obs["demand"].astype(float) * (nodes + users - 1) / (nodes * float(obs["capacity"].min()))
        worst = self.network.V * (computing + self.options.comm_delay.max(axis=1))
        return worst + obs["queue"][0] * self.options.cost.max(axis=1)

    def theorem_4_denominator(self):
        computing = self.obs["demand"].astype(float) / self.obs["capacity"].max()
        return self.network.V * (computing + self.options.comm_delay.min(axis=1)).sum()

    def ratio(self):
        return self.total[self.equilibria].max() / self.total.min()

    def chain(self, weigh):
        """Transition matrix: a random user moves to each node with the probability that `weigh` gives from U."""
        matrix = np.zeros((len(self.total),) * 2)
        states = np.arange(len(self.total))[:, None, None]
        np.add.at(matrix, (states, self.after), weigh(self.total[self.after], self.total[states]) / self.network.users)
        return matrix


@cache
def games(*variants):
    return [
        Game(*tiny_slot(variant, seed, users=users, nodes=nodes))
        for variant in variants or ("paper", "tables", "transmission", "outages")
        for seed, (users, nodes) in enumerate(SIZES * 2)
    ]


def plain_game(users, nodes, **settings):
    """Demand / capacity is 1 s, V is 1, Q is 0, and every user is in cell 0."""
    constant = {"bitrate": 1, "cycles_per_bit": 1000, "capacity": 300, "delay_factor": 1, "cost_factor": 1, "V": 1}
    network, obs = tiny_slot("paper", 0, users=users, nodes=nodes, **{"hop_delay": 0, **constant, **settings})
    return Game(network, {**obs, "queue": np.zeros(1), "cell": np.zeros(users, np.int64)})


def test_lemma_1_bounds_the_drift_of_every_action():
    for game in games():
        network = game.network
        for queue in (0.0, 0.3 * network.budget, network.budget, game.obs["queue"][0], 50.0):
            outcome = network.evaluate({**game.obs, "queue": np.array([queue])}, game.actions)
            drift = (outcome.queue**2 - queue**2) / 2
            constant = (network.budget**2 + outcome.cost.max() ** 2) / 2
            penalty = network.V * outcome.user_latency.sum(axis=1)
            assert (drift + penalty <= (constant + outcome.drift_plus_penalty) + 1e-12 * (penalty + queue**2)).all()


def test_rho_is_not_a_constant_of_the_slot():
    game = plain_game(1, 2, hop_delay=10)
    away = {**game.obs, "placement": np.array([1])}
    chosen = [objective(game.network, {**away, "queue": np.array([queue])}, game.actions).argmin() for queue in (0, 10)]
    assert chosen == [0, 1]


def test_the_game_has_a_weighted_potential():
    for game in games("paper", "tables", "weights"):
        network, obs, users = game.network, game.obs, np.arange(game.network.users)
        weights, scale = network.weights, network.weights**2 / obs["demand"]
        on = game.actions[:, :, None] == np.arange(network.nodes)
        crowding = (((weights @ on) ** 2 + weights**2 @ on) / (2 * obs["capacity"])).sum(axis=1)
        rest = network.V * game.options.comm_delay + obs["queue"][0] * game.options.cost
        potential = network.V * crowding + rest[users, game.actions] @ scale
        change = game.own[game.after, users[:, None]] - game.own[:, :, None]
        assert potential[game.after] - potential[:, None, None] == pytest.approx(scale[:, None] * change, abs=1e-12)


def test_theorem_1_no_order_of_best_responses_takes_more_steps_than_stated():
    for game in games():
        still_moving, steps = np.ones(len(game.total), bool), -1
        limit = game.network.nodes * math.comb(game.network.users + 1, 2)
        while still_moving.any():  # the states from which some order takes more than `steps`
            still_moving, steps = (game.gains & still_moving[game.best_reply]).any(axis=1), steps + 1
            assert steps <= limit


def test_theorem_1_best_response_ends_in_an_equilibrium():
    for game in games():
        agent = agents.make("best-response", game.network)
        agent.reset(0)
        assert all(agent.act(game.obs) @ game.places in game.equilibria for _ in range(10))


def test_theorem_2_equation_17_with_one_alpha_has_the_gibbs_law_and_no_other():
    for game in games("paper"):
        beta = 3 / np.ptp(game.total)
        alpha = math.exp(-1.5) / game.network.nodes  # small enough to leave a chance of staying
        matrix = game.chain(lambda new, old, alpha=alpha, beta=beta: alpha * np.exp(-beta * (new - old) / 2))
        matrix += np.diag(1 - matrix.sum(axis=1))
        flow = softmax(-beta * game.total)[:, None] * matrix
        assert matrix.min() >= 0
        assert flow == pytest.approx(flow.T)
        assert np.linalg.matrix_rank(matrix - np.eye(len(matrix)), tol=1e-9) == len(matrix) - 1


def test_theorem_2_fails_if_equation_17_is_normalised_over_the_users_nodes():
    game, beta = plain_game(1, 2, hop_delay=math.log(9)), 1.0
    matrix = game.chain(lambda new, old: softmax(-beta * (new - old) / 2, axis=2))
    assert softmax(-beta * game.total) == pytest.approx([0.9, 0.1])
    assert np.linalg.matrix_power(matrix, 50)[0] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("variant", ["paper", "weights"])
def test_theorem_2_markov_samples_the_gibbs_law(variant):
    game = Game(*tiny_slot(variant, 0, users=3, nodes=2))
    beta, samples = 3 / np.ptp(game.total), 3000
    agent = agents.make("markov", game.network, beta=beta, iterations=60)
    agent.reset(0)
    prices = Prices(game.obs["queue"][0] / agent.V, None)
    counts = np.bincount(
        [agent._run_chain(game.obs, prices, None)[1] @ game.places for _ in range(samples)], minlength=8
    )
    assert chisquare(counts, samples * softmax(-beta * game.total)).pvalue > 1e-3
    assert chisquare(counts, samples * softmax(-beta / 2 * game.total)).pvalue < 1e-9


def test_theorem_3_bounds_the_gap_of_the_gibbs_law():
    for game in games():
        above = game.total - game.total.min()
        for beta in np.geomspace(1e-3, 1e3, 13):
            assert 0 <= softmax(-beta * above) @ above <= math.log(len(above)) / beta


def test_theorem_3_fails_with_the_sum_that_is_printed_in_s_star():
    total = plain_game(1, 2).total
    assert softmax(-total) @ total - total.sum() == pytest.approx(-1)


def test_lemma_2_bounds_each_user_in_every_equilibrium():
    for game in games():
        assert (game.own[game.equilibria] <= game.lemma_2() * (1 + 1e-12)).all()


def test_lemma_2_is_tight_and_needs_equal_weights():
    even, uneven = plain_game(3, 2), plain_game(2, 1, weights=[1, 9])
    assert even.own[even.equilibria].max() == even.lemma_2()[0] == 2
    assert (uneven.own[0, 0], uneven.lemma_2()[0]) == (10, 2)


def test_theorem_4_holds_with_a_sum_over_users():
    for game in games():
        assert 1 <= game.ratio() <= game.lemma_2().sum() / game.theorem_4_denominator()
    assert max(game.ratio() for game in games()) > 1.01


def test_theorem_4_fails_as_printed():
    game = plain_game(2, 2)
    assert (game.ratio(), game.lemma_2().max() / game.theorem_4_denominator()) == (1, 0.75)


@pytest.mark.parametrize("name", ["random", "always-migrate", "never-migrate", "markov", "best-response"])
@pytest.mark.parametrize("first_queue", [0, 40])
def test_the_queue_bounds_the_overspend_of_any_agent_at_every_slot(name, first_queue):
    env = tiny_city("paper", 0, users=4, nodes=3, slots=150, budget=2, initial_queue=first_queue)
    curves = run_episode(env, agents.make(name, env), seed=0).curves
    assert (np.cumsum(curves["cost"] - 2) <= curves["queue"] - first_queue + 1e-9).all()


@pytest.mark.parametrize("name", ["exact", "best-response", "markov:start=current"])
def test_the_controllers_keep_the_queue_below_a_ceiling_that_is_linear_in_v(name):
    env = tiny_city("paper", 0, users=2, nodes=2, slots=150, budget=0.5, V=0.05)
    most_latency, most_cost = 2 * (2 * 792 / 25 + 36 * 1.35), 2 * 1.5 * 1.35
    ceiling = 0.05 * most_latency / 0.5 + most_cost
    highest = {
        spec: run_episode(env, agents.make(spec, env), seed=0).curves["queue"].max() for spec in (name, "random")
    }
    assert highest[name] <= ceiling < highest["random"]


class Shuttles:
    """Each user goes back and forth between two cells of a row: (one cell, the other, slots in each)."""

    def __init__(self, *trips):
        self.here, self.there, self.stay = np.array(trips).T

    def reset(self, network, rng):
        pass

    def fill(self, block):
        slots = np.arange(block.start, block.start + block.slots)[:, None]
        block.x, block.y = 500 * np.where(slots // self.stay % 2, self.there, self.here) + 250, 250


def shuttle_city(*trips, budget):
    """10 s a hop, a cost of 1 for any move, and no computing delay to speak of."""
    flat = {"hop_delay": 10, "delay_factor": 1, "hop_cost": 0, "move_cost": 1, "cost_factor": 1, "capacity": 1e9}
    sizes = {"users": len(trips), "grid": (5, 1), "slots": 3000}
    return gym.make("MECPlacement-v0", movement=Shuttles(*trips), budget=budget, **sizes, **flat)


@pytest.mark.parametrize("V", [10, 30, 60])
@pytest.mark.parametrize("name", ["best-response", "markov:beta=10"])
def test_theorem_5_fails_when_a_restless_user_outbids_a_steady_one(name, V):
    env = shuttle_city((0, 2, 1), (3, 4, 10), budget=0.1)
    obs, _ = env.reset(seed=0)
    steady = []
    for _ in range(1000):
        obs, *_, info = env.step([0, obs["cell"][1]])
        steady.append((2 * info["latency"], info["cost"]))
    latency, cost = np.mean(steady, axis=0)
    assert latency == pytest.approx(10)
    assert cost <= 0.1

    promised = latency + ((0.1**2 + 2**2) / 2 + math.log(25) / 10) / V
    settled = 2 * run_episode(env, agents.make(name, env, V=V), seed=0).curves["latency"][-1000:].mean()
    assert promised < 10.25
    assert settled > 13


def test_theorem_6_fails_with_the_slack_of_never_migrating():
    env = shuttle_city((0, 1, 1), budget=0.75)
    bound = episode_bound(env, seed=0, schedule=False)
    assert bound.latency == pytest.approx(10 / 8, rel=0.02)
    promised = ((0.75**2 + 1) / 2 + 10 * 10 / 8) / 0.75
    settled = run_episode(env, agents.make("best-response", env, V=10), seed=0).curves["queue"][-1000:].mean()
    assert promised < 18
    assert settled == pytest.approx(100, abs=1)
