"""A wrapped batch gives exactly what wrapped single environments give."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from reference import Wanderers, same

from mec_gym import InputError, MECPlacementVectorEnv, Scenario, wrappers
from mec_gym.wrappers import (
    DelayedPositions,
    GraphObservation,
    HardBudget,
    NearestNodesAction,
    NoisyPositions,
    OneHotObservation,
    PriceAction,
    as_nodes,
)

ID = "MECPlacement-v0"
SCENARIO = Scenario(users=9, grid=(3, 2), slots=7, V=2.0, movement=Wanderers(), weights=range(1, 10))
STACKS = {
    "nearest": [partial(DelayedPositions, slots=2), NoisyPositions, HardBudget, NearestNodesAction, GraphObservation],
    "prices": [NoisyPositions, "mec_gym.wrappers:HardBudget:carry_over=false", PriceAction, OneHotObservation],
}


def play_alike(native, single, steps=24):
    """Step both through several episodes, which a reset of one environment puts out of line."""
    assert native.observation_space == single.observation_space
    assert native.action_space == single.action_space
    assert same(native.reset(seed=5), single.reset(seed=5))
    native.action_space.seed(0)
    for slot in range(steps):
        actions = native.action_space.sample()
        step = native.step(actions)
        assert same(step, single.step(actions))
        mask = step[3] & (native.autoreset_mode is AutoresetMode.DISABLED) | [False, slot == 9, False]
        if mask.any():
            assert same(native.reset(options={"reset_mask": mask}), single.reset(options={"reset_mask": mask}))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("stack", STACKS)
def test_a_wrapped_batch_is_native_and_returns_what_single_environments_would(stack, mode):
    scenario = SCENARIO.replace(wrappers=STACKS[stack])
    native = gym.make_vec(ID, 3, scenario=scenario, autoreset_mode=mode)
    assert isinstance(native.unwrapped, MECPlacementVectorEnv)
    play_alike(native, gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, scenario=scenario))


def test_a_wrapper_goes_around_a_vector_environment_and_its_own_wrappers():
    inner = gym.wrappers.vector.RecordEpisodeStatistics(NoisyPositions(gym.make_vec(ID, 2, scenario=SCENARIO)))
    envs = NearestNodesAction(HardBudget(inner), k=2)
    obs, _ = envs.reset(seed=0)
    assert envs.candidates(obs).shape == (2, 9, 3)
    for _ in range(7):
        *_, info = envs.step(envs.action_space.sample())
    assert info["episode"]["l"].tolist() == [7, 7]
    with pytest.raises(InputError, match="apply DelayedPositions first"):
        DelayedPositions(gym.vector.VectorWrapper(envs))


def test_a_copy_of_a_wrapped_batch_goes_on_with_the_same_episodes():
    envs = gym.make_vec(ID, 2, scenario=Scenario.load("small", wrappers=STACKS["nearest"]))
    envs.reset(seed=0)
    twins, action = (copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))), envs.action_space.sample()
    step = envs.step(action)
    assert all(same(step, twin.step(action)) for twin in twins)


class Subclass(HardBudget):
    pass


def test_a_researchers_wrapper_gets_single_environments():
    envs = gym.make_vec(ID, 2, scenario=SCENARIO.replace(wrappers=[NoisyPositions, Subclass]))
    assert isinstance(envs, SyncVectorEnv)
    for wrapper, inner in (GraphObservation, envs), (Subclass, gym.make_vec(ID, 2, scenario=SCENARIO)):
        with pytest.raises(InputError, match="lists it in 'wrappers'"):
            wrapper(inner)


@pytest.mark.parametrize("wrapper", [NearestNodesAction, PriceAction])
def test_a_batch_takes_marked_nodes_whole_or_by_row(wrapper):
    envs = wrapper(gym.make_vec(ID, 2, scenario="small"))
    envs.reset(seed=0)
    nodes = np.arange(12).reshape(2, 6) % 5
    assert (envs.step(as_nodes(nodes))[0]["placement"] == nodes).all()
    assert (envs.step([as_nodes(row + 1) for row in nodes])[0]["placement"] == nodes + 1).all()
    with pytest.raises(InputError, match="all be marked"):
        envs.step([as_nodes(nodes[0]), np.zeros(6, int)])


def test_a_bad_choice_in_a_batch_is_named_by_its_place():
    envs = NearestNodesAction(gym.make_vec(ID, 2, scenario="small"), k=2)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=r"action\[1, 4\] is 3"):
        envs.step([[0] * 6, [0, 0, 0, 0, 3, 0]])


@pytest.mark.parametrize(
    ("encoder", "wrapper"), [(wrappers.graph_encoder, GraphObservation), (wrappers.one_hot_encoder, OneHotObservation)]
)
def test_an_encoder_needs_no_environment(encoder, wrapper):
    bare = gym.make(ID, scenario=SCENARIO)
    encode = encoder(bare.unwrapped.network)
    assert same(encode(bare.reset(seed=1)[0]), wrapper(gym.make(ID, scenario=SCENARIO)).reset(seed=1)[0])
    with pytest.raises((InputError, IndexError)):
        encode({**bare.reset(seed=1)[0], "cell": np.full(9, 6)})
