import gymnasium as gym
import numpy as np
import open_model
import pytest
from tiny_cities import OPEN_FEATURES, all_actions, open_settings, tiny_city

from mec_gym import InputError, Scenario
from mec_gym.constraints import Budget
from mec_gym.eval import Results, compare, episode_bound, run_episode
from mec_gym.eval._bounds.inputs import record
from mec_gym.eval._bounds.paths import shortest_path
from mec_gym.eval._bounds.relaxation import Relaxation
from mec_gym.eval._bounds.tables import tables_of
from mec_gym.state_variables import Backlog
from mec_gym.terms import Backhaul, Energy


def every_schedule(env, seed, settings):
    """Mean objective, cost and usages of each sequence of actions, with the refusals and arrivals of node limits."""
    network, actions = env.network, all_actions(env.network)
    obs, _ = env.reset(seed=seed)
    placements, latency, cost, user_slots = obs["placement"][None], np.zeros(1), np.zeros(1), 0
    seen, usages = np.zeros(network.users, bool), dict.fromkeys(network.constraints, np.zeros(1))
    for slot in range(network.slots):
        active = obs["active"] == 1
        seen, user_slots = seen | active, user_slots + active.sum()
        distinct, which = np.unique(placements, axis=0, return_inverse=True)
        states = [{**obs, "placement": placement} for placement in distinct]
        outcomes = [network.evaluate(state, actions) for state in states]
        latency = (latency[:, None] + np.array([each.user_latency.sum(axis=1) for each in outcomes])[which]).ravel()
        cost = (cost[:, None] + np.array([each.cost for each in outcomes])[which]).ravel()
        for name, usage in usages.items():
            usages[name] = (usage[:, None] + np.array([each.usage[name] for each in outcomes])[which]).ravel()
        if slot + 1 < network.slots:
            obs = env.step(obs["placement"])[0]
            played = [[open_model.played(settings, state, action) for action in actions] for state in states]
            kept = np.where(active, played, distinct[:, None])
            after = np.apply_along_axis(
                lambda *row: open_model.next_placement(settings, *row), 2, kept, active, seen, obs
            )
            placements = after[which].reshape(-1, network.users)
    means = {name: usage / network.slots for name, usage in usages.items()}
    return (latency + network.cost_weight * cost) / max(user_slots, 1), cost / network.slots, means


@pytest.mark.parametrize("features", OPEN_FEATURES)
@pytest.mark.parametrize(
    ("variant", "seed", "users", "nodes", "budget"),
    [
        ("paper", 0, 2, 3, np.inf),
        ("uneven demand", 1, 3, 2, 0.7),
        ("absences", 2, 2, 3, 0),
        ("absences", 3, 3, 2, 0.6),
        ("migration delay", 4, 1, 6, 1e12),
    ],
)
def test_bound_and_schedule_bracket_the_brute_force_objective(features, variant, seed, users, nodes, budget):
    settings = open_settings(features, users, nodes) | {"grid": (nodes, 1)}
    env = tiny_city(variant, seed, users=users, nodes=nodes, slots=3, budget=budget, **settings)
    objective, cost, _ = every_schedule(env, seed, settings)
    optimum, bound = objective[cost <= budget].min(), episode_bound(env, seed=seed, sweeps=30)

    assert (0 if bound.notes else 0.5) * optimum < bound.objective <= optimum
    assert (bound.at(cost) <= objective).all()
    if bound.schedule is None:
        assert "constraints" in settings or ("max_services" in settings and variant == "absences")
        assert "no clairvoyant schedule" in bound.notes[-1]
    else:
        played = run_episode(env, bound.agent(), seed=seed)
        assert optimum <= played.objective * (1 + 1e-12)
        assert played.cost <= budget


@pytest.mark.parametrize("per_move", [0, 900])
@pytest.mark.parametrize("features", ["terms+cloud", "carriers"])
@pytest.mark.parametrize(("variant", "seed"), [("paper", 0), ("absences", 2), ("uneven demand", 1)])
def test_a_priced_limit_on_energy_raises_the_bound_but_never_above_brute_force(variant, seed, features, per_move):
    settings = open_settings(features, 2, 3) | {"grid": (3, 1)}
    energy = Energy([4, 1, 6, 2][: 3 + ("cloud" in features)], per_move)

    def city(limit):
        constraints = {"energy": Budget(energy, limit), "own": Budget(lambda *given: energy(*given), 1e-9)}
        return tiny_city(variant, seed, users=2, nodes=3, slots=3, budget=5, constraints=constraints, **settings)

    objective, cost, usages = every_schedule(city(1), seed, settings)
    usage, within = usages["energy"], cost <= 5
    limit = 0.7 * usage[within].min() + 0.3 * usage[np.where(within, objective, np.inf).argmin()] + 1e-6
    plain, priced = (episode_bound(city(limit / 1.25), seed=seed, sweeps=40, of_limit=each) for each in (None, 1.25))
    assert plain.objective <= objective[within].min()
    assert priced.objective <= objective[within & (usage <= limit)].min()
    assert priced.objective > plain.objective or objective[within & (usage <= limit)].min() == objective[within].min()
    assert "leaves out constraint own," in priced.notes[0]


