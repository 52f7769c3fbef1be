"""The info of a vector environment: each key holds an array with a row for each environment, beside a mask `_key`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Info = dict[str, Any]


def with_entries(info: Info, entries: Mapping[str, Any], envs: NDArray[np.bool_]) -> Info:
    """Return `info` with the rows `envs` of each entry. Other rows stay as they were, or are 0 if the key is new."""
    count = np.count_nonzero(envs)
    if not count:
        return info
    merged = dict(info)
    for key, value in entries.items():
        if key.startswith("_") and key[1:] in entries:
            continue
        if isinstance(value, Mapping):
            value = with_entries(info.get(key, {}), value, envs)
        elif count < len(envs):
            rows, value = value[envs], np.array(info[key]) if key in info else np.zeros_like(value)
            value[envs] = rows
        merged[key], merged[f"_{key}"] = value, envs | info[f"_{key}"] if key in info else envs.copy()
    return merged


def final_observations(obs: Any, ended: NDArray[np.bool_]) -> NDArray[Any]:
    """Return Gymnasium's `final_obs`: the observation of each environment that has ended, and None for the others."""
    final = np.full(len(ended), None, dtype=object)
    for env in np.flatnonzero(ended):
        final[env] = {key: array[env] for key, array in obs.items()} if isinstance(obs, Mapping) else obs[env]
    return final
