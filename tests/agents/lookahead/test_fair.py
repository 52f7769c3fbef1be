import numpy as np
import pytest
from reference import make

from mec_gym import FIRST_TRAINING_SEED, InputError, agents
from mec_gym.eval import run_episode


def play(spec, **settings):
    env = make(**settings)
    return run_episode(env, agents.make(spec, env), seed=FIRST_TRAINING_SEED + 9)


def figures(spec):
    episode = play(spec, slots=200)
    assert episode.cost <= 1.01 * episode.budget
    return np.array([episode.latency, episode.quantile(0.99), np.sort(episode.user_latency)[-16:].mean()])


def test_more_fairness_helps_the_worst_off_at_a_cost_to_the_mean_and_all_gain_on_the_controller():
    none, some, default = map(figures, ("lookahead", "fair:fairness=0.3", "fair"))
    assert none[0] < some[0] < default[0]
    assert (none[1:] > some[1:]).all()
    assert (some[1:] > default[1:]).all()
    assert (default < 0.95 * figures("best-response:V=3")).all()


def test_with_no_fairness_it_is_lookahead():
    assert play("fair:fairness=0", scenario="small").latency == play("lookahead", scenario="small").latency


@pytest.mark.parametrize("fairness", [-0.1, 2])
def test_a_wrong_fairness_is_named(fairness):
    with pytest.raises(InputError, match="'fairness'"):
        agents.make("fair", make(scenario="small"), fairness=fairness)
