"""`lookahead` with no training."""

import numpy as np
import pytest
from reference import make
from tiny_cities import VARIANTS, tiny_city

from mec_gym import FIRST_TRAINING_SEED, InputError, agents
from mec_gym.agents._lookahead.transitions import BITS, GONE, Transitions
from mec_gym.eval import run_episode
from mec_gym.wrappers import HardBudget

SEED = FIRST_TRAINING_SEED + 9


def play(env, spec):
    return run_episode(env, agents.make(spec, env), seed=SEED)


def test_from_a_cold_start_it_beats_the_controllers_and_the_gain_comes_from_looking_ahead():
    env = make(slots=300)
    episode = play(env, "lookahead")
    assert episode.budget < episode.cost < 1.01 * episode.budget
    assert episode.latency < 0.93 * play(env, "best-response:V=100").latency  # which spends 6% more
    assert episode.latency < 0.93 * play(env, "lookahead:discount=0").latency


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": "rush-hour"},
        {"scenario": "outages"},
        {"sites": np.random.default_rng(0).uniform(0, 2500, (25, 2))},
        {"service_size": np.tile([0.3, 3.0], 50)},
        {"weights": np.tile([0.5, 2.0], 50), "migration_delay": 20},
        {"gamma": 40, "bandwidth": np.tile([0.5, 2.0], 10)},
    ],
    ids=lambda settings: str(settings.get("scenario", next(iter(settings)))),
)
def test_it_beats_pace_aware_which_spends_more(settings):
    env = make(users=100, slots=300, **({} if "sites" in settings else {"grid": (5, 4)}), **settings)
    ours, theirs = play(env, "lookahead:aim=1"), play(env, "pace-aware:V=5")
    assert ours.cost <= ours.budget < theirs.cost
    assert ours.latency < 0.99 * theirs.latency


@pytest.mark.slow
def test_it_beats_pace_aware_in_a_city_eight_times_its_window():
    env = make(users=2500, grid=(25, 20), slots=150)
    ours, theirs = play(env, "lookahead:window=64"), play(env, "pace-aware:V=60")
    assert ours.cost < 1.01 * ours.budget < theirs.cost
    assert ours.latency < theirs.latency


def test_the_values_of_a_large_city_grow_with_its_nodes_and_not_with_their_square():
    def size(grid):
        (values,) = agents.make("lookahead:window=64", make(users=5, grid=grid, slots=2))._values
        return sum(table.nbytes for table in values._tables)

    assert size((20, 20)) == 4 * size((10, 10))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("budget", [0, 0.4, 3])
def test_no_episode_of_the_general_model_spends_over_its_budget(variant, budget):
    episode = play(tiny_city(variant, 1, users=8, nodes=5, slots=15, budget=budget), "lookahead:window=3")
    assert episode.cost <= 1.01 * budget
    assert (episode.cost > 0) <= (budget > 0)
    assert np.isfinite(episode.latency)


def test_it_counts_what_was_spent_and_not_what_a_wrapper_dropped():
    env = HardBudget(make(users=60, grid=(4, 3), slots=60))
    agent = agents.make("lookahead", env)
    episode = run_episode(env, agent, seed=SEED)
    assert agent._pacing.migration.allowance == pytest.approx(
        60 * 1.0099 * episode.budget - episode.curves["cost"][:-1].sum()
    )


def test_services_leave_a_node_that_is_down():
    env = make(scenario="outages", slots=60)
    on_failed = []

    def note(obs, action, *_):
        on_failed.append((obs["capacity"][action] < 2).mean())

    run_episode(env, agents.make("lookahead", env), seed=SEED, on_step=note)
    assert np.mean(on_failed) < 0.005  # of the nodes, 8% are down


def test_transitions_are_counted_as_a_table_would_count_them():
    rng, seen, table = np.random.default_rng(0), Transitions(9), np.zeros((10, 10))
    for size in (0, 5, 40, 200):
        before, after = rng.choice([-1, 1, 2, 5, 8], (2, size))
        seen.add(before, after)
        np.add.at(table, (before, after), 1)
    for state in range(9):
        edges = slice(seen.first[state], seen.first[state + 1])
        assert (seen.pairs[edges] >> BITS == state).all()
        row = np.zeros(10)
        row[np.minimum(seen.pairs[edges] & GONE, 9)] = seen.counts[edges]
        assert np.array_equal(row, table[state])


@pytest.mark.parametrize("parameter", ["discount=1.5", "window=1", "window=2.5", "model=7", "V=100"])
def test_a_wrong_parameter_is_named(parameter):
    with pytest.raises(InputError, match=f"'{parameter.partition('=')[0]}'"):
        agents.make(f"lookahead:{parameter}", make(scenario="small"))
