"""Statistics over tasks, training runs and episodes. Each task's scores are an array (runs, episodes)."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Scores = NDArray[np.float64]
Statistic = Callable[[Sequence[Scores]], Scores]  # from each task's (draws, runs) to a value for each draw

_DRAWS = 4000
# Noise is in both the runs' and the episodes' means. Its estimate is too rough to take all of it out of one.
_NOISE_REMOVED = 0.5


class Estimate(NamedTuple):
    """A figure, and half the width of its 95% confidence interval."""

    value: float
    half_width: float


def mean(tasks: Sequence[Scores]) -> Scores:
    """The mean over tasks of the mean over runs."""
    return np.asarray(np.mean([runs.mean(axis=1) for runs in tasks], axis=0))


def interquartile_mean(tasks: Sequence[Scores]) -> Scores:
    """The mean of all runs on all tasks but the lowest and the highest quarter, rounded down, as in rliable.

    Tasks weigh alike, however many runs they have.
    """
    from scipy.stats import trim_mean

    count = math.lcm(*(runs.shape[1] for runs in tasks))
    return np.asarray(trim_mean(np.hstack([np.tile(runs, count // runs.shape[1]) for runs in tasks]), 0.25, axis=1))


def released_interquartile_mean(tasks: Sequence[Scores]) -> Scores:
    """That of release 0.1.0, in which a score at either edge of the middle half counts in part."""
    scores = np.concatenate(tasks, axis=1)
    weights = np.concatenate([np.full(runs.shape[1], 1 / runs.shape[1] / len(tasks)) for runs in tasks])
    order = scores.argsort(axis=1)
    middle = np.diff(weights[order].cumsum(axis=1).clip(0.25, 0.75), axis=1, prepend=0.25)
    return np.asarray(2 * (middle * np.take_along_axis(scores, order, axis=1)).sum(axis=1))


def estimate(
    statistic: Statistic, tasks: Sequence[Scores], luck: Sequence[tuple[Hashable, Hashable]], *, released: bool = False
) -> Estimate:
    """Return a statistic with its interval, from a bootstrap over runs and episodes.

    With so few runs and episodes the bootstrap's own percentiles are too narrow. So each resampled deviation is scaled
    to an unbiased variance, and the interval is Student's t times the bootstrap's standard error.

    Args:
        statistic: `mean` or `interquartile_mean`.
        tasks: Each task's scores.
        luck: For each task, a name for its runs and one for its episodes. Those of one name are resampled together,
            since what is lucky on one task is lucky on the others.
        released: Count as release 0.1.0 did.
    """
    from scipy.special import stdtrit

    value = float(statistic([scores.mean(axis=1)[None] for scores in tasks])[0])
    rng, kept = np.random.default_rng(0), _without_noise(tasks, 1.0 if released else _NOISE_REMOVED)
    picks: dict[Hashable, NDArray[np.int64]] = {}
    totals: dict[Hashable, Scores] = {}

    def resampled(name: Hashable, deviations: Scores) -> Scores:
        if name not in picks:
            picks[name] = rng.integers(len(deviations), size=(_DRAWS, len(deviations)))
        totals[name] = totals.get(name, 0.0) + deviations
        return deviations[picks[name]]

    draws = [
        scores.mean()
        + resampled(("runs", runs), _deviations(scores, 1))
        + resampled(("episodes", episodes), kept * _deviations(scores, 0)).mean(axis=1, keepdims=True)
        for scores, (runs, episodes) in zip(tasks, luck, strict=True)
    ]
    if not (varying := [(each.var() / len(each), len(each) - 1) for each in totals.values() if each.var() > 0]):
        return Estimate(value, 0.0 if any(scores.size > 1 for scores in tasks) else math.nan)
    # Welch and Satterthwaite's degrees of freedom.
    freedom = sum(variance for variance, _ in varying) ** 2 / sum(variance**2 / each for variance, each in varying)
    return Estimate(value, float(stdtrit(freedom, 0.975) * statistic(draws).std()))


def _deviations(scores: Scores, axis: int) -> Scores:
    """Return how far the means along an axis lie from the task's, scaled to an unbiased variance."""
    means = scores.mean(axis=axis)
    return np.asarray((means - scores.mean()) * math.sqrt(len(means) / max(len(means) - 1, 1)))


def _without_noise(tasks: Sequence[Scores], removed: float) -> float:
    """Return the share of the episodes' deviations that is left without the noise that the runs' means hold too."""
    noise = 0.0
    for scores in tasks:
        residuals = scores - scores.mean(axis=1, keepdims=True) - scores.mean(axis=0) + scores.mean()
        noise += np.square(residuals).mean() / max((scores.shape[0] - 1) * (scores.shape[1] - 1), 1)
    variance = sum(_deviations(scores, 0).var() / scores.shape[1] for scores in tasks)
    return math.sqrt(max(1 - removed * noise / variance, 0)) if variance else 0.0


def profile(tasks: Sequence[Scores], thresholds: Scores) -> Scores:
    """Return the share of runs and tasks that score above each threshold."""
    return np.asarray(np.mean([(scores.mean(axis=1) > thresholds[:, None]).mean(axis=1) for scores in tasks], axis=0))


def probability_of_improvement(ours: Sequence[Scores], theirs: Sequence[Scores]) -> float:
    """Return how often one of our runs beats one of theirs on the same episode of a random task. A tie counts half."""
    pairs = [(first[:, None], second[None]) for first, second in zip(ours, theirs, strict=True)]
    return float(np.mean([np.mean((first > second) + 0.5 * (first == second)) for first, second in pairs]))
