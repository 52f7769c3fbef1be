"""People with habits: each goes back and forth along a route of its own."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._setting_types import Count, Share, checked
from mec_gym.parts._block import Block
from mec_gym.parts._street_movement import StreetMovement

_SHORTEST, _LONGEST = 6, 18  # positions on a route, one for each slot
_PAUSE_CHANCE = 1 / 20
_STRAY_METRES = 30.0


class RoutineMovement:
    """Each user goes back and forth along a street route of its own, so its past tells where it will go.

    A route is 6 to 18 slots of `StreetMovement`, entered at a random point and in a random direction. A user pauses in
    one slot in 20, and each position strays by a normal error of 30 m on each axis.

    Args:
        driver_share: The share of users who drive.
        change_slots: After every so many slots, a random half of the users jump to a new route.
    """

    def __init__(self, driver_share: float = 0.5, change_slots: int = 200) -> None:
        self._driver_share: float = checked("driver_share", driver_share, Share)
        self._change_slots: int = checked("change_slots", change_slots, Count)

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Draw who drives."""
        self._rng, self._streets = rng, StreetMovement(driver_share=self._driver_share)
        self._streets.reset(network, rng)
        self._routes = np.zeros((2, _LONGEST, network.users), np.float32)  # x and y
        self._last, self._phase = np.zeros((2, network.users), np.int64)  # the route's last index; steps taken on it

    def fill(self, block: Block) -> None:
        """Fill `block.x` and `block.y`."""
        users = np.arange(len(self._last))
        for row, slot in enumerate(range(block.start, block.start + block.slots)):
            if slot % self._change_slots == 0:
                self._change(self._rng.permutation(users)[: len(users) // 2 if slot else None])
            index = np.abs((self._phase + self._last) % (2 * self._last) - self._last)
            stray = _STRAY_METRES * self._rng.standard_normal((2, len(users)), np.float32)
            block.x[row], block.y[row] = self._routes[:, index, users] + stray
            self._phase += self._rng.random(len(users)) >= _PAUSE_CHANCE

    def _change(self, users: NDArray[np.int64]) -> None:
        routes = np.empty_like(self._routes)
        self._streets.fill(Block(start=0, x=routes[0], y=routes[1]))
        self._routes[..., users] = routes[..., users]
        self._last[users] = self._rng.integers(_SHORTEST, _LONGEST, len(users), endpoint=True) - 1
        self._phase[users] = self._rng.integers(2 * self._last[users])
