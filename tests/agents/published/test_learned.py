"""The shipped weights of `dqn`, `mappo` and `recurrent-ppo`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from reference import make

from mec_gym import InputError, agents
from mec_gym.agents._loading.saved import load
from mec_gym.agents._published.choices import UserChoices, split
from mec_gym.agents._published.learned import _PRETRAINED
from mec_gym.constraints import Budget, Deadline
from mec_gym.eval import run_episode

NAMES = ("dqn", "mappo", "recurrent-ppo")
every_agent = pytest.mark.parametrize("name", NAMES)


def played(name, seed=0, **settings):
    env, slots = make(**settings), []
    episode = run_episode(env, agents.make(name, env), seed=seed, on_step=lambda *slot: slots.append(slot))
    return episode, np.array([slot[1] for slot in slots]), [slot[-1] for slot in slots]


@every_agent
@pytest.mark.parametrize("scenario", ["paper", "tight-budget-v1", "vehicular"])
def test_it_beats_never_migrating_within_the_budget(name, scenario):
    ours, never = (played(agent, scenario=scenario, slots=80)[0] for agent in (name, "never-migrate"))
    assert ours.within_budget
    assert ours.objective < 0.9 * never.objective


@every_agent
@pytest.mark.parametrize("cloud", [None, 100])
def test_no_move_is_refused_where_nodes_are_nearly_full(name, cloud):
    _, _, infos = played(name, users=60, grid=(4, 4), max_services=5, cloud_delay=cloud, slots=40, budget=1e3)
    assert sum(info["migrations"] for info in infos) > 10
    assert not any(info["refused"] for info in infos)


@every_agent
def test_a_cost_weight_makes_it_move_less(name):
    # Far below the prices of its training, dqn moves erratically, and by how much depends on the CPU's rounding.
    cheap, dear = (played(name, slots=15, budget=np.inf, cost_weight=weight)[0] for weight in (50, 200))
    assert dear.cost < 0.3 * cheap.cost


@every_agent
def test_it_keeps_a_usage_that_it_would_otherwise_pass(name):
    def share(limit):
        odd = {"odd": Budget(lambda network, obs, nodes: nodes % 2, limit=limit)}
        return played(name, users=12, grid=(3, 2), slots=80, budget=20, constraints=odd)[0].of_limit["odd"] * limit / 4

    assert share(4) < 1.05 < 1.2 < share(12)


def test_a_choices_crowding_holds_the_price_of_the_misses_that_it_causes_others():
    env = make(users=12, grid=(3, 2), constraints={"late": Deadline(seconds=60, share=0.1)})
    network, obs = env.unwrapped.network, env.reset(seed=0)[0]
    choices = UserChoices(network, nearest=6, sees_loads=True, motion=False)
    choices.rows(obs, 1.0, [1.0])
    plan, now = obs["placement"], network.evaluate(obs, obs["placement"]).user_latency
    joining, staying = choices.caused(plan, choices.options.compute_delay[:, 0], now)
    assert joining.any()
    assert staying.any()
    for user, node in np.argwhere(plan[:, None] != np.arange(6)):
        then = network.evaluate(obs, np.where(np.arange(12) == user, node, plan)).user_latency
        change = np.delete((then > 60) * 1 - (now > 60), user).sum()
        assert change == joining[node] - staying[user]


def test_motion_is_relative_to_a_carried_node():
    env = make(users=2, grid=(3, 1), carriers=[-1, 0, -1])
    obs, choices = env.reset(seed=0)[0], UserChoices(env.unwrapped.network, nearest=3, sees_loads=True, motion=True)

    def carried_less_first(carrier_step):
        choices.reset()
        for x in np.array([[250 - carrier_step, 150], [250, 250]], np.float32):
            seen = {**obs, "x": x, "y": np.full(2, 250.0), "cell": np.zeros(2, int), "placement": np.ones(2, int)}
            by_choice = split(choices.rows(seen, 1.0, []), choices.own_size, choices.size)[1]
        return np.subtract(*by_choice[1, :2, choices.choice_names.index("distance_next")])

    assert carried_less_first(100) < 0 < carried_less_first(-100)


@every_agent
def test_the_unit_of_time_changes_no_action(name):
    seconds = played(name, slots=10)[1]
    assert np.array_equal(seconds, played(name, slots=10, request_seconds=300 / 1024, hop_delay=36 / 1024)[1])


@every_agent
def test_only_recurrent_ppo_is_blind_to_other_users_and_to_capacity(name):
    env = make(budget=1e6)
    obs, _ = env.reset(seed=0)
    other = {**obs, "placement": obs["placement"].copy(), "capacity": obs["capacity"] / 3}
    other["placement"][100:] = obs["placement"][0]
    one, two = (agents.make(name, env).act(each)[:100] for each in (obs, other))
    assert np.array_equal(one, two) == (name == "recurrent-ppo")


@pytest.mark.parametrize("array", ["lstm.weight", "lstm.bias", "1.weight", "2.bias"])
def test_an_array_that_does_not_fit_is_named(array):
    model = load(_PRETRAINED / "recurrent-ppo")
    with pytest.raises(InputError, match=f"damaged: array '{array}'"):
        agents.make(
            "recurrent-ppo", make(), model=replace(model, arrays={**model.arrays, array: model.arrays[array][1:]})
        )


@pytest.mark.slow
def test_they_act_without_torch():
    code = (
        "import sys, gymnasium; from mec_gym import agents; env = gymnasium.make('MECPlacement-v0')\n"
        f"for name in {NAMES}: agents.make(name, env).act(env.reset(seed=0)[0])\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
