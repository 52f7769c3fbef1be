"""Algorithm 2, Markov approximation: the paper's centralised search for a slot's placement."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._numba.jit import kernel
from mec_gym._numba.random import below, new_key, uniform
from mec_gym._setting_types import NonNegative, Whole, checked
from mec_gym._solver.problem import checked_charges, first_placement, slot_problem
from mec_gym._solver.search import Problem, Search, begin, move, run, score_nodes
from mec_gym.agents._lyapunov import Controller, Prices, Start

_NEGLIGIBLE = 40.0  # exp(-40) of the likeliest node's weight is lost in float64's rounding


@kernel(forceinline=True, _nrt=False)
def markov_approximation(
    search: Search, beta: float, iterations: int, key: int, best: NDArray[np.int64], moved: NDArray[np.int64]
) -> None:
    """Algorithm 2. U[i] is the objective with service k on nodes[i], less a constant; entry 0 is its present node.

    U is in seconds here, which is the paper's over V, so `beta` is the paper's times V. `best` ends as c*.
    """
    N, U = len(search.users), search.scored.costs
    window = min(_NEGLIGIBLE / beta, 1e300) if beta else 1e300
    above_best, moves = 0.0, 0  # U over that of `best`, and the moves made since it was recorded
    for iteration in range(iterations if N else 0):
        k = below(key, 2 * iteration, N)  # choose a service at random
        count = score_nodes(search, k, window)  # calculate U for each of its nodes that is not negligible
        i = _select(U, count, beta, window, uniform(key, 2 * iteration + 1)) if count > 1 else 0
        if i == 0:
            continue
        above_best += U[i] - U[0]
        move(search, k, i)  # update the placement
        moved[moves % N], moves = k, moves + 1
        if above_best < 0:  # record the best placement so far, by copying only what has changed
            for index in range(min(moves, N)):
                user = search.users[moved[index] if moves <= N else index]
                best[user] = search.action[user]
            above_best, moves = 0.0, 0


@kernel(forceinline=True, _nrt=False)
def _select(U: NDArray[np.float64], count: int, beta: float, window: float, draw: float) -> int:
    """Equation 17: select entry i with a probability proportional to exp(-beta x U[i]). `draw` is from [0, 1)."""
    least, total = U[0], 0.0
    for i in range(count):
        least = min(least, U[i])
    for i in range(count):
        total += _gibbs_weight(U[i] - least, beta, window)
    chosen, left = 0, total * draw
    for i in range(count):
        weight = _gibbs_weight(U[i] - least, beta, window)
        if weight and left >= 0:
            chosen, left = i, left - weight
    return chosen


@kernel(forceinline=True)
def _gibbs_weight(above_least: float, beta: float, window: float) -> float:
    """exp(-beta x U), with the least U taken off to keep it in range. Most draws need no exponential at all."""
    return 1.0 if above_least == 0 else 0.0 if above_least > window else float(np.exp(-beta * above_least))


@kernel
def _solve(problem: Problem, beta: float, iterations: int, key: int, best: NDArray[np.int64]) -> None:
    markov_approximation(begin(problem), beta, iterations, key, best, np.empty(len(best), np.int64))


class Markov(Controller):
    """CA: Algorithm 1, with P2 solved by a Markov chain over placements whose stationary law is exp(-beta x U).

    `iterations` is 10 x users by default.
    """

    def __init__(
        self,
        network: Network,
        *,
        V: float | None = None,
        start: Start = "random",
        beta: float = 0.1,
        iterations: int | None = None,
    ) -> None:
        super().__init__(network, V=V, start=start)
        self.beta: float = checked("beta", beta, NonNegative)
        self.iterations: int = 10 * network.users if iterations is None else checked("iterations", iterations, Whole)

    def solve_p2(self, obs: Observation, prices: Prices, start: NDArray[np.int64] | None) -> NDArray[np.int64]:
        return self._run_chain(obs, prices, start)[0]

    def _run_chain(
        self, obs: Observation, prices: Prices, start: NDArray[np.int64] | None
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the best placement that the chain visits, and its last one."""
        network, slot = self.network, self.network._slot(obs)
        action, users = first_placement(network, slot, self.rng, start)
        # The change in U includes what a move does to the other users of both nodes, so costs are marginal.
        problem = slot_problem(network, obs, slot, checked_charges(network, obs, *prices), users, action, marginal=True)
        best = action.copy()
        run(_solve, problem, self.beta * self.V, self.iterations, new_key(self.rng), best)
        return best, action
