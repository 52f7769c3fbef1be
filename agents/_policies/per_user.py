"""From the multi-agent game's policies to an agent for the harness."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._game.game import one_choice, user_names
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym.agents._agent import Agent
from mec_gym.agents._policies.policy_agent import reset_policy, takes
from mec_gym.wrappers._per_user import UserObservations

Policy = Callable[..., Any]


class PerUserAgent(Agent):
    """Plays policies from `mec_gym.parallel_env` in the single environment, on exactly the game's observations.

    A policy that has `reset(seed)` is reset with each episode, with a seed that follows the episode's. A policy
    is called once per slot for each user, so it may be recurrent. One that has a parameter `user` is told the index.

    Args:
        network: The scenario's static description.
        policy: A function from one user's observation to its action, shared by all users; or a dict of them, by the
            game's agent names. It is not called for an absent user.
        nearest: As given to `parallel_env`.
        batched: Call the shared policy once per slot, with a row for every user, absent or not, for a row of actions.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy | Mapping[str, Policy],
        *,
        nearest: int | None = None,
        batched: bool = False,
    ) -> None:
        super().__init__(network)
        self._users, self._names, self._batched = UserObservations(network, nearest), user_names(network.users), batched
        if isinstance(policy, Mapping) and batched:
            raise InputError("batched=True takes one shared policy, not a dict of them")
        by_name = policy if isinstance(policy, Mapping) else dict.fromkeys(self._names, policy)
        self._policies: list[Any] = [by_name.get(name) for name in self._names]
        for name, given in zip(self._names, self._policies, strict=True):
            if not callable(given):
                raise InputError(f"the policy of {name} should be a function of its observation, not {given!r}")
        self._told = [{"user": user} if takes(given, "user") else {} for user, given in enumerate(self._policies)]

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        for policy in {id(policy): policy for policy in self._policies}.values():
            reset_policy(policy, self.rng)

    def act(self, obs: Observation) -> NDArray[np.int64]:
        rows = self._users.observe(obs)
        if self._batched:
            choices = self._policies[0](rows)
        else:
            choices = np.zeros(len(rows), np.int64)
            for user in np.flatnonzero(obs["active"]):
                choice = self._policies[user](rows[user], **self._told[user])
                choices[user] = one_choice(choice, self._users.choices, self._names[user])
        return np.where(obs["active"], self._users.decode(obs, choices), obs["placement"])
