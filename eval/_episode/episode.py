"""What is kept of one agent's episode."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

BUDGET_TOLERANCE = 1.01  # and that of every other limit

# The histogram of latencies: bins 1.2% wide, from a microsecond to 10^12 seconds. Stored episodes depend on these.
BINS_PER_DECADE = 200
LOWEST_DECADE = -6
BINS = 18 * BINS_PER_DECADE


def is_within_budget(cost: float, budget: float) -> bool:
    """Say whether a mean cost counts as within the budget."""
    return bool(cost <= BUDGET_TOLERANCE * budget)


def share_of(usage: float, limit: float) -> float:
    """Return a usage over its limit, which may be 0."""
    return usage / limit if limit else math.inf if usage else 0.0


def latency_quantile(counts: NDArray[np.int64], q: float) -> float:
    """Return a quantile, in seconds and to within 1.2%, of an episode's `latency_counts` or of a sum of them."""
    if not 0 <= q <= 1:
        raise ValueError(f"a quantile is between 0 and 1, not {q}")
    used = np.flatnonzero(counts)
    if not used.size:
        return 0.0
    below = np.cumsum(counts[used])
    at = int(np.searchsorted(below, q * below[-1]))
    inside = 1 - (below[at] - q * below[-1]) / counts[used[at]]
    return float(10 ** (LOWEST_DECADE + (used[at] + inside) / BINS_PER_DECADE))


@dataclass(frozen=True, eq=False)
class Episode:
    """One agent's episode, summarised by slot and by user. Delays are in seconds."""

    budget: float
    """The scenario's budget per slot."""
    nodes: int
    """Number of nodes."""
    decision_ms: float
    """Mean time in `act`, without its first call and without compilation."""
    curves: Mapping[str, NDArray[np.float64]] = field(repr=False)
    """By slot: `latency`, `compute_delay`, `comm_delay`, `cost`, `queue` (after the update), `migrations`,
    `nodes_in_use`, `active_users`, `reward`, `usage.NAME` and `queue.NAME` for each constraint, and `metrics.NAME`
    (NaN in the slots that did not report it)."""
    user_latency: NDArray[np.float64] = field(repr=False)
    """By user: mean latency while active; NaN for a user who never was."""
    user_slots: NDArray[np.int64] = field(repr=False)
    """By user: the number of slots in which it was active."""
    user_pace: NDArray[np.float64] = field(repr=False)
    """By user: mean displacement between consecutive active slots, in metres a second."""
    latency_counts: NDArray[np.int64] = field(repr=False)
    """A histogram of latency over all active users and slots, for `latency_quantile`."""
    cost_weight: float = 0.0
    """Seconds that a unit of migration cost counts for in `objective`."""
    limits: Mapping[str, float] = field(default_factory=dict)
    """By constraint: the most mean usage per slot. For a deadline it is `share` x the mean of active users."""
    sees_future: bool = False
    """Whether the agent declared that it does."""
    actions: NDArray[np.int16] | None = field(default=None, repr=False)
    """(slots, users): the actions beneath all wrappers. Only the suite keeps them."""
    node_load: NDArray[np.float64] | None = field(default=None, repr=False)
    """By node: the mean number of active users' services on it. None in an episode that release 0.1.0 stored."""

    @property
    def users(self) -> int:
        """Number of users."""
        return len(self.user_slots)

    @property
    def slots(self) -> int:
        """Number of slots played."""
        return len(self.curves["cost"])

    @property
    def latency(self) -> float:
        """Mean over all active users and slots."""
        return self._mean_over_users("latency")

    @property
    def objective(self) -> float:
        """`latency` + `cost_weight` x migration cost, both per active user and slot."""
        return self.latency + self.cost_weight * float(self.curves["cost"].sum() / max(self.user_slots.sum(), 1))

    @property
    def compute_delay(self) -> float:
        """The part of `latency` spent computing."""
        return self._mean_over_users("compute_delay")

    @property
    def comm_delay(self) -> float:
        """The part of `latency` spent communicating."""
        return self._mean_over_users("comm_delay")

    @property
    def cost(self) -> float:
        """Mean migration cost per slot."""
        return float(self.curves["cost"].mean())

    @property
    def within_budget(self) -> bool:
        """Whether `cost` is at most 1.01 x `budget`."""
        return is_within_budget(self.cost, self.budget)

    @property
    def of_budget(self) -> float:
        """`cost` over `budget`."""
        return share_of(self.cost, self.budget)

    @property
    def usage(self) -> dict[str, float]:
        """By constraint: the mean usage per slot."""
        return {name: float(self.curves[f"usage.{name}"].mean()) for name in self.limits}

    @property
    def of_limit(self) -> dict[str, float]:
        """By constraint: `usage` over its limit."""
        return {name: share_of(usage, self.limits[name]) for name, usage in self.usage.items()}

    @property
    def within_limits(self) -> bool:
        """Whether it is within budget, and each `of_limit` is at most 1.01."""
        return self.within_budget and all(share <= BUDGET_TOLERANCE for share in self.of_limit.values())

    @property
    def queue(self) -> float:
        """Mean Q."""
        return float(self.curves["queue"].mean())

    @property
    def migrations(self) -> float:
        """Mean number of services moved per slot."""
        return float(self.curves["migrations"].mean())

    @property
    def reward(self) -> float:
        """Mean reward per slot."""
        return float(self.curves["reward"].mean())

    @property
    def metrics(self) -> dict[str, float]:
        """The mean of each number in `info["metrics"]`, over the slots that reported it."""
        reported = {name: curve[~np.isnan(curve)] for name, curve in self.curves.items() if name.startswith("metrics.")}
        return {
            name.removeprefix("metrics."): float(values.mean()) if values.size else np.nan
            for name, values in reported.items()
        }

    def quantile(self, q: float) -> float:
        """Return a quantile of latency over all active users and slots, to within 1.2%."""
        return latency_quantile(self.latency_counts, q)

    def _mean_over_users(self, name: str) -> float:
        active = self.curves["active_users"]
        return float((self.curves[name] * active).sum() / max(active.sum(), 1))
