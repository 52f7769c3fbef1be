"""Problem P2 as a mixed-integer linear program.

A binary *assignment* (k, i, n) serves user k on node i among n users in all, so its cost is a constant. A binary
*load* (i, n) says that node i serves exactly n users. Every user has one assignment, a node has at most one load, and a
load that is chosen has its n assignments.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

_SLACK = 1e-9  # an assignment is ruled out only by more than rounding
_SCALE = 1e4  # what the known placement is made to cost, since HiGHS's tolerances are absolute


class SlotCosts(NamedTuple):
    """Active user k, on node i among n users, adds n x demand[k] / capacity[i] + rest[k, i] seconds to U / V."""

    demand: NDArray[np.float64]
    capacity: NDArray[np.float64]
    rest: NDArray[np.float64]
    max_services: NDArray[np.int64]

    def total(self, nodes: NDArray[np.int64]) -> float:
        """U / V of a placement."""
        computing = np.bincount(nodes)[nodes] * self.demand / self.capacity[nodes]
        return float(computing.sum() + self.rest[np.arange(len(nodes)), nodes].sum())


class Solution(NamedTuple):
    """The best placement found, whether it is a minimum, and what HiGHS showed that no placement costs less than."""

    nodes: NDArray[np.int64]
    proved: bool
    floor: float


def solve(costs: SlotCosts, known: NDArray[np.int64], seconds: float) -> Solution:
    """Minimise over all placements. `known` is a good one, returned unless HiGHS finds a better in the time."""
    ceiling = costs.total(known)
    if ceiling == 0:
        return Solution(known, True, 0.0)
    user, node, count, price = _assignments(costs, ceiling)
    loads, load = np.unique(np.column_stack([node, count]), axis=0, return_inverse=True)
    result = milp(
        np.concatenate([price * (_SCALE / ceiling), np.zeros(len(loads))]),
        constraints=_constraints(user, load.ravel(), loads),
        integrality=np.ones(len(user) + len(loads)),
        bounds=Bounds(0, 1),
        options={"time_limit": seconds, "mip_rel_gap": 0.0, "presolve": False},
    )

    best = known
    if result.x is not None:
        found, taken = known.copy(), result.x[: len(user)] > 0.5
        found[user[taken]] = node[taken]
        best = min(known, found, key=costs.total)
    return Solution(best, result.status == 0, (result.mip_dual_bound or 0.0) * ceiling / _SCALE)


def _assignments(costs: SlotCosts, ceiling: float) -> tuple[NDArray[np.int64], ...]:
    """List user, node, count and cost of every assignment that a minimum could use.

    In a minimum no user gains by moving. So if k is on i among n, every other node must be full or too crowded to
    tempt it, and that takes users. An assignment is left out only if there are not enough of them.
    """
    demand, capacity, rest, max_services = costs
    users, nodes = rest.shape
    own = demand[:, None]
    lightest = np.concatenate([[0.0], np.cumsum(np.sort(demand))])
    alone, each_more = own / capacity + rest, (own + demand.max()) / capacity  # at most, on the node moved to
    assignments = []
    for count in range(1, users + 1):
        price = count * own / capacity + rest
        saved = (price + lightest[count - 1] / capacity) * (1 - _SLACK)  # at least, on the node left
        lacking = saved[:, :, None] - alone[:, None, :]
        with np.errstate(divide="ignore", invalid="ignore"):
            crowd = np.where(lacking > 0, np.ceil(lacking / each_more[:, None, :]), 0.0)
        crowd = np.minimum(crowd, max_services)
        crowd[:, np.arange(nodes), np.arange(nodes)] = count
        possible = (crowd.sum(axis=2) <= users) & (price <= ceiling * (1 + _SLACK)) & (count <= max_services)
        user, node = np.nonzero(possible & (possible.sum(axis=0) >= count))
        if not len(user):
            break
        assignments.append((user, node, np.full(len(user), count), price[user, node]))
    return tuple(map(np.concatenate, zip(*assignments, strict=True)))


def _constraints(user: NDArray[np.int64], load: NDArray[np.intp], loads: NDArray[np.int64]) -> list[LinearConstraint]:
    """The variables are the assignments, then the loads."""

    def groups(of: NDArray[np.int64]) -> sparse.coo_array:
        return sparse.coo_array((np.ones(len(of)), (of, np.arange(len(of)))))

    def rows(on_assignments: sparse.sparray, on_loads: sparse.sparray, low: float, high: float) -> LinearConstraint:
        return LinearConstraint(sparse.hstack([on_assignments, on_loads]), low, high)

    by_user, by_load, by_node = groups(user), groups(load), groups(loads[:, 0])
    return [
        rows(by_user, sparse.coo_array((by_user.shape[0], len(loads))), 1, 1),
        rows(sparse.coo_array((by_node.shape[0], len(user))), by_node, 0, 1),
        rows(by_load, sparse.diags_array(-loads[:, 1].astype(np.float64)), 0, 0),
        rows(sparse.eye_array(len(user)), -by_load.T, -1, 0),  # implied for whole numbers, but it tightens the LP
    ]
