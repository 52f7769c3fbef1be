"""Fairness: how an agent shares latency among users."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mec_gym._scenario.settings import Scenario
from mec_gym.eval._episode.episode import Episode
from mec_gym.eval._results.results import Results, groups_of

_FIGURES = ("jain", "worst_users", "walkers", "drivers", "driver_share")
_WORST_SHARE = 0.05
# Turns and waits keep a mean pace well below the speed: at the top walking speed itself, `small` would have no driver.
_OF_TOP_WALKING_SPEED = 0.8


def walking_limit(results: Results) -> float:
    """Return the pace, in metres a second, above which a user counts as a driver."""
    speeds = results.settings.get("walk_speed", Scenario.model_fields["walk_speed"].default)
    return _OF_TOP_WALKING_SPEED * float(np.max(speeds))


def fairness(results: Results) -> pd.DataFrame:
    """Describe how latency is shared among users.

    Returns:
        A row for each point and label, with the columns `vary.KEY`, `label`, `jain` (Jain's index of the users' mean
        latencies; 1 if all are equal), `worst_users` (the mean latency of the worst-off 5%), `walkers` and `drivers`
        (their mean latencies; NaN if there are none) and `driver_share`. A driver is a user whose mean displacement
        between slots is faster than 0.8 times the scenario's highest `walk_speed`.
    """
    limit = walking_limit(results)
    rows = [
        group.keys | pd.DataFrame([_shares(record.episode, limit) for record in group.records]).mean().to_dict()
        for group in groups_of(results)
    ]
    return pd.DataFrame(rows, columns=[*(f"vary.{key}" for key in results.vary), "label", *_FIGURES])


def _shares(episode: Episode, limit: float) -> dict[str, float]:
    seen = episode.user_slots > 0
    latency, drives = episode.user_latency[seen], episode.user_pace[seen] > limit
    squares = _mean(latency**2)
    return {
        "jain": _mean(latency) ** 2 / squares if squares else 1.0,
        "worst_users": _mean(np.sort(latency)[::-1][: math.ceil(_WORST_SHARE * len(latency))]),
        "walkers": _mean(latency[~drives]),
        "drivers": _mean(latency[drives]),
        "driver_share": _mean(drives.astype(np.float64)),
    }


def _mean(values: NDArray[np.float64]) -> float:
    return float(values.mean()) if values.size else math.nan
