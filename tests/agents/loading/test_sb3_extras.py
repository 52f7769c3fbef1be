"""Models whose training had more around the policy than the file holds: they play as trained, or are refused."""

import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation

from mec_gym import InputError, InputWarning, Scenario, agents
from mec_gym.eval import compare, run_episode
from mec_gym.wrappers import HardBudget, NearestNodesAction, OneHotObservation, PriceAction, freeze

pytest.importorskip("sb3_contrib")

import sb3_contrib as contrib
import stable_baselines3 as sb3
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from mec_gym.train import BatchedVecEnv, UserView

SMALL = Scenario.load("small", slots=15)
FLAT = gym.wrappers.FlattenObservation
BRIEF = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}


class EvenChoices(gym.Wrapper):
    def action_masks(self):
        return np.arange(36) % 2 == 0


def make(*wrappers):
    return gym.make("MECPlacement-v0", scenario=SMALL, wrappers=wrappers)


def saved(model, folder):
    """Make an untrained model depend strongly on what it observes."""
    if hasattr(model.policy, "action_net"):
        model.policy.action_net.weight.data *= 100
    model.save(folder / "model.zip")
    return folder / "model.zip"


def own_costs(model, env, inputs=lambda obs: obs, masks=False):
    obs, state, costs, ended = env.reset(seed=0)[0], None, [], False
    while not ended:
        more = {"action_masks": get_action_masks(env)} if masks else {}
        action, state = model.predict(inputs(obs), state, deterministic=True, **more)
        obs, _, _, ended, info = env.step(action)
        costs.append(info["cost"])
    return costs


def harness_costs(spec, *wrappers):
    [record] = compare(SMALL.replace(wrappers=wrappers), agents=[spec], seeds=1, jobs=1).records
    return record.episode.curves["cost"].tolist()


@pytest.mark.parametrize(
    ("trained_under", "judged_under"),
    [
        ([EvenChoices], [EvenChoices]),
        ([NearestNodesAction, EvenChoices], [NearestNodesAction, EvenChoices]),
        ([HardBudget], [HardBudget]),
        ([HardBudget, NearestNodesAction], [HardBudget]),
        ([HardBudget], [HardBudget, partial(NearestNodesAction, k=2)]),
    ],
)
def test_maskable_ppo_keeps_its_masks(tmp_path, trained_under, judged_under):
    env = make(*trained_under, OneHotObservation)
    path = saved(model := contrib.MaskablePPO("MultiInputPolicy", env, **BRIEF), tmp_path)
    assert harness_costs(path, *judged_under) == own_costs(model, env, masks=True) != own_costs(model, env)


def test_maskable_ppo_is_refused_without_the_wrapper_that_made_its_masks(tmp_path):
    env = make(EvenChoices, OneHotObservation)
    path = saved(model := contrib.MaskablePPO("MultiInputPolicy", env, **BRIEF), tmp_path)
    with pytest.raises(InputError, match="trained with action masks"):
        harness_costs(path)
    assert harness_costs(f"{path}:masks=false") == own_costs(model, env)


def test_maskable_ppo_is_refused_where_a_researchers_masks_would_not_reach_it(tmp_path):
    env = make(EvenChoices, HardBudget, NearestNodesAction, OneHotObservation)
    with pytest.raises(InputError, match="masks of EvenChoices"):
        harness_costs(saved(contrib.MaskablePPO("MultiInputPolicy", env, **BRIEF), tmp_path), EvenChoices, HardBudget)


@pytest.mark.parametrize("wrappers", [[HardBudget, NearestNodesAction], [EvenChoices]])
def test_a_batch_gives_each_environment_its_own_masks(wrappers):
    batch, single = BatchedVecEnv(3, SMALL, wrappers=wrappers), make(*wrappers)
    batch.seed(0)
    batch.reset()
    single.reset(seed=2**31 + 2)
    np.testing.assert_array_equal(get_action_masks(batch)[2], get_action_masks(single))
    contrib.MaskablePPO("MultiInputPolicy", batch, **BRIEF).learn(1)


