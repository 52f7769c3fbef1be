import gymnasium as gym
import numpy as np
import pytest
from tiny_cities import VARIANTS, Jumps, all_actions, tiny_city

from mec_gym import InputError, Scenario, agents
from mec_gym.eval import episode_bound, run_episode
from mec_gym.eval._bounds.inputs import record
from mec_gym.eval._bounds.relaxation import Relaxation
from mec_gym.eval._bounds.tables import tables_of


def observations(env, seed):
    seen = [env.reset(seed=seed)[0]]
    while len(seen) < env.network.slots:
        seen.append(env.step(seen[-1]["placement"])[0])
    return seen


def every_schedule(env, seed):
    """Mean latency and mean cost of each sequence of actions."""
    network, actions, seen = env.network, all_actions(env.network), observations(env, seed)
    placements, latency, cost = seen[0]["placement"][None], np.zeros(1), np.zeros(1)
    appeared = np.zeros(network.users, bool)
    for obs in seen:
        active = obs["active"] == 1
        placements = np.where(active & ~appeared, obs["cell"], placements)
        appeared |= active
        distinct, which = np.unique(placements, axis=0, return_inverse=True)
        outcomes = [network.evaluate({**obs, "placement": placement}, actions) for placement in distinct]
        latency = (latency[:, None] + np.array([each.user_latency.sum(axis=1) for each in outcomes])[which]).ravel()
        cost = (cost[:, None] + np.array([each.cost for each in outcomes])[which]).ravel()
        placements = np.where(active, actions, placements[:, None]).reshape(-1, network.users)
    return latency / max(sum(int(obs["active"].sum()) for obs in seen), 1), cost / network.slots


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("seed", "users", "nodes", "slots", "budget"),
    [(0, 2, 3, 4, 0.8), (1, 3, 3, 3, 1.5), (2, 3, 2, 5, 0.4), (3, 2, 3, 4, 0), (4, 4, 2, 3, 100), (5, 1, 4, 7, 0.6)],
)
def test_bound_and_schedule_bracket_the_brute_force_optimum(variant, seed, users, nodes, slots, budget):
    env = tiny_city(variant, seed, users=users, nodes=nodes, slots=slots, budget=budget)
    latency, cost = every_schedule(env, seed)
    optimum = latency[cost <= budget].min()
    bound = episode_bound(env, seed=seed, sweeps=40)
    played = run_episode(env, bound.agent(), seed=seed)

    assert bound.latency <= optimum <= played.latency * (1 + 1e-12)
    assert played.cost <= budget
    assert (bound.at(cost) <= latency).all()


@pytest.mark.parametrize("sweeps", [1, 2, 3, 7, 200])
def test_the_bound_holds_wherever_the_search_stops(sweeps):
    for seed in range(4):
        env = tiny_city("paper", seed, users=3, nodes=3, slots=3, budget=1)
        latency, cost = every_schedule(env, seed)
        assert episode_bound(env, seed=seed, sweeps=sweeps, schedule=False).latency <= latency[cost <= 1].min()


@pytest.mark.parametrize("variant", ["paper", "absences", "outages", "transmission", "migration delay", "tables"])
def test_the_bound_is_near_the_optimum_for_one_user_with_money_to_spare(variant):
    env = tiny_city(variant, 7, users=1, nodes=4, slots=6, budget=1e3)
    optimum = every_schedule(env, 7)[0].min()
    assert 0.995 * optimum < episode_bound(env, seed=7).latency <= optimum


@pytest.mark.parametrize("variant", ["paper", "migration delay", "tables", "sites", "all at once"])
@pytest.mark.parametrize("cost_price", [0.0, 30.0, 3000.0])
def test_pruned_paths_are_as_short_as_those_through_every_pair_of_nodes(variant, cost_price):
    env = tiny_city(variant, 0, users=3, nodes=70, slots=12)
    network, seen = env.network, observations(env, 0)
    relaxation = Relaxation(record(env, 0), tables_of(network, env.scenario), 5.0)
    relaxation.cost_price = cost_price
    relaxation.prices.step(np.random.default_rng(0).uniform(0, 80, (network.slots, network.nodes)), 1.0)

    ahead = np.zeros((network.users, network.nodes))
    for obs, price in zip(seen[::-1], relaxation.prices.values[::-1], strict=True):
        sources = [network.options({**obs, "placement": np.full(3, node)}) for node in range(network.nodes)]
        moves = np.stack([each.comm_delay + cost_price * each.cost for each in sources], axis=1)
        onward = np.sqrt(obs["demand"], dtype=np.float64)[:, None] * price + ahead
        ahead = np.where(obs["active"][:, None], (moves + onward[:, None]).min(axis=2), ahead)
    first_cells = [next(obs["cell"][k] for obs in seen if obs["active"][k]) for k in range(3)]
    lengths = ahead[np.arange(3), first_cells].sum()

    refunds = relaxation.prices.rebate() + 5.0 * cost_price
    assert relaxation.dual_value() == pytest.approx(lengths - refunds, abs=1e-8 * (lengths + refunds))


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_relaxation_counts_latency_and_cost_as_the_environment_does(variant):
    env = tiny_city(variant, 1, users=7, nodes=5, slots=20)
    relaxation = Relaxation(record(env, 1), tables_of(env.network, env.scenario), 50.0)
    relaxation.cost_price = 5.0
    relaxation.sweep(0.5)
    env.reset(seed=1)
    infos = [env.step(action)[4] for action in relaxation.plan.node.T]
    assert relaxation.cost == pytest.approx(sum(info["cost"] for info in infos), rel=1e-12)
    assert relaxation.latency == pytest.approx(sum(info["user_latency"].sum() for info in infos), rel=1e-12)


