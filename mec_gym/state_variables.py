"""Ready state variables, for a scenario's `state_variables`: state that actions change.

A state variable is any object with these members. It keeps nothing and draws nothing: each environment owns the array.

- `key`: its name in the observation.
- `start(network)`: its first value, a one-dimensional array.
- `update(network, obs, action)`: its next value, from the slot's observation and the action as it was played.
- `delay(network, obs, nodes)`, if it has one: a term, which joins the scenario's `delays`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import Each, NonNegative, Positive, Share, check_fields
from mec_gym.parts._working_day import Hour

__all__ = ["Backlog", "Battery"]

_Nodes = NDArray[np.int64]
_Values = NDArray[np.float64]
_ByNode = Each[NonNegative]


def _work(network: Network, obs: Observation, action: _Nodes) -> _Values:
    """By node: the gigacycles that the active users there ask for."""
    return np.bincount(action, obs["demand"] * obs["active"], network.nodes)  # type: ignore[return-value]


@dataclass(frozen=True)
class Backlog:
    """Gigacycles that a node has not finished, and that new requests wait for. They stay when a service leaves."""

    key = "backlog"

    def start(self, network: Network) -> _Values:
        """Return no work, on every node."""
        return np.zeros(network.nodes)

    def update(self, network: Network, obs: Observation, action: _Nodes) -> _Values:
        """Add the slot's work, and take off what each node can do in `request_seconds`."""
        done = obs["capacity"].astype(np.float64) * network.request_seconds
        return np.asarray(np.maximum(obs[self.key] + _work(network, obs, action) - done, 0.0))

    def delay(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        """Return the seconds that a node needs for its backlog."""
        return np.asarray((obs[self.key] / obs["capacity"])[nodes])


@dataclass(frozen=True)
class Battery:
    """The charge of nodes that run on the sun, in gigacycles. A low node sends part of its work to a remote server.

    Args:
        harvest: The mean charge gained in a slot, over a day: one number, or one for each node; a cloud is the last.
        size: The most charge that a node holds.
        reserve: With less than this, a node does only the share charge / reserve of its work.
        seconds: The delay of the remote server.
        start_share: The first charge, as a share of `size`.
        start_hour: The time of day of the first slot. The sun shines from 06:00 to 18:00.
    """

    key = "charge"
    harvest: float | tuple[float, ...] = (3800.0,)
    size: float = 450_000.0
    reserve: float = 15_000.0
    seconds: float = 1000.0
    start_share: float = 0.1
    start_hour: float = 6.0

    def __post_init__(self) -> None:
        check_fields(self, harvest=_ByNode, size=Positive, reserve=Positive, seconds=NonNegative)
        check_fields(self, start_share=Share, start_hour=Hour)

    def start(self, network: Network) -> _Values:
        """Return the same charge on every node."""
        if (given := np.size(self.harvest)) not in (1, network.nodes):
            raise InputError(f"Battery's harvest has {given} values; give one, or one for each node ({network.nodes})")
        return np.full(network.nodes, self.start_share * self.size)

    def update(self, network: Network, obs: Observation, action: _Nodes) -> _Values:
        """Add the slot's sun, and take off the work that each node does itself."""
        hour = self.start_hour + (obs["slot"][0] + 0.5) * network.slot_seconds / 3600
        sun = math.pi * max(math.sin(math.pi * (hour - 6) / 12), 0.0)
        spent = self._share(obs) * _work(network, obs, action)
        return np.asarray((obs[self.key] + np.multiply(self.harvest, sun) - spent).clip(0.0, self.size))

    def delay(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        """Return the remote server's seconds, times the share of a node's work that goes there."""
        return np.asarray((self.seconds * (1 - self._share(obs)))[nodes])

    def _share(self, obs: Observation) -> _Values:
        return np.asarray(np.minimum(obs[self.key] / self.reserve, 1.0))
