"""The action "a migration price for each user"."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import wrong_shape
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, each_env
from mec_gym._setting_types import Positive, checked
from mec_gym._solver.best_response import best_response
from mec_gym.wrappers._base import Env, placement_network
from mec_gym.wrappers._recoded_action import RecodedAction


class PriceDecoder:
    """From numbers in [-1, 1] to prices, and from those to the equilibrium that they bring about."""

    def __init__(self, network: Network, *, low: float, high: float, marginal: bool) -> None:
        self._network, self._low, self._high, self._marginal = network, low, high, marginal
        self.space: spaces.Space[Any] = spaces.Box(-1.0, 1.0, (network.users,), np.float32)

    def prices(self, action: ArrayLike, shape: tuple[int, ...] | None = None) -> NDArray[np.float64]:
        """Return the seconds that a unit of migration cost is worth to each user."""
        try:
            levels = np.asarray(action, dtype=np.float64)
        except (ValueError, TypeError) as error:
            raise InputError(f"action should be an array of numbers from -1 to 1: {error}") from None
        if levels.shape != (shape := shape or (*levels.shape[:-1], self._network.users)):
            raise wrong_shape(levels, shape, "action")
        if (wrong := ~np.isfinite(levels)).any():
            where = np.argwhere(wrong)[0].tolist()
            raise InputError(f"action{where} is {levels[wrong][0]}, but should be a number from -1 to 1")
        if np.asarray(action).dtype.kind in "iu" and levels.max() > 1:
            raise InputError("action should hold price levels from -1 to 1; to give nodes, mark them with as_nodes")
        prices: NDArray[np.float64] = self._low * (self._high / self._low) ** ((levels.clip(-1, 1) + 1) / 2)
        return prices

    def decode(self, obs: Observation, action: ArrayLike) -> NDArray[np.int64]:
        prices = self.prices(action, obs["cell"].shape)
        nodes = np.empty(prices.shape, np.int64)
        for env, own in each_env(obs):
            # The users' order changes by slot, which favours nobody and leaves the result a function of obs and action.
            order = np.random.default_rng(int(own["slot"][0]))
            price, start = prices[env], own["placement"]
            nodes[env] = best_response(self._network, own, order, price=price, start=start, marginal=self._marginal)
        return nodes


class PriceAction(RecodedAction):
    """The action is a `Box` of migration prices, one a user, for SAC and other learners that take no other kind.

    A number `a` from -1 to 1 stands for the price `low * (high / low) ** ((a + 1) / 2)`, in seconds for a unit of
    migration cost; one outside that range is clipped. From the present placement, the users then take best responses
    until none can lower its own latency + price x cost. The paper's controller is the case where every price is Q / V.
    They see the scenario's terms, node limits and cloud, and pay for its constraints at Z / V.

    Args:
        env: The environment.
        low: The price at -1. By default 1 x `request_seconds` / `slot_seconds`, which is 1 unless the former is set.
        high: The price at 1. By default 1000 times that.
        marginal: Charge each user also the delay that it causes others.
    """

    _reads = ("positions", "capacities")

    def __init__(
        self, env: Env, *, low: float | None = None, high: float | None = None, marginal: bool = False
    ) -> None:
        network = placement_network(env, "PriceAction")
        scale = network.request_seconds / network.slot_seconds
        low = checked("low", scale if low is None else low, Positive)
        high = checked("high", 1000 * scale if high is None else high, Positive)
        marginal = checked("marginal", marginal, bool)
        if low >= high:
            raise InputError(f"parameter 'low' should be below 'high', but they are {low:g} and {high:g}")
        super().__init__(env, low=low, high=high, marginal=marginal)
        self._prices = PriceDecoder(self.network, low=low, high=high, marginal=marginal)
        self._decode_with(self._prices, "PriceAction")

    def prices(self, action: ArrayLike) -> NDArray[np.float64]:
        """Return the price that an action sets for each user."""
        return self._prices.prices(action)

    def action_masks(self) -> NDArray[np.bool_]:
        """Refuse: a price has no choices to rule out."""
        raise InputError("PriceAction has no action masks, since its action is continuous")