def test_recurrent_ppo_carries_its_state_through_an_episode(tmp_path):
    env = make(OneHotObservation)
    model = contrib.RecurrentPPO("MultiInputLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, **BRIEF)
    path = saved(model, tmp_path)
    agent = agents.make(path, bare := make())
    for _ in range(2):
        assert run_episode(bare, agent, seed=0).curves["cost"].tolist() == own_costs(model, env)


def briefly_trained(algorithm, envs):
    policy = "MultiInputPolicy" if isinstance(envs.observation_space, gym.spaces.Dict) else "MlpPolicy"
    off_policy = {"buffer_size": 100, "seed": 0}
    return getattr(sb3, algorithm)(policy, envs, **(BRIEF if algorithm == "PPO" else off_policy)).learn(8)


KINDS = [("PPO", [OneHotObservation]), ("PPO", [OneHotObservation, FLAT]), ("SAC", [PriceAction, OneHotObservation])]


@pytest.mark.parametrize(("algorithm", "wrappers"), KINDS)
def test_normalised_observations_need_their_statistics(tmp_path, algorithm, wrappers):
    envs = VecNormalize(DummyVecEnv([partial(make, *wrappers)]))
    path = saved(model := briefly_trained(algorithm, envs), tmp_path)
    with pytest.raises(InputError, match="vec_normalize=FILE"):
        harness_costs(path)
    envs.save(statistics := tmp_path / "statistics.pkl")
    expected = own_costs(model, make(*wrappers), envs.normalize_obs)
    assert harness_costs(f"{path}:vec_normalize={statistics}") == expected != own_costs(model, make(*wrappers))
    with pytest.raises(InputError, match="should be a file of VecNormalize"):
        harness_costs(f"{path}:vec_normalize={path}")


@pytest.mark.filterwarnings("error::mec_gym.InputWarning")
@pytest.mark.parametrize("scaled_reward", [False, True])
@pytest.mark.parametrize(("algorithm", "wrappers"), KINDS)
def test_raw_observations_need_none(tmp_path, algorithm, wrappers, scaled_reward):
    envs = DummyVecEnv([partial(make, *wrappers)])
    model = briefly_trained(algorithm, VecNormalize(envs, norm_obs=False) if scaled_reward else envs)
    agents.make(path := saved(model, tmp_path), make())
    assert harness_costs(path) == own_costs(model, make(*wrappers))


@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_normalising_shows_on_the_user_view_too_though_it_stays_inside_the_space(tmp_path, algorithm):
    agents.make(saved(briefly_trained(algorithm, UserView(SMALL)), tmp_path), make())
    with pytest.raises(InputError, match="vec_normalize=FILE"):
        agents.make(saved(briefly_trained(algorithm, VecNormalize(UserView(SMALL))), tmp_path), make())


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_gsde_noise_follows_the_seed(tmp_path, algorithm):
    small = {"buffer_size": 10} if algorithm == "SAC" else {}
    model = getattr(sb3, algorithm)("MultiInputPolicy", make(PriceAction, OneHotObservation), use_sde=True, **small)
    model.save(tmp_path / "model.zip")
    env, actions = make(), []
    for seed in (0, 1, 0):
        agent = agents.make(f"{tmp_path}/model.zip:deterministic=false", env)
        agent.reset(seed)
        actions.append(agent._policy.predict(agent._inputs(env.reset(seed=0)[0]))[0].tolist())
    assert actions[0] == actions[2] != actions[1]


@pytest.mark.parametrize("algorithm", [sb3.PPO, contrib.MaskablePPO])
def test_a_model_of_the_user_view_is_a_spec_for_any_number_of_users(tmp_path, algorithm):
    path = saved(model := algorithm("MlpPolicy", UserView(SMALL, candidates=4), **BRIEF).learn(1), tmp_path)
    env = gym.make("MECPlacement-v0", scenario=SMALL, users=9)
    own = agents.UserViewAgent(
        env.unwrapped.network, lambda rows: model.predict(rows, deterministic=True)[0], candidates=4
    )
    loaded, expected = (run_episode(env, agent, seed=0) for agent in (agents.make(path, env), own))
    assert loaded.latency == expected.latency
    with pytest.raises(InputError, match="among 4 nodes, and there are 2"):
        agents.make(path, gym.make("MECPlacement-v0", scenario=SMALL, grid=(2, 1)))


def test_a_recurrent_model_of_the_user_view_has_the_state_of_one_call_per_slot(tmp_path):
    model = contrib.RecurrentPPO("MlpLstmPolicy", UserView(SMALL), policy_kwargs={"lstm_hidden_size": 8}, **BRIEF)
    agent, state = agents.make(saved(model, tmp_path), env := make()), None

    def follow(*_):
        nonlocal state
        state = model.predict(agent._rows.rows[0], state, deterministic=True)[1]

    run_episode(env, agent, seed=0, on_step=follow)
    np.testing.assert_array_equal(agent.policy._state, state)


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_a_model_under_gymnasiums_normalisation_is_warned_of_until_it_has_its_statistics(tmp_path, algorithm):
    inner = [*[PriceAction] * (algorithm == "SAC"), OneHotObservation, FLAT]
    path = saved(model := briefly_trained(algorithm, env := make(*inner, NormalizeObservation)), tmp_path)
    with pytest.warns(UserWarning, match="a wrapper had scaled"):
        [note] = compare(SMALL, agents=[path], seeds=1, jobs=1).notes
    assert note.startswith("Warning")
    assert "freeze(env).save" in note
    freeze(env).save(statistics := tmp_path / "statistics.pkl")
    env.update_running_mean = False
    with warnings.catch_warnings(action="error", category=InputWarning):
        agent = agents.make(f"{path}:vec_normalize={statistics}", bare := make())
    costs = run_episode(bare, agent, seed=0).curves["cost"].tolist()
    assert costs == own_costs(model, env) != own_costs(model, make(*inner))
    freeze(NormalizeObservation(make(FLAT))).save(statistics)
    with pytest.raises(InputError, match="does not hold the statistics"):
        agents.make(f"{path}:vec_normalize={statistics}", bare)


def test_a_model_whose_scenario_has_the_normalising_wrapper_needs_it_frozen(tmp_path):
    inner = [OneHotObservation, FLAT]
    path = saved(model := briefly_trained("PPO", env := make(*inner, NormalizeObservation)), tmp_path)
    with pytest.warns(InputWarning, match="NormalizeObservation keeps running statistics"):
        agents.make(path, make(*inner, NormalizeObservation))
    env.update_running_mean = False
    with warnings.catch_warnings(action="error", category=InputWarning):
        agent = agents.make(path, judged := make(*inner, freeze(env)))
    assert run_episode(judged, agent, seed=0).curves["cost"].tolist() == own_costs(model, env)


@pytest.mark.parametrize(
    ("algorithm", "policy", "settings"),
    [
        (contrib.ARS, "MlpPolicy", {"zero_policy": False}),
        (contrib.ARS, "LinearPolicy", {"zero_policy": False}),
        (contrib.TRPO, "MlpPolicy", {"n_steps": 8, "batch_size": 8}),
        *((algorithm, "MlpPolicy", {"buffer_size": 10}) for algorithm in (contrib.TQC, contrib.CrossQ, sb3.TD3)),
    ],
)
def test_the_other_algorithms_models_play_as_in_their_own_loop(tmp_path, algorithm, policy, settings):
    model = algorithm(policy, env := make(PriceAction, OneHotObservation, FLAT), seed=0, **settings)
    model.save(tmp_path / "model.zip")
    costs = run_episode(bare := make(), agents.make(tmp_path / "model.zip", bare), seed=0).curves["cost"]
    assert costs.tolist() == own_costs(model, env)
