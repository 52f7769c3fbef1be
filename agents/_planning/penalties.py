"""Costs of a latency that is over a threshold: a deadline's price for a miss, or `fair`'s for each second.

A user who joins a node may push others over, so the users of each node are kept in a linked list.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel


class Threshold(NamedTuple):
    """A latency over `seconds` costs `step` seconds, and `slope` more for each second that it is over."""

    seconds: float
    step: float = 0.0
    slope: float = 0.0


class Penalties(NamedTuple):
    """The thresholds, and what it takes to tell each user's latency."""

    thresholds: NDArray[np.float64]  # a row for each `Threshold`
    delay: NDArray[np.float64]  # by user and option: the latency that does not depend on load
    work: NDArray[np.float64]  # by user: its compute delay over load / capacity
    first_user: NDArray[np.int64]  # by node, or -1
    next_user: NDArray[np.int64]  # by user: the next on its node, or -1


@kernel(forceinline=True)
def penalty(thresholds: NDArray[np.float64], latency: float) -> float:
    """What one user's latency costs beyond itself."""
    total = 0.0
    for row in range(len(thresholds)):
        seconds, step, slope = thresholds[row, 0], thresholds[row, 1], thresholds[row, 2]
        total += step + slope * (latency - seconds) if latency > seconds else 0.0
    return total


@kernel(_nrt=False)
def rise_on_node(penalties: Penalties, node: int, but: int, before: float, after: float) -> float:
    """How much the penalties of a node's users, all `but` one, rise as its load / capacity goes to `after`."""
    rise, k = 0.0, penalties.first_user[node]
    while k >= 0:
        if k != but:
            rise += penalty(penalties.thresholds, penalties.delay[k, 0] + penalties.work[k] * after)
            rise -= penalty(penalties.thresholds, penalties.delay[k, 0] + penalties.work[k] * before)
        k = penalties.next_user[k]
    return rise


@kernel(forceinline=True)
def link(penalties: Penalties, k: int, node: int) -> None:
    penalties.next_user[k], penalties.first_user[node] = penalties.first_user[node], k


@kernel(forceinline=True)
def unlink(penalties: Penalties, k: int, node: int) -> None:
    other = penalties.first_user[node]
    if other == k:
        penalties.first_user[node] = penalties.next_user[k]
        return
    while penalties.next_user[other] != k:
        other = penalties.next_user[other]
    penalties.next_user[other] = penalties.next_user[k]
