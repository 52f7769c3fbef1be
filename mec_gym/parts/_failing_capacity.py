"""Nodes of uneven capacity, which fail and recover."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mec_gym._model.network import Network
from mec_gym._setting_types import Positive, Share, checked
from mec_gym.parts._block import Block


class FailingCapacity:
    """Each node has a size of its own, and fails and recovers at random, independently of the others.

    The sizes are drawn for each episode, and add up to the sum of `network.capacity`. An episode begins with as many
    nodes down as at any other time. A cloud keeps its capacity, and does not change the draws.

    Args:
        spread: A node's size is its nominal capacity, times a factor drawn uniformly within this share of 1.
        up_seconds: Mean time from a recovery to the next failure.
        down_seconds: Mean length of an outage.
        remaining: The share of its size that a node keeps while it is down.
    """

    def __init__(
        self, *, spread: float = 0.5, up_seconds: float = 43200.0, down_seconds: float = 3600.0, remaining: float = 0.05
    ) -> None:
        self._spread: float = checked("spread", spread, Annotated[Share, Field(lt=1)])
        self._up_seconds: float = checked("up_seconds", up_seconds, Positive)
        self._down_seconds: float = checked("down_seconds", down_seconds, Positive)
        self._remaining: float = checked("remaining", remaining, Annotated[Positive, Field(le=1)])

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Draw the nodes' sizes, and which of them are down."""
        self._rng, self._nominal = rng, network.capacity
        nominal = network.capacity[: network.cloud]
        self._sizes = nominal * rng.uniform(1 - self._spread, 1 + self._spread, len(nominal))
        self._sizes *= nominal.sum() / self._sizes.sum()
        # The two-state process in continuous time, looked at once per slot: exact for any length of slot.
        share_down = self._down_seconds / (self._up_seconds + self._down_seconds)
        memory = np.exp(-network.slot_seconds * (1 / self._up_seconds + 1 / self._down_seconds))
        self._fails, self._stays_down = share_down * (1 - memory), share_down * (1 - memory) + memory
        self._down = rng.random(len(nominal)) < share_down

    def fill(self, block: Block) -> None:
        """Fill `block.capacity`."""
        block.capacity[:] = self._nominal
        edge = block.capacity[:, : len(self._sizes)]
        for row, draws in zip(edge, self._rng.random(edge.shape), strict=True):
            row[:] = np.where(self._down, self._remaining * self._sizes, self._sizes)
            self._down = draws < np.where(self._down, self._stays_down, self._fails)
