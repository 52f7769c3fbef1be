"""Tells whether `equations` still has the standard form that the fast solvers and the bounds are derived from.

It compares the two on a sample, once for each network. Where they differ, the controllers score every node with the
equations themselves, and whatever cannot do so refuses.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot, comm_delay, compute_delay, latency, migration_cost, user_weight
from mec_gym._numba.jit import kernel

_SAMPLE = 4096  # at least; it also holds every user and every node


class Form(NamedTuple):
    """The names of the equations that are not in the standard form."""

    edited: tuple[str, ...]

    @property
    def linear(self) -> bool:
        """Whether a user's latency is demand x load / (weight x capacity), plus `comm_delay`."""
        return not {"compute_delay", "latency"} & set(self.edited)

    @property
    def tabular(self) -> bool:
        """Whether `comm_delay` and `migration_cost` are the network's tables times the user's factors."""
        return not {"comm_delay", "migration_cost"} & set(self.edited)


def probe(model: Model, mean_demand: float, capacity: NDArray[np.float64]) -> Form:
    """Compare the equations with the standard form, over a wide range of demands, capacities and loads."""
    rng, users, nodes = np.random.default_rng(0), len(model.weights), len(capacity)
    count = max(_SAMPLE, users, nodes)
    k, node = np.arange(count) % users, rng.permutation(count) % nodes
    cell, placement = np.where(rng.random((2, count)) < 0.2, node, rng.integers(nodes, size=(2, count)))
    demand, capacity = (mean_demand * 4 ** rng.uniform(-2, 2, count), capacity * 4 ** rng.uniform(-3, 1, nodes))
    factors = rng.uniform(0.5, 2, (2, count))
    floats = (array.astype(np.float32) for array in (demand, *factors, capacity))
    sample = Slot(cell, placement, next(floats), next(floats), next(floats), np.ones(count, np.int8), next(floats))
    # The equations index a slot by user, so each sample is copied into its user's place in one.
    slot = Slot._make(np.ones(users, array.dtype) for array in sample)._replace(capacity=sample.capacity)
    load_over_weight = (users + 1.0) ** rng.random(count)
    compute, comm, total, cost = _evaluate(model, slot, sample, k, node, load_over_weight)

    size = model.service_size[k]
    pause = model.migration_delay * size * model.hops[placement, node]
    transmission = model.transfer[k] / model.bandwidth[node]
    found_and_standard = {
        "compute_delay": (compute, sample.demand * load_over_weight / sample.capacity[node]),
        "comm_delay": (comm, model.delay_table[cell, node] * sample.delay_factor + transmission + pause),
        "latency": (total, compute + comm),
        "migration_cost": (cost, model.cost_table[placement, node] * size * sample.cost_factor),
    }
    return Form(tuple(name for name, pair in found_and_standard.items() if not np.allclose(*pair, rtol=1e-12, atol=0)))


@kernel
def _evaluate(
    model: Model,
    slot: Slot,
    sample: Slot,
    users: NDArray[np.int64],
    nodes: NDArray[np.int64],
    load_over_weight: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return a row each of D, L, T and E."""
    found = np.empty((4, len(users)))
    for i in range(len(users)):
        k, node = users[i], nodes[i]
        slot.cell[k], slot.placement[k], slot.demand[k] = sample.cell[i], sample.placement[i], sample.demand[i]
        slot.delay_factor[k], slot.cost_factor[k] = sample.delay_factor[i], sample.cost_factor[i]
        load = load_over_weight[i] * user_weight(model, slot, k)
        found[0, i], found[1, i] = compute_delay(model, slot, k, node, load), comm_delay(model, slot, k, node)
        found[2, i], found[3, i] = latency(model, slot, k, node, load), migration_cost(model, slot, k, node)
    return found
