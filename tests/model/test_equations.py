import numpy as np
import pytest
import reference
from reference import make, random_settings

from mec_gym import InputError


@pytest.mark.parametrize("seed", range(25))
def test_the_step_equals_the_model_in_plain_numpy(seed):
    settings = random_settings(seed)
    env, rng = make(**settings), np.random.default_rng(seed)
    obs, _ = env.reset(seed=seed)
    seen = obs["active"] == 1
    assert obs["queue"][0] == settings.get("initial_queue", 0)
    assert np.array_equal(obs["placement"], obs["cell"])
    for slot in range(12):
        action = np.where(
            rng.random(len(seen)) < 0.5, obs["placement"], rng.integers(len(obs["capacity"]), size=len(seen))
        )
        expected, scored = reference.slot(settings, obs, action), env.unwrapped.network.evaluate(obs, action)
        after, reward, terminated, truncated, info = env.step(action)

        for key, value in {**info, "reward": reward}.items():
            assert value == pytest.approx(expected[key], rel=1e-12, abs=1e-9), key
            assert np.array_equal(value, scored[key]), key
        assert (terminated, truncated) == (False, slot == 11)
        assert after in env.observation_space
        assert (after["slot"][0], after["queue"][0]) == (slot + 1, info["queue"])

        absent, new = after["active"] == 0, (after["active"] == 1) & ~seen
        placed = np.where(obs["active"], action, obs["placement"])
        assert np.array_equal(after["placement"], np.where(new, after["cell"], placed))
        assert not after["demand"][absent].any()
        assert all(np.array_equal(after[key][absent], obs[key][absent]) for key in ("x", "y", "cell"))
        columns, rows = settings["grid"]
        cell = np.clip(after["y"] // 500, 0, rows - 1) * columns + np.clip(after["x"] // 500, 0, columns - 1)
        assert np.array_equal(after["cell"], cell)
        obs, seen = after, seen | new


def test_a_slot_worked_by_hand():
    env = make(grid=(3, 1), users=2, budget=1, V=10, initial_queue=4)
    obs, _ = env.reset(seed=0)
    obs |= {
        "cell": [0, 2],
        "placement": [0, 0],
        "demand": [500, 750],
        "delay_factor": [1, 1.25],
        "cost_factor": [1, 1.25],
    }
    outcome = env.unwrapped.network.evaluate(obs, [1, 1])
    assert outcome.user_latency.tolist() == [40 + 36, 60 + 45]
    assert outcome.cost == 1.5 + 1.875
    assert outcome.drift_plus_penalty == 10 * 181 + 4 * 2.375
    assert outcome.queue == 6.375


def test_a_batch_scores_as_its_actions_do_and_changes_nothing():
    env, twin = make(scenario="small"), make(scenario="small")
    obs, _ = env.reset(seed=1)
    twin.reset(seed=1)
    actions = np.random.default_rng(0).integers(6, size=(2, 3, 6))
    batch = env.unwrapped.network.evaluate(obs, actions)
    single = env.unwrapped.network.evaluate(obs, actions[1, 2])
    assert batch.cost.shape == (2, 3)
    assert all(np.array_equal(batch[key][1, 2], value) for key, value in vars(single).items() if key != "usage")
    assert reference.same(env.step(actions[0, 0]), twin.step(actions[0, 0]))


@pytest.mark.parametrize("seed", range(6))
def test_options_are_what_a_lone_move_would_give(seed):
    settings = random_settings(seed)
    env = make(**settings)
    obs, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    action = env.action_space.sample()
    options = env.unwrapped.network.options(obs, action=action)
    for user in range(len(action)):
        slots = list(reference.deviations(settings, obs, action, user))
        own = np.array([slot["user_latency"][user] for slot in slots])
        others = np.array([slot["user_latency"].sum() for slot in slots]) - own
        assert options.compute_delay[user] + options.comm_delay[user] == pytest.approx(own)
        assert options.cost[user] == pytest.approx([slot["user_cost"][user] for slot in slots])
        assert options.crowding[user] - options.crowding[user, 0] == pytest.approx(others - others[0], abs=1e-5)


def test_with_nobody_active_the_means_are_zero():
    env = make(scenario="small", movement=reference.Wanderers(presence=0))
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.arange(6))
    assert reward == info["latency"] == info["cost"] == info["migrations"] == 0


@pytest.mark.parametrize(("key", "value"), [("cell", [0, 0, 0, 0, 0, 6]), ("placement", [-1] * 6), ("demand", [1.0])])
def test_a_damaged_observation_is_refused_before_a_kernel_reads_it(key, value):
    env = make(scenario="small")
    obs, _ = env.reset(seed=0)
    with pytest.raises(InputError, match=key):
        env.unwrapped.network.evaluate(obs | {key: value}, obs["cell"])


def test_the_network_describes_the_papers_grid_and_cannot_be_changed():
    network = make().unwrapped.network
    assert (network.users, network.nodes, network.slots, network.budget, network.V) == (315, 63, 2000, 202.5, 1000)
    assert network.positions[10].tolist() == [750, 750]
    assert network.locate([750, -9, 1e6], [750, -9, 1e6]).tolist() == [10, 0, 62]
    assert network.nearest(5)[10].tolist() == [10, 1, 9, 11, 19]
    assert sorted(map(tuple, network.links)) == sorted(map(tuple, np.argwhere(np.triu(network.hops == 1))))
    for name in ("hops", "delay_table", "cost_table", "weights", "capacity", "positions"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(network, name)[0] = 1
