"""The per-user actions: what a policy sees, what it says, and how that becomes a node for each user."""

from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym._setting_types import checked
from mec_gym.agents._user_view.candidates import CANDIDATE_FEATURES, LIMIT, MOVES
from mec_gym.agents._user_view.features import OWN, FeatureRows, UserFeatures, in_this_slot, row_space, split

ActionName = Literal["weights", "menu", "costs", "node"]

_SUMMARY_LIMIT = 5.0
# A weight is for one of the features from `moves` on: those that speak of later slots.
_LARGEST_WEIGHT = np.float32(2)
_MENU = np.array([[moves, 0, 0, *[delay] * 3] for moves in (0, 1, 3) for delay in (0, 0.25, 0.5, 1)], np.float32)


class UserAction:
    """One of the actions, for users who each have `width` candidates. `UserVectorEnv` describes them."""

    def __init__(self, name: ActionName, width: int) -> None:
        self.name: ActionName = checked("action", name, ActionName)
        self.summarises = name in ("weights", "menu")
        summary = spaces.Box(-_SUMMARY_LIMIT, _SUMMARY_LIMIT, (len(OWN) + 2 * len(CANDIDATE_FEATURES),), np.float32)
        self.observation_space = summary if self.summarises else row_space(width)
        by_name: dict[str, spaces.Space[Any]] = {
            "weights": spaces.Box(-1, 1, _MENU.shape[1:], np.float32),
            "menu": spaces.Discrete(len(_MENU)),
            "costs": spaces.Box(-LIMIT, LIMIT, (width,), np.float32),
            "node": spaces.Discrete(width),
        }
        self.space = by_name[name]

    def observe(self, users: UserFeatures) -> FeatureRows:
        """Return a new array of what each user sees, with the others where their plans put them."""
        users.refresh()
        if not self.summarises:
            return users.table.copy()
        own, features = split(users.table)
        best = 1 + in_this_slot(features)[:, 1:].argmin(axis=1) if users.width > 1 else 0
        both = np.hstack([features[..., 0], features[np.arange(len(own)), :, best] - features[..., 0]])
        return np.hstack([own, np.copysign(np.log1p(np.abs(both)), both)]).clip(-_SUMMARY_LIMIT, _SUMMARY_LIMIT)

    def plan(self, users: UserFeatures, actions: NDArray[Any], passes: int) -> None:
        """Set the users' plans by their checked actions."""
        if self.name == "node":
            users.adopt(actions.reshape(users.plan.shape))
        elif self.name == "costs":
            users.respond(actions, passes)
        else:
            weights = _MENU[actions] if self.name == "menu" else _LARGEST_WEIGHT * actions
            users.respond(np.einsum("uf,ufc->uc", weights, split(users.table)[1][:, MOVES:]), passes)
