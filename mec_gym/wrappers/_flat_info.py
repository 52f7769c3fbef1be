"""An info of arrays alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym._env import Obs
from mec_gym._vector_env import Info
from mec_gym.wrappers._base import Env, PlacementWrapper


class FlatInfo(PlacementWrapper):
    """Gives the info as TorchRL reads it: NumPy's types only, and keys such as `usage/energy` in place of dicts."""

    _replaces_info = True

    def __init__(self, env: Env) -> None:
        super().__init__(env)

    def _reset_entries(self, obs: Obs, info: Info) -> Info:
        entries: Info = {}
        for key, value in info.items():
            if isinstance(value, Mapping):
                entries |= {f"{key}/{name}": part for name, part in self._reset_entries(obs, dict(value)).items()}
            elif not key.startswith("_"):  # a batch's masks are made again
                entries[key] = np.asarray(value)[()]
        return entries

    def _played(self, before: Obs, after: Obs, reward: Any, info: Info) -> tuple[Any, Info]:
        return reward, self._reset_entries(after, info)
