"""Sets up one slot's search: its prices, its first placement, the terms, and pruning where the scenario allows it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.actions import node_indexes
from mec_gym._model.equations import migration_price, refuse_moves
from mec_gym._model.features import GENERAL_MODEL
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._model.term_values import Term, block_width, sum_of_terms
from mec_gym._numba.jit import COMPILING, kernel, pinned
from mec_gym._numba.random import below, new_key, shuffle
from mec_gym._solver.exact import ExactSearch, Scored, add_users, user_cost
from mec_gym._solver.pruning.search import PrunedProblem
from mec_gym._solver.pruning.tables import quantised_tables
from mec_gym._solver.search import Problem
from mec_gym.constraints import Deadline

Nodes = NDArray[np.int64]

MOST_PAIRS = 2**24  # users x nodes. Past this the terms are kept only for each user's shortlist of nodes.
_SHORTLIST = 64
_PRUNABLE = GENERAL_MODEL | {"user_weight", "next_placement", "carriers"}  # with any other, every node is scored
_EVERY_NODE = np.zeros((0, 0), np.int64)
NO_TABLE = np.zeros((0, 0))


class Charges(NamedTuple):
    """The prices of one slot."""

    price: NDArray[np.float64]  # by user: per unit of migration cost
    usages: list[tuple[float, Term]]  # the price per unit of each term that a `Budget` limits
    deadline: NDArray[np.float64]  # (deadlines, users)
    penalty: NDArray[np.float64]  # likewise: what a user pays for a latency above that


def checked_charges(
    network: Network,
    obs: Observation,
    price: ArrayLike | None = None,
    constraint_prices: ArrayLike | None = None,
    deadline: ArrayLike | None = None,
    penalty: ArrayLike | None = None,
) -> Charges:
    """Check the arguments of `best_response`, and fill in those that follow from the virtual queues."""
    users = network.users
    price = migration_price(network.V, network._queue(obs), network.cost_weight) if price is None else price
    prices = _numbers("price", price, users, "users")
    if not network.constraints and constraint_prices is None and deadline is None and penalty is None:
        return Charges(prices, [], NO_TABLE, NO_TABLE)

    if (deadline is None) != (penalty is None):
        raise InputError("deadline and penalty go together: a user whose latency is above the one pays the other")
    given = network._queues(obs) / network.V if constraint_prices is None else constraint_prices
    per_excess = _numbers("constraint_prices", given, len(network.constraints), "constraints")
    usages, deadlines = [], [] if deadline is None else [(deadline, penalty)]
    for constraint, seconds in zip(network.constraints.values(), per_excess.tolist(), strict=True):
        if seconds and isinstance(constraint, Deadline):
            deadlines.append((constraint.seconds, seconds * constraint.excess_per_unit(network)))
        elif seconds and not isinstance(constraint, Deadline):
            usages.append((seconds * constraint.excess_per_unit(network), constraint.usage))
    above, paid = np.empty((2, len(deadlines), users))
    for row, pair in enumerate(deadlines):
        above[row], paid[row] = (
            _numbers("deadline", pair[0], users, "users"),
            _numbers("penalty", pair[1], users, "users"),
        )
    return Charges(prices, usages, above, paid)


def _numbers(name: str, given: Any, count: int, owners: str) -> NDArray[np.float64]:
    numbers = np.empty(count)
    try:
        numbers[:] = given
    except (ValueError, TypeError):
        raise InputError(f"{name} should be one number, or one for each of the {count} {owners}") from None
    lowest, highest = (given, given) if isinstance(given, float) else (numbers.min(initial=0), numbers.max(initial=0))
    if not (lowest >= 0 and highest < np.inf):
        raise InputError(f"{name} should be finite, and 0 or more")
    return numbers


def first_placement(
    network: Network, slot: Slot, rng: np.random.Generator, start: ArrayLike | None
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return a first placement, which leaves inactive users' services alone, and the active users in random order."""
    action = (
        np.empty(network.users, np.int64)
        if start is None
        else node_indexes(start, network.nodes, "start", (network.users,))
    )
    users = _begin(slot.active, slot.placement, network.nodes, new_key(rng), start is None, action)
    if network._has_limits:
        refuse_moves(network._model, slot, action)
    return action, users


@pinned
@kernel
def _begin(
    active: NDArray[np.int8],
    placement: NDArray[np.int64],
    nodes: int,
    key: int,
    at_random: bool,
    action: NDArray[np.int64],
) -> NDArray[np.int64]:
    order, count = np.empty(len(action), np.int64), 0
    for k in range(len(action)):
        if not active[k]:
            action[k] = placement[k]
            continue
        order[count] = k
        count += 1
        if at_random:
            action[k] = below(key, len(action) + k, nodes)
    shuffle(order[:count], key)
    return order[:count]


