"""Statistics over tasks, training runs and episodes. Each task's scores are an array (runs, episodes)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Scores = NDArray[np.float64]
Statistic = Callable[[Sequence[Scores]], Scores]  # from each task's (draws, runs) to a value for each draw

_DRAWS = 4000


class Estimate(NamedTuple):
    """A figure, and half the width of its 95% confidence interval."""

    value: float
    half_width: float


def mean(tasks: Sequence[Scores]) -> Scores:
    """The mean over tasks of the mean over runs."""
    return np.asarray(np.mean([runs.mean(axis=1) for runs in tasks], axis=0))


def interquartile_mean(tasks: Sequence[Scores]) -> Scores:
    """The mean of the middle half of all runs on all tasks. Tasks weigh alike, however many runs they have."""
    scores = np.concatenate(tasks, axis=1)
    weights = np.concatenate([np.full(runs.shape[1], 1 / runs.shape[1] / len(tasks)) for runs in tasks])
    order = scores.argsort(axis=1)
    middle = np.diff(weights[order].cumsum(axis=1).clip(0.25, 0.75), axis=1, prepend=0.25)
    return np.asarray(2 * (middle * np.take_along_axis(scores, order, axis=1)).sum(axis=1))


def estimate(statistic: Statistic, tasks: Sequence[Scores], *, same_runs: bool = False) -> Estimate:
    """Return a statistic with its interval, from a bootstrap over runs and episodes that is stratified by task.

    With so few runs and episodes the bootstrap's own percentiles are too narrow. So each resampled deviation is scaled
    to an unbiased variance, and the interval is Student's t times the bootstrap's standard error.

    Args:
        statistic: `mean` or `interquartile_mean`.
        tasks: Each task's scores.
        same_runs: Whether the same training runs played every task, so that a lucky run is lucky on all of them.
    """
    from scipy.special import stdtrit

    value = float(statistic([scores.mean(axis=1)[None] for scores in tasks])[0])
    rng = np.random.default_rng(0)
    draws, variances = [], []  # a variance of the mean, and its degrees of freedom, for each source of luck
    picked, effects = None, _effects(tasks)
    for scores, (of_run, of_episode) in zip(tasks, effects, strict=True):
        runs, episodes = scores.shape
        if picked is None or not same_runs:
            picked = rng.integers(runs, size=(_DRAWS, runs))
        shared = of_episode[rng.integers(episodes, size=(_DRAWS, episodes))].mean(axis=1, keepdims=True)
        draws.append(scores.mean() + of_run[picked] + shared)
        variances.append((of_episode.var() / episodes, episodes - 1))
        if not same_runs:
            variances.append((of_run.var() / runs, runs - 1))
    if same_runs:
        of_run = np.sum([of_run for of_run, _ in effects], axis=0)
        variances.append((of_run.var() / len(of_run), len(of_run) - 1))
    if not (varying := [(variance, freedom) for variance, freedom in variances if variance > 0]):
        return Estimate(value, 0.0 if any(scores.size > 1 for scores in tasks) else math.nan)
    # Welch and Satterthwaite's degrees of freedom.
    freedom = sum(variance for variance, _ in varying) ** 2 / sum(variance**2 / each for variance, each in varying)
    return Estimate(value, float(stdtrit(freedom, 0.975) * statistic(draws).std()))


def _effects(tasks: Sequence[Scores]) -> list[tuple[Scores, Scores]]:
    """Return how far each task's runs and episodes lie from its mean, scaled for resampling."""
    effects, noise = [], 0.0
    for scores in tasks:
        runs, episodes = scores.shape
        of_run, of_episode = scores.mean(axis=1) - scores.mean(), scores.mean(axis=0) - scores.mean()
        residuals = scores - scores.mean() - of_run[:, None] - of_episode
        noise += np.square(residuals).mean() / max((runs - 1) * (episodes - 1), 1)
        effects.append((_unbiased(of_run), _unbiased(of_episode)))
    # The runs' means already hold the noise of single episodes, so it must not count again in the episodes' means.
    variance = sum(of_episode.var() / len(of_episode) for _, of_episode in effects)
    kept = math.sqrt(max(1 - noise / variance, 0)) if variance else 0.0
    return [(of_run, kept * of_episode) for of_run, of_episode in effects]


def _unbiased(deviations: Scores) -> Scores:
    return deviations * math.sqrt(len(deviations) / max(len(deviations) - 1, 1))


def profile(tasks: Sequence[Scores], thresholds: Scores) -> Scores:
    """Return the share of runs and tasks that score above each threshold."""
    return np.asarray(np.mean([(scores.mean(axis=1) > thresholds[:, None]).mean(axis=1) for scores in tasks], axis=0))


def probability_of_improvement(ours: Sequence[Scores], theirs: Sequence[Scores]) -> float:
    """Return how often one of our runs beats one of theirs on the same episode of a random task. A tie counts half."""
    pairs = [(first[:, None], second[None]) for first, second in zip(ours, theirs, strict=True)]
    return float(np.mean([np.mean((first > second) + 0.5 * (first == second)) for first, second in pairs]))
