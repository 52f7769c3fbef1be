"""What `Network.evaluate` and `Network.options` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What an action does in one slot. `outcome.cost` and `outcome["cost"]` are the same, as in a step's info.

    For one action the fields are numbers. For a batch they are arrays with the batch's shape.

    Attributes:
        latency: Mean over the active users, in seconds.
        compute_delay: Its computing part.
        comm_delay: Its communication part, with the scenario's `delays`.
        user_latency: Seconds for each user, 0 for an inactive one.
        cost: The migration cost E.
        migrations: How many services move.
        queue: Q after the update.
        drift_plus_penalty: V x sum(T) + Q x (E - budget), with Q before the update; and the parts that `cost_weight`
            and the constraints add.
        reward: The default reward, -drift_plus_penalty / (V x users).
        usage: Of each constraint, by name.
        queues: Each constraint's virtual queue after the update, along the last axis.
        refused: How many moves were refused for `max_services`.
    """

    latency: Any
    compute_delay: Any
    comm_delay: Any
    user_latency: NDArray[np.float64]
    cost: Any
    migrations: Any
    queue: Any
    drift_plus_penalty: Any
    reward: Any
    usage: Mapping[str, Any] = field(default_factory=dict)
    queues: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    refused: Any = 0

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """What each user would meet on each of its candidate nodes, if nobody else moved.

    Each array has the shape of the candidates. The numbers are 0 for an inactive user.

    Attributes:
        compute_delay: The user's own computing delay there, in seconds.
        comm_delay: Its own communication delay, with the scenario's `delays`, in seconds.
        crowding: The computing delay that it would add to the node's other users, in seconds.
        cost: The cost of moving its service there from the observed placement.
        allowed: False where the node's other services already reach its `max_services`.
    """

    compute_delay: NDArray[np.float64]
    comm_delay: NDArray[np.float64]
    crowding: NDArray[np.float64]
    cost: NDArray[np.float64]
    allowed: NDArray[np.bool_] = field(default_factory=lambda: np.array(True))