def slot_problem(
    network: Network,
    obs: Observation,
    slot: Slot,
    charges: Charges,
    users: Nodes,
    action: Nodes,
    marginal: bool,
    candidates: ArrayLike | None = None,
    extra: ArrayLike | None = None,
) -> Problem:
    """Return the problem in which `users` take turns from `action`. The last three are as in `best_response`."""
    tables, model = quantised_tables(network, slot), network._model
    prunable = COMPILING and network._supports(_PRUNABLE) and candidates is None
    is_plain = extra is None and not (network.delays or charges.usages or len(charges.deadline))
    if prunable and is_plain and tables.complete:
        return PrunedProblem(model, slot, tables, users, action, charges.price, marginal, None)
    search = exact_search(network, obs, slot, charges, users, action, marginal, candidates, extra)
    if prunable and not len(search.candidates):
        return PrunedProblem(model, slot, tables, users, action, charges.price, marginal, search)
    return search


def exact_search(
    network: Network,
    obs: Observation,
    slot: Slot,
    charges: Charges,
    users: Nodes,
    action: Nodes,
    marginal: bool = False,
    candidates: ArrayLike | None = None,
    extra: ArrayLike | None = None,
    terms: bool = True,
) -> ExactSearch:
    """The same problem, without pruning. A search that will score no node can do without the `terms`."""
    nodes, has_terms = network.nodes, terms and (network.delays or charges.usages)
    listed = _EVERY_NODE if candidates is None else network._candidates(candidates)
    shape = listed.shape if len(listed) else (network.users, nodes)
    extras = NO_TABLE if extra is None else np.array(extra, dtype=np.float64, order="C")
    if extra is not None and extras.shape != shape:
        raise InputError(f"extra should hold finite numbers in the shape {shape}; it has shape {extras.shape}")
    if not np.isfinite(extras).all():
        k, column = np.argwhere(~np.isfinite(extras))[0]
        found = "NaN" if np.isnan(extras[k, column]) else extras[k, column]
        raise InputError(f"extra should hold finite numbers, but extra[{k}, {column}] is {found}")
    if has_terms and candidates is None and extra is None and network.users * nodes > MOST_PAIRS:
        listed = _shortlist(network, obs, slot, charges, users)
        action[:] = slot.placement
    term_delay = priced = NO_TABLE
    if has_terms:
        term_delay, priced = _ask_terms(network, obs, charges, listed if len(listed) else network._all_nodes)
    entries = (listed.shape[1] or nodes) + 1
    search = ExactSearch(
        model=network._model,
        slot=slot,
        users=users,
        action=action,
        scored=Scored(np.empty(entries, np.int64), np.empty(entries), np.empty(entries, np.int64)),
        marginal=marginal,
        linear=network._is_linear,
        price=charges.price,
        deadline=charges.deadline,
        penalty=charges.penalty,
        candidates=listed,
        term_delay=term_delay,
        extra=extras + priced if len(extras) and len(priced) else extras if len(extras) else priced,
        column=np.empty(network.users, np.int64),
        next_user=np.empty(network.users, np.int64),
        first_user=np.empty(nodes, np.int64),
        services=np.zeros(nodes, np.int64),
        load=np.zeros(nodes),
        work=np.zeros(nodes),
    )
    add_users(search)
    return search


def _ask_terms(
    network: Network, obs: Observation, charges: Charges, nodes: Nodes
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the seconds that the terms add on these nodes: to latency, and as priced usage."""
    prices, usages = zip(*charges.usages, strict=True) if charges.usages else ((), ())
    delay = sum_of_terms(network.delays, network, obs, nodes) if network.delays else NO_TABLE
    return delay, sum_of_terms(usages, network, obs, nodes, prices) if usages else NO_TABLE


def _shortlist(network: Network, obs: Observation, slot: Slot, charges: Charges, users: Nodes) -> Nodes:
    """Return each user's present node, then its cheapest nodes if nobody else moved, from a block at a time."""
    shortlist = np.repeat(slot.placement[:, None], _SHORTLIST, axis=1)
    costs, width = np.full(shortlist.shape, np.inf), block_width(network.users)
    costs[:, 0] = -np.inf
    search = exact_search(network, obs, slot, charges, users, slot.placement.copy(), False, slot.placement[:, None])
    for first in range(0, network.nodes, width):
        block = np.tile(np.arange(first, min(first + width, network.nodes)), (network.users, 1))
        term_delay, extra = _ask_terms(network, obs, charges, block)
        _keep_cheapest(search._replace(candidates=block, term_delay=term_delay, extra=extra), shortlist, costs)
    return shortlist


@kernel(_nrt=False)
def _keep_cheapest(search: ExactSearch, shortlist: Nodes, costs: NDArray[np.float64]) -> None:
    """Insert the search's candidates into each user's shortlist, which is in order of cost."""
    for k in range(len(shortlist)):
        for column in range(search.candidates.shape[1] if search.slot.active[k] else 0):
            cost, place = user_cost(search, k, column, np.inf), shortlist.shape[1] - 1
            if cost < costs[k, place]:
                while cost < costs[k, place - 1]:
                    shortlist[k, place], costs[k, place] = shortlist[k, place - 1], costs[k, place - 1]
                    place -= 1
                shortlist[k, place], costs[k, place] = search.candidates[k, column], cost
