"""`value-net` with the weights that ship."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from reference import make

from mec_gym import FIRST_TRAINING_SEED, InputError, agents
from mec_gym.agents._loading.saved import load
from mec_gym.agents._value_net.agent import PRETRAINED
from mec_gym.eval import run_episode


def latency(env, spec, **params):
    episode = run_episode(env, agents.make(spec, env, **params), seed=FIRST_TRAINING_SEED + 9)
    assert episode.within_budget
    return episode.latency


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"grid": (15, 10)},
        {"sites": np.random.default_rng(0).uniform(0, 2500, (25, 2))},
        {"grid": (5, 4), "service_size": np.tile([0.3, 3.0], 75)},
    ],
    ids=["paper", "beyond its candidates", "sites", "service sizes"],
)
def test_it_is_about_level_with_lookahead_and_the_gain_comes_from_its_weights(settings):
    env, shipped = make(users=150, slots=100, **settings), load(PRETRAINED)
    blank = replace(shipped, arrays={name: 0 * array for name, array in shipped.arrays.items()})
    ours = latency(env, "value-net")
    assert ours < 1.02 * latency(env, "lookahead")
    assert ours < 0.99 * latency(env, "value-net", model=blank)


@pytest.mark.slow
def test_it_acts_without_torch():
    code = (
        "import sys, gymnasium as gym; from mec_gym import agents;"
        "env = gym.make('MECPlacement-v0', scenario='small'); agents.make('value-net', env).act(env.reset()[0]);"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_weights_for_newer_features_or_of_another_shape_are_refused():
    env, shipped = make(scenario="small"), load(PRETRAINED)
    with pytest.raises(InputError, match="upgrade"):
        agents.make("value-net", env, model=replace(shipped, settings={"features_version": 2}))
    with pytest.raises(InputError, match=r"damaged.*pair\.weight"):
        agents.make("value-net", env, model=replace(shipped, arrays={**shipped.arrays, "pair.weight": np.ones((2, 2))}))
