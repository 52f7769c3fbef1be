"""Sets up one slot's search: asks the terms, and prunes if the probe allows it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.equations import Slot
from mec_gym._model.network import Network
from mec_gym._model.observation import Observation
from mec_gym._model.term_values import block_width, sum_of_terms
from mec_gym._numba.jit import COMPILING, kernel
from mec_gym._solver.charges import NO_TABLE, Charges
from mec_gym._solver.exact import ExactSearch, Scored, add_users, user_cost
from mec_gym._solver.pruning.search import PrunedProblem
from mec_gym._solver.pruning.tables import quantised_tables
from mec_gym._solver.search import Problem

Nodes = NDArray[np.int64]

MOST_PAIRS = 2**24  # users x nodes. Past this the terms are kept only for each user's shortlist of nodes.
_SHORTLIST = 64
_EVERY_NODE = np.zeros((0, 0), np.int64)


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
    tables, model = quantised_tables(network), network._model
    prunable = COMPILING and not network._form.edited and candidates is None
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
    if extra is not None and (extras.shape != shape or not np.isfinite(extras).all()):
        raise InputError(f"extra should hold finite numbers in the shape {shape}; it has shape {extras.shape}")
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
        linear=network._form.linear,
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
