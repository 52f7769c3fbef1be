"""What a picture shows of one slot. Its size is bounded however many users there are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation

# More marks than these would only hide one another.
MOST_DOTS = 2500
MOST_LINKS = 400
MOST_ARROWS = 200

OUTAGE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Frame:
    """One slot as it was played: the users where the agent saw them, and the services where it put them."""

    slot: int
    users: NDArray[np.float32]
    """(dots, 2) positions of active users, in metres."""
    link_users: NDArray[np.float32]
    """(links, 2) positions of the users whose link is drawn."""
    link_nodes: NDArray[np.int64]
    """(links,) the nodes of their services."""
    moves: NDArray[np.int64]
    """(arrows, 3): from which node, to which, and how many services."""
    load: NDArray[np.int64]
    """By cell, and for a cloud: the services of active users on the nodes there."""
    carried: NDArray[np.float64]
    """(carried nodes, 2) their positions, in the order of their indexes."""
    outages: NDArray[np.int64]
    """The nodes that have less than `OUTAGE_SHARE` of their nominal capacity."""
    queue: float
    summary: str


def stride(users: int, most: int) -> int:
    """Return n such that every n-th user makes at most `most` of them."""
    return math.ceil(users / most)


def capture(
    network: Network, obs: Observation, nodes: NDArray[np.int64], queue: float, info: Mapping[str, Any] | None
) -> Frame:
    """Describe the slot in which `nodes` was played, and left `queue`; without `info`, the start of an episode."""
    active = np.flatnonzero(obs["active"])
    dotted = active[active % stride(network.users, MOST_DOTS) == 0]
    linked = dotted[dotted % _link_stride(network.users) == 0]
    positions = np.column_stack([obs["x"], obs["y"]])
    slot = int(obs["slot"][0])
    return Frame(
        slot=slot,
        users=positions[dotted],
        link_users=positions[linked],
        link_nodes=nodes[linked],
        moves=_busiest_moves(obs["placement"][active], nodes[active], network.nodes),
        load=np.bincount(network.node_cells(obs)[nodes[active]], minlength=network.nodes),
        carried=network.node_positions(obs)[carried_nodes(network)],
        outages=np.flatnonzero(obs["capacity"] < OUTAGE_SHARE * network.capacity),
        queue=queue,
        summary=f"slot {slot} · {_outcome(info, network.budget)}",
    )


def carried_nodes(network: Network) -> NDArray[np.intp]:
    """Return the nodes that move."""
    return np.flatnonzero(network._model.carriers >= 0)


def sampling_note(users: int) -> str:
    """Say which users are left out of a picture; empty when none is."""
    dots, links = stride(users, MOST_DOTS), _link_stride(users)
    thinned = [f"{marks} for 1 user in {n}" for marks, n in (("dots", dots), ("links", links)) if n > 1]
    return f"Drawn: {', '.join(thinned)}. At most {MOST_ARROWS} arrows; loads count every user." if thinned else ""


def _link_stride(users: int) -> int:
    dots = stride(users, MOST_DOTS)
    return dots * stride(users, MOST_LINKS * dots)  # a multiple, so that every link ends at a dot


def _busiest_moves(before: NDArray[np.int64], after: NDArray[np.int64], nodes: int) -> NDArray[np.int64]:
    moved = before != after
    pairs, counts = np.unique(before[moved] * nodes + after[moved], return_counts=True)
    # Ties go by a scramble of the pair: by index, all the arrows left would be in the south.
    kept = np.lexsort((pairs * 2654435761 % 2**32, -counts))[:MOST_ARROWS]
    return np.column_stack([*np.divmod(pairs[kept], nodes), counts[kept]])


def _outcome(info: Mapping[str, Any] | None, budget: float) -> str:
    if info is None:
        return "before the first decision"
    allowed = f"budget {short_number(budget)}" if budget < math.inf else "no budget"
    cost = f"cost {short_number(info['cost'])} ({allowed})"
    return f"latency {short_number(info['latency'])} s · {cost} · {int(info['migrations']):,} moved"


def short_number(value: float) -> str:
    """Write a number to about four digits, with no exponent at the sizes that episodes reach."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