@pytest.mark.parametrize("cost_price", [0.0, 3.0, 300.0])
@pytest.mark.parametrize("variant", ["migration delay", "tables"])
@pytest.mark.parametrize("features", ["terms+cloud", "terms+cloud+carriers", "carriers"])
def test_the_kernels_find_the_paths_of_the_plain_recursion(features, variant, cost_price):
    settings = open_settings(features, 9, 40) | {"migration_delay": 40, "hop_delay": 60}
    settings |= {"cloud_delay": 300} if "cloud" in features else {}
    env = tiny_city(variant, 0, users=9, nodes=40, slots=8, **settings)
    network, seen = env.network, [env.reset(seed=0)[0]]
    seen += [env.step(seen[0]["placement"])[0] for _ in range(network.slots - 1)]
    inputs = record(env, 0)
    relaxation = Relaxation(inputs, tables_of(network, env.scenario), np.inf, cost_price)

    serve = np.sqrt(inputs.demand, dtype=np.float64)[..., None] * relaxation.prices.values
    options = [[network.options({**obs, "placement": np.full(9, j)}) for j in range(network.nodes)] for obs in seen]
    move = np.array([[each.comm_delay + cost_price * each.cost for each in row] for row in options])
    paths = [shortest_path(serve[k], move[:, :, k], seen[0]["placement"][k]) for k in range(9)]
    lengths = sum(length for length, _ in paths)
    assert relaxation.dual_value() == pytest.approx(lengths - relaxation.prices.rebate(), rel=1e-7)

    relaxation.sweep(0.0)
    served = np.take_along_axis(serve, relaxation.plan.node[..., None], axis=2).sum()
    assert served + relaxation.plan.comm.sum() + inputs.radio + cost_price * relaxation.cost == pytest.approx(lengths)


def test_a_state_variables_delay_is_left_out_by_name():
    plain = Scenario.load("small", slots=9, capacity=3)
    bound = episode_bound(plain.replace(state_variables=[Backlog()]), seed=0)
    assert bound.latency == episode_bound(plain, seed=0).latency
    assert "leaves out term Backlog.delay" in bound.notes[0]


@pytest.mark.parametrize("limit", [12, 7])
def test_the_bracket_is_narrow_for_vehicles_and_no_move_is_refused(limit):
    env = gym.make("MECPlacement-v0", scenario="vehicular", slots=20, max_services=limit)
    bound = episode_bound(env, seed=0)
    assert bound.notes == ()
    assert bound.objective < run_episode(env, bound.agent(), seed=0).objective < 1.02 * bound.objective
    env.reset(seed=0)
    assert not any(env.step(action)[4]["refused"] for action in bound.schedule)


def test_a_budget_that_cannot_be_spent_is_no_budget():
    huge, none = (episode_bound(Scenario.load("small", slots=9), seed=0, budget=each) for each in (1.01e12, np.inf))
    assert (huge.latency, huge.slope) == (none.latency, 0)
    assert none.at([0, 5]).tolist() == [none.latency] * 2


def test_the_bound_does_not_depend_on_the_unit_of_time():
    seconds = Scenario.load("small", slots=20)
    frames = seconds.replace(request_seconds=1 / 30, hop_delay=0.004)
    assert 9000 * episode_bound(frames, seed=0).latency == pytest.approx(episode_bound(seconds, seed=0).latency, 2e-3)


class FreeBackhaul(Backhaul):
    def __call__(self, network, obs, nodes):
        return super().__call__(network, obs, nodes) * (nodes < 0)


def test_a_subclass_of_a_ready_term_is_left_out_by_name():
    plain = Scenario.load("small", slots=9)
    bound = episode_bound(plain.replace(delays=[FreeBackhaul(1)]), seed=0)
    assert bound.latency == episode_bound(plain, seed=0).latency
    assert "FreeBackhaul" in bound.notes[0]


def test_under_constraints_the_harness_has_a_bound_and_a_note_but_no_clairvoyant_row(tmp_path):
    scenario = Scenario.load("augmented-reality", users=20, slots=5)
    compare(scenario, agents=["never-migrate"], seeds=1, jobs=1, bound=True, out=tmp_path)
    results = Results.load(tmp_path)
    assert [(record.label, record.bound > 0) for record in results.records] == [("never-migrate", True)]
    assert any("leaves out constraint" in note for note in results.notes)
    with pytest.raises(InputError, match="no clairvoyant schedule"):
        episode_bound(scenario, seed=0).agent()
