import numpy as np
import pytest
from scipy import stats

from mec_gym.eval._suite import bootstrap
from mec_gym.eval._suite.bootstrap import estimate, interquartile_mean, mean, probability_of_improvement, profile


@pytest.mark.parametrize(
    ("tasks", "runs", "episodes", "of_run", "of_episode", "same_runs"),
    [
        (1, 1, 3, 0, 2, False),
        (9, 1, 3, 0, 2, True),
        (2, 1, 5, 0, 5, True),
        (9, 3, 3, 3, 1, False),
        (9, 3, 3, 3, 1, True),
        (9, 5, 3, 0, 0, False),
        (9, 3, 2, 0.5, 4, False),
        (1, 5, 5, 1, 1, False),
    ],
)
def test_intervals_cover_a_known_mean_in_90_to_98_percent_of_trials(
    tasks, runs, episodes, of_run, of_episode, same_runs, monkeypatch
):
    monkeypatch.setattr(bootstrap, "_DRAWS", 200)
    rng, means, covered = np.random.default_rng(1), np.linspace(10, 70, tasks), []
    for _ in range(300):
        luck = rng.normal(0, of_run, (1 if same_runs else tasks, runs, 1))
        noise = rng.normal(0, of_episode, (tasks, 1, episodes)) + rng.normal(0, 1, (tasks, runs, episodes))
        found = estimate(mean, list(means[:, None, None] + luck + noise), same_runs=same_runs)
        covered.append(abs(found.value - means.mean()) <= found.half_width)
    assert 0.90 <= np.mean(covered) <= 0.98


def test_the_interquartile_mean_is_a_trimmed_mean_in_which_tasks_weigh_alike():
    scores = np.random.default_rng(0).normal(50, 30, (4, 3, 2))
    trimmed = stats.trim_mean(scores.mean(axis=2).ravel(), 0.25)
    assert estimate(interquartile_mean, list(scores)).value == pytest.approx(trimmed)
    assert estimate(interquartile_mean, [np.tile(scores[0], (5, 1)), *scores[1:]]).value == pytest.approx(trimmed)


def test_a_task_without_a_score_is_below_every_threshold_and_every_rival():
    ours = [np.array([[10.0, 30.0], [40.0, 60.0]]), np.full((1, 2), -np.inf)]
    assert list(profile(ours, np.array([-1e9, 25, 55]))) == [0.5, 0.25, 0]
    assert probability_of_improvement(ours, [np.array([[10.0, 70.0]]), np.array([[-500.0, -500.0]])]) == 1.5 / 8
