"""Ready terms, for a scenario's `delays` or as the usage of a `Budget`.

A term is any callable `term(network, obs, nodes)`. `nodes` is an integer array (users, n), and the result has its
shape: for each user, a finite number of 0 or more, were its service put on that node. A term depends on the
observation, never on where other services are put, and draws no random numbers.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import Each, NonNegative, Positive, Real, check_fields

__all__ = ["Backhaul", "Energy", "ImageTransfer", "Radio"]

_Nodes = NDArray[np.int64]
_Values = NDArray[np.float64]
_Array = NDArray[Any]
_ByNode = Each[NonNegative]


def _bits_per_gigacycle(network: Network) -> float:
    """A request's size is its demand times this."""
    return 1e9 / network.cycles_per_bit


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
        at_one_metre = 10 ** ((self.dbm - (128.1 - 3 * 37.6) - self.noise_dbm_per_hz) / 10)
        users = obs["cell"], obs["active"], obs["x"], obs["y"], obs["demand"]
        radio = self.mhz * 1e6, at_one_metre, _bits_per_gigacycle(network)
        return _upload_seconds(*users, network.positions, *radio, nodes.shape[1])


@dataclass(frozen=True)
class Backhaul:
    """Seconds to forward the request, where the service is not on a node in the user's cell."""

    mbit_per_s: float = 500.0

    def __post_init__(self) -> None:
        check_fields(self, mbit_per_s=Positive)

    def __call__(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        cells = nodes if network.carriers is None else network.node_cells(obs)[nodes]
        return _except_on(obs["cell"], obs["demand"], _bits_per_gigacycle(network), self.mbit_per_s * 1e6, cells)


@dataclass(frozen=True)
class ImageTransfer:
    """Seconds to send the image of a service that moves. It has `megabytes` times the user's `service_size`."""

    megabytes: float = 50.0
    mbit_per_s: float = 500.0

    def __post_init__(self) -> None:
        check_fields(self, megabytes=NonNegative, mbit_per_s=Positive)

    def __call__(self, network: Network, obs: Observation, nodes: _Nodes) -> _Values:
        return _except_on(obs["placement"], network.service_size, self.megabytes * 8 / self.mbit_per_s, 1.0, nodes)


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
        joules = _by_node_and_user(self._by_node, obs["demand"], nodes)
        if self.joules_per_move:
            joules += _except_on(obs["placement"], network.service_size, self.joules_per_move, 1.0, nodes)
        return joules

    @cached_property
    def _by_node(self) -> _Values:
        return np.array(self.joules_per_gigacycle)


# The loops of these terms are compiled, since a step waits for each NumPy call. Your own terms need only NumPy.


@kernel(boundscheck=True)
def _upload_seconds(
    cell: _Nodes,
    active: _Array,
    x: _Array,
    y: _Array,
    demand: _Array,
    positions: _Values,
    band: float,
    at_one_metre: float,
    bits: float,
    width: int,
) -> _Values:
    """The same on each of `width` nodes. `at_one_metre` is the SNR there, in a band of 1 Hz."""
    users, values = np.zeros(len(positions)), np.empty((len(cell), width))
    for k in range(len(cell)):
        users[cell[k]] += active[k]
    for k in range(len(cell)):
        east, north = x[k] - positions[cell[k], 0], y[k] - positions[cell[k], 1]
        hertz, square_metres = band / max(users[cell[k]], 1.0), max(east * east + north * north, 10.0**2)
        snr = at_one_metre * square_metres ** (-37.6 / 20) / hertz
        seconds = demand[k] * bits * math.log(2) / (hertz * math.log1p(snr))
        for column in range(width):
            values[k, column] = seconds
    return values


@kernel(boundscheck=True)
def _except_on(free_node: _Nodes, by_user: _Array, times: float, over: float, nodes: _Nodes) -> _Values:
    """Each user's value x `times` / `over` on every node but one, on which it is 0."""
    values = np.empty(nodes.shape)
    for k in range(len(nodes)):
        value, free = by_user[k] * times / over, free_node[k]
        for column in range(nodes.shape[1]):
            values[k, column] = 0.0 if nodes[k, column] == free else value
    return values


@kernel(boundscheck=True)
def _by_node_and_user(by_node: _Values, by_user: _Array, nodes: _Nodes) -> _Values:
    """The product of the two. `by_node` may be one number for all."""
    values = np.empty(nodes.shape)
    for k in range(len(nodes)):
        for column in range(nodes.shape[1]):
            values[k, column] = by_node[min(max(nodes[k, column], 0), len(by_node) - 1)] * by_user[k]
    return values
