"""Ready terms, for a scenario's `delays` or as the usage of a `Budget`.

A term is any callable `term(network, obs, nodes)`. `nodes` is an integer array (users, n), and the result has its
shape: for each user, a finite number of 0 or more, were its service put on that node. A term depends on the
observation, never on where other services are put, and draws no random numbers.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.observation import Observation
from mec_gym._setting_types import Each, NonNegative, Positive, Real, check_fields

__all__ = ["Backhaul", "Energy", "ImageTransfer", "Radio"]

_Nodes = NDArray[np.int64]
_Values = NDArray[np.float64]
_ByNode = Each[NonNegative]


def _bits(network: Network, obs: Observation) -> _Values:
    """The size of each user's request."""
    return obs["demand"] * np.float64(1e9 / network.cycles_per_bit)


@dataclass(frozen=True)
class Radio:
    """Seconds to send the request to the user's own node, at the Shannon rate. It is the same on every node.

    The active users of a cell share the band equally. Path loss is 128.1 + 37.6 log10(km) dB, at 10 m or more.

    Args:
        mhz: The band of one cell.
        dbm: A user's transmit power.
        noise_dbm_per_hz: The density of the noise.
    """

    mhz: float = 20.0
    dbm: float = 23.0
    noise_dbm_per_hz: float = -174.0

    def __post_init__(self) -> None:
        check_fields(self, mhz=Positive, dbm=Real, noise_dbm_per_hz=Real)

    def __call__(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        cell, node = obs["cell"], network.positions.take(obs["cell"], axis=0)
        hertz = (self.mhz * 1e6 / np.maximum(np.bincount(cell, obs["active"]), 1.0))[cell]
        square_metres = np.maximum((obs["x"] - node[:, 0]) ** 2 + (obs["y"] - node[:, 1]) ** 2, 10.0**2)
        at_one_metre = 10 ** ((self.dbm - (128.1 - 3 * 37.6) - self.noise_dbm_per_hz) / 10)
        snr = at_one_metre * square_metres ** (-37.6 / 20) / hertz
        seconds: _Values = _bits(network, obs) * math.log(2) / (hertz * np.log1p(snr))
        return seconds.repeat(nodes.shape[1]).reshape(nodes.shape)


@dataclass(frozen=True)
class Backhaul:
    """Seconds to forward the request, where the service is not on the user's own node."""

    mbit_per_s: float = 500.0

    def __post_init__(self) -> None:
        check_fields(self, mbit_per_s=Positive)

    def __call__(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        return _except_on(obs["cell"], _bits(network, obs) / (self.mbit_per_s * 1e6), nodes)


@dataclass(frozen=True)
class ImageTransfer:
    """Seconds to send the image of a service that moves. It has `megabytes` times the user's `service_size`."""

    megabytes: float = 50.0
    mbit_per_s: float = 500.0

    def __post_init__(self) -> None:
        check_fields(self, megabytes=NonNegative, mbit_per_s=Positive)

    def __call__(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        return _except_on(obs["placement"], network.service_size * (self.megabytes * 8 / self.mbit_per_s), nodes)


@dataclass(frozen=True)
class Energy:
    """Joules to compute the request and to move the service: a usage for a `Budget`.

    Args:
        joules_per_gigacycle: One number, or one for each node; a cloud is the last.
        joules_per_move: For a service that moves, times its `service_size`.
    """

    joules_per_gigacycle: float | tuple[float, ...] = (1.0,)
    joules_per_move: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self, joules_per_gigacycle=_ByNode, joules_per_move=NonNegative)

    def __call__(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        if (given := len(self._by_node)) not in (1, network.nodes):
            raise InputError(
                f"joules_per_gigacycle has {given} values; give one, or one for each node ({network.nodes})"
            )
        joules: _Values = self._by_node.take(nodes, mode="clip") * obs["demand"].astype(np.float64)[:, None]
        if self.joules_per_move:
            joules += _except_on(obs["placement"], network.service_size * self.joules_per_move, nodes)
        return joules

    @cached_property
    def _by_node(self) -> _Values:
        return np.array(self.joules_per_gigacycle)


def _except_on(free_node: _Nodes, by_user: _Values, nodes: _Nodes) -> _Values:
    """Each user's value on every node but one, on which it is 0."""
    values = by_user.repeat(nodes.shape[1]).reshape(nodes.shape)
    values[nodes == free_node[:, None]] = 0.0
    return values