@pytest.mark.parametrize("budget", [0, 20, 202.5, 5000])
def test_the_bracket_is_narrow_in_the_papers_city(budget):
    env = gym.make("MECPlacement-v0", slots=15, budget=budget)
    bound = episode_bound(env, seed=0)
    played = run_episode(env, bound.agent(), seed=0)
    assert played.cost <= budget
    assert bound.latency < played.latency < 1.015 * bound.latency


def test_no_agent_gets_below_the_line_at_its_own_cost():
    env = gym.make("MECPlacement-v0", scenario="small")
    bound = episode_bound(env, seed=3, schedule=False)
    for name in ("never-migrate", "always-migrate", "gk", "markov", "best-response", "pace-aware"):
        played = run_episode(env, agents.make(name, env), seed=3)
        assert bound.at(played.cost) < played.latency


def test_an_episode_without_users_has_the_bound_zero():
    env = tiny_city("paper", 0, users=2, nodes=2, movement=Jumps(1.0))
    bound = episode_bound(env, seed=0)
    assert bound.latency == run_episode(env, bound.agent(), seed=0).latency == 0


def test_a_bound_repeats_exactly_reports_progress_and_leaves_the_environment_alone():
    env, shares = gym.make("MECPlacement-v0", scenario="small", slots=20), []
    env.reset(seed=9)
    first = episode_bound(env, seed=0, progress=shares.append)
    second = episode_bound(Scenario.load("small", slots=20), seed=0)
    assert (first.latency, first.schedule.tolist()) == (second.latency, second.schedule.tolist())
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)
    assert env.step(np.zeros(6, int))[0]["slot"][0] == 1


class Meddles(gym.Wrapper):
    pass


class OnlyLooks(gym.Wrapper):
    preserves_dynamics = True


def test_a_wrapper_is_refused_by_name_unless_it_preserves_the_dynamics():
    scenario = Scenario.load("small", slots=5)
    plain = episode_bound(scenario, seed=0).latency
    assert episode_bound(scenario.replace(wrappers=[OnlyLooks]), seed=0).latency == plain
    for wrapped in (scenario.replace(wrappers=[Meddles, OnlyLooks]), Meddles(gym.make("MECPlacement-v0"))):
        with pytest.raises(InputError, match="Meddles"):
            episode_bound(wrapped, seed=0)


def test_a_promise_is_not_inherited_by_a_wrapper_with_its_own_step():
    class Renamed(OnlyLooks):
        pass

    class Steps(OnlyLooks):
        def step(self, action):
            return self.env.step(action)

    env = gym.make("MECPlacement-v0", scenario="small", slots=5)
    assert episode_bound(Renamed(env), seed=0).latency > 0
    with pytest.raises(InputError, match="Steps"):
        episode_bound(Steps(env), seed=0)


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({"slots": 10_000_000}, {}, "GB"),
        ({"users": 20_000, "grid": (30, 30)}, {}, "hours"),
        ({}, {"budget": -1}, "budget"),
        ({}, {"budget": float("nan")}, "budget"),
        ({}, {"sweeps": 0}, "sweeps"),
        ({}, {"seed": None}, "seed"),
    ],
)
def test_what_cannot_be_bounded_is_refused_with_its_cause(settings, options, cause):
    with pytest.raises(InputError, match=cause):
        episode_bound(Scenario(movement=Jumps(), **settings), **{"seed": 0, **options})


def test_a_schedule_is_replayed_only_on_its_own_episode():
    scenario = Scenario.load("small", slots=5)
    with pytest.raises(InputError, match="seed 0, not 1"):
        episode_bound(scenario, seed=0).agent().reset(seed=1)
    with pytest.raises(InputError, match="schedule=False"):
        episode_bound(scenario, seed=0, schedule=False).agent()
