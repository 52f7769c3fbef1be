"""What sets a scenario apart from the paper's model, so that each tuned solver and bound can say what it supports.

A feature is a setting in use, a field that was added to `Slot`, or an equation that has been edited. Edits
are found by comparing the equations with their standard form on a random sample, once for each network.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import comm_delay, compute_delay, latency, migration_cost, next_state, user_weight
from mec_gym._model.state import FIELDS, PAPER_FIELDS, Draws, Model, Played, Slot, State, arrays_of
from mec_gym._numba.jit import kernel
from mec_gym._numba.tuples import row
from mec_gym.constraints import Deadline

# The features that the planners, the pruning and the bounds were all written for. A new one is left out of this set,
# and is added by name for each of those that has been checked with it.
GENERAL_MODEL = frozenset(
    {"weights", "sharing", "gamma", "migration_delay", "max_services", "delays", "Budget", "Deadline"}
)
# Edits. Without the first two, a user's latency is demand x load / (weight x capacity), plus `comm_delay`.
EDITED_LOAD = frozenset({"compute_delay", "latency"})
EDITED_TABLES = frozenset({"comm_delay", "migration_cost"})

_SAMPLE = 4096  # users at least, over all the sample's environments
_MOST_VALUES = 2**22  # environments x nodes


def features_of(network: Any) -> dict[str, str]:
    """Return each feature of a `Network`, with the words that name it in a message."""
    model = network._model
    used = {name: getattr(model, name) for name in ("sharing", "gamma", "migration_delay")}
    used |= {"weights": np.ptp(model.weights), "max_services": network._has_limits, "delays": network.delays}
    used |= {"carriers": len(model.carriers)}
    found = {name: f"the setting {name!r}" for name, is_used in used.items() if is_used}
    for name in Slot._fields:
        if name not in PAPER_FIELDS and network._shapes.lengths[name]:
            found[name] = f"the state's field {name!r}"
    for name, constraint in network.constraints.items():
        kind = "Deadline" if isinstance(constraint, Deadline) else "Budget"
        found[kind] = f"a {kind}, such as {name!r} of the setting 'constraints'"
    return found | {name: f"the edit to {name} in mec_gym/_model/equations.py" for name in _edited(network)}


def _edited(network: Any) -> list[str]:
    """Name the equations that differ from the standard form, over a wide range of demands, capacities and loads."""
    rng, users, nodes, model = np.random.default_rng(0), network.users, network.nodes, network._model
    envs = max(min(-(-max(_SAMPLE, nodes) // users), _MOST_VALUES // nodes), 1)
    state, played, draws = (
        (shapes := network._shapes).new_state(envs),
        shapes.new_played(envs),
        shapes.new_draws(envs, 1),
    )
    slot, node = state.present, played.nodes
    node.flat = rng.permutation(node.size) % nodes if node.size >= nodes else rng.integers(nodes, size=node.size)
    for name, array in arrays_of(state).items():
        array[:] = (
            rng.integers(nodes, size=array.shape) if FIELDS[name].values == "node" else rng.uniform(1, 2, array.shape)
        )
    for array in slot.cell, slot.placement:
        np.copyto(array, node, where=rng.random(node.shape) < 0.2)
    slot.demand[:] = network.mean_demand * 4 ** rng.uniform(-2, 2, node.shape)
    slot.capacity[:] = network._capacity * 4 ** rng.uniform(-3, 1, slot.capacity.shape)
    draws.active[:], draws.cell[:] = True, rng.integers(nodes, size=draws.cell.shape)
    state.seen[:], load_over_weight = rng.random(node.shape) < 0.9, (users + 1.0) ** rng.random(node.shape)

    demand, size, transmission = (
        slot.demand.astype(np.float64),
        model.service_size,
        model.transfer / model.bandwidth[node],
    )
    at = network._node_cells(slot.cell)
    here, there = (np.take_along_axis(at, nodes, axis=1) for nodes in (slot.placement, node))
    pause = model.migration_delay * size * model.hops[here, there]
    one_move = np.where((here == there) & (slot.placement != node), model.move_cost, model.cost_table[here, there])
    first = [network._nearest_node({"cell": cell}, cell) for cell in draws.cell[:, 0]]
    standard = {
        "user_weight": model.weights * demand**model.sharing,
        "compute_delay": demand * load_over_weight / np.take_along_axis(slot.capacity, node, axis=1),
        "comm_delay": model.delay_table[slot.cell, there] * slot.delay_factor + transmission + pause,
        "migration_cost": one_move * size * slot.cost_factor,
        "next_placement": np.where(state.seen, node, first),
    }
    found = np.empty((5, envs, users))
    _evaluate(model, state, played, draws, load_over_weight, found)
    standard["latency"] = found[1] + found[2]
    pairs = zip(standard.items(), (*found[:4], slot.placement, found[4]), strict=True)
    return [name for (name, expected), values in pairs if not np.allclose(values, expected, rtol=1e-12, atol=0)]


@kernel(_nrt=False)
def _evaluate(
    model: Model,
    states: State,
    played: Played,
    draws: Draws,
    load_over_weight: NDArray[np.float64],
    found: NDArray[np.float64],
) -> None:
    """Write each user's weight, D, L, E and T, and then go to the next state."""
    for env in range(len(played.nodes)):
        state = row(states, env)
        slot = state.present
        for k in range(len(slot.cell)):
            node: Any = np.uintp(played.nodes[env, k])
            found[0, env, k] = weight = user_weight(model, slot, k)
            found[1, env, k] = compute_delay(model, slot, k, node, load_over_weight[env, k] * weight)
            found[2, env, k] = comm_delay(model, slot, k, node)
            found[3, env, k] = migration_cost(model, slot, k, node)
            found[4, env, k] = latency(model, slot, k, node, load_over_weight[env, k] * weight)
        next_state(model, state, row(played, env), row(row(draws, env), 0))
