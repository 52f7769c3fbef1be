"""Terms, constraints, sharing, node limits, the cloud, carriers and state variables, in the step and in `Network`."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import open_model
import pytest
from reference import Wanderers, make, same

from mec_gym import InputError, Scenario
from mec_gym.constraints import Budget, Deadline
from mec_gym.terms import Backhaul, Energy, Radio

close = partial(pytest.approx, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_step_and_evaluate_are_the_plain_statement_of_the_model(seed):
    settings = open_model.random_settings(seed)
    env, rng, over = make(**settings), np.random.default_rng(seed), False
    network, (obs, _) = env.unwrapped.network, env.reset(seed=seed)
    seen = was_active = np.zeros(network.users, bool)
    placement = None
    while not over:
        assert obs in env.observation_space
        assert (
            obs["placement"].tolist() == open_model.next_placement(settings, placement, was_active, seen, obs).tolist()
        )
        was_active, action = obs["active"] == 1, rng.integers(network.nodes, size=network.users)
        assert (
            np.bincount(obs["placement"], was_active, network.nodes) <= open_model.limits(settings)[: network.nodes]
        ).all()
        assert network.cloud not in obs["cell"]
        expected = open_model.slot(settings, obs, action, network.mean_active)
        outcome = network.evaluate(obs, [obs["placement"], action])
        seen, placement = (
            seen | was_active,
            np.where(was_active, open_model.played(settings, obs, action), obs["placement"]),
        )
        variables = open_model.next_state_variables(settings, obs, placement)
        obs, reward, _, over, info = env.step(action)
        assert all(obs[key] == close(value) for key, value in variables.items())
        assert info.keys() == expected.keys() - {"reward", "user_cost", "user_excess"}
        for key, value in {**info, "reward": reward}.items():
            assert value == close(expected[key]), key
            in_batch = {name: used[1] for name, used in outcome.usage.items()} if key == "usage" else outcome[key][1]
            assert in_batch == close(value), key
        assert obs.get("queues", 0) == close(expected.get("queues", 0))


@pytest.mark.parametrize("seed", range(12))
def test_options_say_what_a_lone_move_would_do(seed):
    settings = open_model.random_settings(seed, users=6)
    env = make(**settings)
    network, (obs, _) = env.unwrapped.network, env.reset(seed=seed)
    options, before = network.options(obs), network.evaluate(obs, obs["placement"]).user_latency
    for user, node in np.ndindex(options.cost.shape):
        outcome = network.evaluate(obs, np.where(np.arange(6) == user, node, obs["placement"]))
        assert options.allowed[user, node] == (not outcome.refused)
        if not outcome.refused:
            assert options.compute_delay[user, node] + options.comm_delay[user, node] == close(
                outcome.user_latency[user]
            )
        if not outcome.refused and node != obs["placement"][user]:
            assert options.crowding[user, node] == close(
                (outcome.user_latency - before)[obs["placement"] == node].sum()
            )


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("seed", range(4))
def test_a_batch_gives_what_single_environments_give(seed, mode):
    settings = open_model.random_settings(seed, chance=0.9) | {"slots": 4}
    native = gym.make_vec("MECPlacement-v0", 3, autoreset_mode=mode, **settings)
    singles = gym.vector.SyncVectorEnv([partial(make, **settings)] * 3, autoreset_mode=mode)
    assert same(native.reset(seed=seed)[0], singles.reset(seed=seed)[0])
    native.action_space.seed(seed)
    for _ in range(11):
        actions = native.action_space.sample()
        assert same(native.step(actions), singles.step(actions))


def test_full_nodes_can_swap_services_and_a_refusal_can_cause_another():
    env = make(grid=(3, 1), users=3, max_services=1)
    a, b, c = env.reset(seed=0)[0]["placement"]
    obs, *_, info = env.step([b, a, c])
    assert (obs["placement"].tolist(), info["refused"], info["migrations"]) == ([b, a, c], 0, 2)
    obs, *_, info = env.step([a, c, c])
    assert (obs["placement"].tolist(), info["refused"], info["cost"]) == ([b, a, c], 2, 0)


@pytest.mark.parametrize("movement", [None, Wanderers(presence=0.9)])
def test_limits_that_cannot_hold_the_active_users_are_refused_unless_there_is_a_cloud(movement):
    settings = {"grid": (2, 2), "users": 9, "max_services": 2, "movement": movement}
    with pytest.raises(InputError, match="'max_services' allows 8 services in all, but 9 users"):
        make(**settings)
    assert make(**settings, cloud_delay=1).reset(seed=0)[0]["capacity"].tolist() == [25, 25, 25, 25, 100]


@pytest.mark.parametrize("setting", ["delays", "constraints"])
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.ones(6), r"gave shape \(6,\)"),
        (np.full((6, 1), np.nan), "gave nan for user 0"),
        (-np.ones((6, 1)), "gave -1"),
    ],
)
def test_a_wrong_term_is_named_with_its_file_and_the_step_changes_nothing(setting, values, cause):
    def my_term(network, obs, nodes):
        return values if nodes[0, 0] == 5 else np.zeros(nodes.shape)

    env = make(scenario="small", **{setting: [my_term] if setting == "delays" else {"mine": Budget(my_term, 1)}})
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"term my_term in .*test_open_model.py {cause}"):
        env.step([5] * 6)
    assert env.step([0] * 6)[0]["slot"] == 1


def test_what_a_term_gives_for_an_absent_user_does_not_matter():
    def per_gigacycle(network, obs, nodes):
        return np.where(obs["active"][:, None], 1.0, np.full(nodes.shape, np.nan))

    env = make(scenario="small", movement=Wanderers(0.5), constraints={"users": Budget(per_gigacycle, 1)})
    obs, _ = env.reset(seed=0)
    assert env.step(obs["cell"])[4]["usage"] == {"users": obs["active"].sum()} != {"users": 6}


def test_neither_an_agent_nor_a_copy_changes_what_the_terms_see():
    env = make(**open_model.random_settings(1, chance=1))
    obs, _ = env.reset(seed=0)
    action = env.step(obs["cell"])[0]["cell"]
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for _ in range(3):
        result = env.step(action)
        assert all(same(result, twin.step(action)) for twin in twins)
        for array in result[0].values():
            array.fill(0)


def test_terms_and_constraints_survive_a_scenario_file_that_moves(tmp_path):
    (folder := tmp_path / "first").mkdir()
    (folder / "mine.py").write_text("def watts(network, obs, nodes, each=1):\n    return each * (1.0 + nodes)\n")
    constraints = {"power": Budget(f"{folder}/mine.py:watts:each=3", 50), "joules": Budget(Energy([1, 2] * 3), 9e3)}
    scenario = Scenario.load("small", delays=[Radio(mhz=5), Backhaul, f"{folder}/mine.py:watts"], budget=np.inf)
    scenario = scenario.replace(constraints={**constraints, "late": Deadline(90, 0.1)}, max_services=2)
    scenario.save(folder / "s.toml")
    envs = [make(scenario=scenario), make(scenario=folder.rename(tmp_path / "second") / "s.toml")]
    for env in envs:
        env.reset(seed=0)
    first, second = (env.step(np.arange(6)) for env in envs)
    assert same(first, second)
    assert first[4]["usage"]["power"] == 63


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"delays": [3]}, "should be a term"),
        ({"delays": [lambda obs: 0]}, r"cannot be called as term\(network, obs, nodes\)"),
        ({"delays": "mec_gym.terms:Radio:mhs=3"}, "Did you mean 'mhz'"),
        ({"constraints": [Deadline(1, 0.1)]}, "dict from a name"),
        ({"constraints": {"energy": Energy()}}, "'energy' should be a Budget or a Deadline"),
        ({"constraints": {"late": "mec_gym.constraints:Deadline:seconds=1,share=0"}}, "'share'"),
        ({"constraints": {"e": {"class": "mec_gym.constraints:Budget", "usage": Energy, "limit": 0}}}, "'limit'"),
        ({"budget": np.nan}, "'budget'"),
        ({"sharing": "fair"}, "'sqrt'"),
        ({"max_services": [1, 2]}, "'max_services' has 2 values"),
        ({"carriers": [0, 1]}, r"'carriers' has 2 values; give one for each edge node \(6\)"),
        ({"carriers": [-1] * 7, "cloud_delay": 1}, r"one for each edge node \(6\)"),
        ({"carriers": [0, 1, 6, 2, 3, 4]}, "gives node 2 to user 6, of 0 to 5"),
        ({"carriers": [-2] * 6}, "'carriers'.* -1"),
        ({"carriers": [0.5] * 6}, "'carriers'.*integer"),
        ({"state_variables": [Energy()]}, r"Energy has no start\(\)"),
        ({"state_variables": ["mec_gym.state_variables:Backlog"] * 2}, "the key 'backlog' is taken"),
        ({"state_variables": "mec_gym.state_variables:Battery:harvest=[1,2]"}, "harvest has 2 values"),
    ],
)
def test_a_wrong_setting_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        make(scenario="small", **settings)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("cell", lambda cell: cell / 6 + 0.1, "whole numbers"),
        ("demand", lambda demand: demand * np.nan, "is nan"),
        ("capacity", np.zeros_like, "above 0"),
        ("placement", lambda nodes: nodes + 6, "the nodes are 0 to 5"),
    ],
)
def test_an_observation_that_kernels_would_misread_is_refused(key, change, cause):
    env = make(scenario="small")
    obs, _ = env.reset(seed=0)
    with pytest.raises(InputError, match=f"observation's {key}.*{cause}"):
        env.unwrapped.network.evaluate(obs | {key: change(obs[key])}, obs["cell"])
