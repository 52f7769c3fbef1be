import numpy as np
import pytest

from mec_gym.eval._suite import bootstrap
from mec_gym.eval._suite.bootstrap import estimate, interquartile_mean, mean, probability_of_improvement, profile
from mec_gym.eval._suite.scores import score_over
from mec_gym.eval._suite.stored import Anchors, MethodResult, TaskResult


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
def test_intervals_cover_a_known_mean_in_90_to_99_and_a_half_percent_of_trials(
    tasks, runs, episodes, of_run, of_episode, same_runs, monkeypatch
):
    monkeypatch.setattr(bootstrap, "_DRAWS", 200)
    rng, means, covered = np.random.default_rng(1), np.linspace(10, 70, tasks), []
    for _ in range(300):
        luck = rng.normal(0, of_run, (1 if same_runs else tasks, runs, 1))
        noise = rng.normal(0, of_episode, (tasks, 1, episodes)) + rng.normal(0, 1, (tasks, runs, episodes))
        names = [(same_runs or str(task), task) for task in range(tasks)]
        found = estimate(mean, list(means[:, None, None] + luck + noise), names)
        covered.append(abs(found.value - means.mean()) <= found.half_width)
    assert 0.90 <= np.mean(covered) <= 0.995


def test_the_interquartile_mean_is_a_trimmed_mean_in_which_tasks_weigh_alike():
    nine = [np.array([[score]]) for score in (-900.0, -50, 1, 2, 3, 4, 10, 80, 700)]
    assert interquartile_mean(nine) == pytest.approx([4])
    scores = list(np.random.default_rng(0).normal(50, 30, (4, 1, 3)))
    assert interquartile_mean([np.tile(scores[0], 5), *scores[1:]]) == pytest.approx(interquartile_mean(scores))


@pytest.mark.parametrize(("runs", "of_run", "of_gap"), [(3, 3, 0.4), (3, 0.5, 0.1), (3, 0, 0.4), (1, 0, 0.4)])
def test_intervals_cover_with_shared_episodes_and_a_denominator_that_varies(runs, of_run, of_gap, monkeypatch):
    """Two tasks play the same five days. A day's gap varies, and the agent saves more on some days than on others."""
    monkeypatch.setattr(bootstrap, "_DRAWS", 200)
    rng, tasks, covered = np.random.default_rng(2), ["sf-day-v1", "sf-downtown-v1"], []
    for _ in range(400):
        gap, day = 100 * rng.lognormal(-(of_gap**2) / 2, of_gap, 5), rng.normal(0, 4, 5)
        anchors, results = dict.fromkeys(tasks, Anchors("", "", [500.0] * 5, list(500 - gap), 0)), {}
        for task in tasks:
            saved = 30 + 0.2 * gap + day + rng.normal(0, of_run, (runs, 1)) + rng.normal(0, 1, (runs, 5))
            results[task] = TaskResult("", "ranked", {f"{task}/{k}": list(500 - saved[k]) for k in range(runs)}, 0, 0)
        found = score_over(MethodResult("", results), tasks, anchors)
        covered.append(abs(found.value - 50) <= found.half_width)
    assert 0.90 <= np.mean(covered) <= 0.995


def test_a_task_without_a_score_is_below_every_threshold_and_every_rival():
    ours = [np.array([[10.0, 30.0], [40.0, 60.0]]), np.full((1, 2), -np.inf)]
    assert list(profile(ours, np.array([-1e9, 25, 55]))) == [0.5, 0.25, 0]
    assert probability_of_improvement(ours, [np.array([[10.0, 70.0]]), np.array([[-500.0, -500.0]])]) == 1.5 / 8
