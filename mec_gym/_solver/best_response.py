"""Algorithm 3, best response updates: the paper's distributed search for a slot's placement."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._numba.jit import kernel
from mec_gym._solver.problem import checked_charges, first_placement, slot_problem
from mec_gym._solver.search import Problem, Search, begin, move, run, score_nodes

_STRICT = 1e-11  # a gain below this share of a user's cost is rounding, and moving for it could go on for ever
# The paper's game has a potential, so it ends long before the first limit. With a deadline it has none, and can cycle.
_MOST_ROUNDS, _MOST_ROUNDS_WITH_DEADLINES = 1000, 30


@kernel(forceinline=True, _nrt=False)
def best_response_updates(search: Search, most_rounds: int) -> None:
    """Algorithm 3. `k` counts the N active users in a random order, and U[i] is user k's own cost on nodes[i].

    That cost is (V x T^k + Q x E^k) / V. Entry 0 is the node that the service is on, so in a tie it stays.
    """
    N, U = len(search.users), search.scored.costs
    unchanged = 0  # turns since the last move
    for _ in range(most_rounds):
        for k in range(N):
            count = score_nodes(search, k, 0.0)  # every node that could be the best; they are in search.scored.nodes
            best = 0
            for i in range(1, count):
                if U[i] < U[best]:  # tie-breaking: among equally good nodes, the first that was scored
                    best = i
            if U[best] < U[0] - _STRICT * abs(U[0]):
                move(search, k, best)
                unchanged = 0
            unchanged += 1
            if unchanged == N:  # no user can gain by a move: a Nash equilibrium
                return


@kernel
def _solve(problem: Problem, most_rounds: int) -> None:
    best_response_updates(begin(problem), most_rounds)


def best_response(
    network: Network,
    obs: Observation,
    rng: np.random.Generator,
    *,
    price: ArrayLike | None = None,
    start: ArrayLike | None = None,
    extra: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    marginal: bool = False,
    constraint_prices: ArrayLike | None = None,
    deadline: ArrayLike | None = None,
    penalty: ArrayLike | None = None,
) -> NDArray[np.int64]:
    """Return a placement in which no user can lower its own latency + price x migration cost + other costs.

    Users take turns in a random order, and move only for a strict gain, until a whole round changes nothing. They see
    the scenario's terms and constraints, and take no node that is full. Under a deadline they stop after 30 rounds.

    Args:
        network: The scenario's static description.
        obs: The observation.
        rng: Draws the order, and the start if none is given.
        price: Seconds per unit of migration cost, 0 or more: one number, or one for each user. By default
            Q / V + `cost_weight`.
        start: The placement to begin from; by default a random one.
        extra: Finite seconds added to each user's cost on each node: (users, nodes), or the shape of `candidates`.
        candidates: (users, any number) nodes, to which each user is then confined. This keeps `extra` small in a
            large city. A user who starts elsewhere begins on its first candidate.
        marginal: Charge each user also what it adds to the others' costs. The result is then a local minimum of the
            sum of all users' costs.
        constraint_prices: Seconds per unit of excess, for each of the scenario's constraints. By default Z / V.
        deadline: The latency above which a user pays `penalty`, in seconds: one number, or one for each user.
        penalty: Seconds added to the cost of a user whose own latency is above `deadline`; likewise.
    """
    slot = network._slot(obs)
    charges = checked_charges(network, obs, price, constraint_prices, deadline, penalty)
    action, users = first_placement(network, slot, rng, start)
    problem = slot_problem(network, obs, slot, charges, users, action, bool(marginal), candidates, extra)
    run(_solve, problem, _MOST_ROUNDS_WITH_DEADLINES if len(charges.deadline) else _MOST_ROUNDS)
    return action
