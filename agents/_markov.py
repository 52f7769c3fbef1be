"""The paper's centralised controller."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel, pinned
from mec_gym._numba.random import below, new_key, uniform
from mec_gym._setting_types import NonNegative, Whole, checked
from mec_gym._solver.pruning.search import Found, Scored, room_to_score, search
from mec_gym._solver.pruning.state import AT, Index, SearchState, gather, move, scatter
from mec_gym._solver.pruning.tables import QuantisedTables, atlas_for
from mec_gym._solver.start import begin_search
from mec_gym.agents._lyapunov import Controller, Start

_NEGLIGIBLE = 40.0  # exp(-40) of the likeliest node's weight is lost in float64's rounding


class Markov(Controller):
    """CA, Algorithm 2: a Markov chain over placements whose law is exp(-beta x U); returns the best placement seen.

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

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return self._search(obs, self._start(obs))[0]

    def _search(self, obs: Observation, start: NDArray[np.int64] | None) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the best placement that the chain visits, and its last one."""
        network, slot = self.network, self.network._slot(obs)
        action, users = begin_search(network, slot, self.rng, start)
        chain = Chain(self._price(obs), self.beta * self.V, self.iterations, new_key(self.rng))
        return _run(network._model, atlas_for(network), slot, chain, users, action), action


class Chain(NamedTuple):
    """Costs are U / V, in seconds, so that `coldness` is beta x V."""

    price: float
    coldness: float
    iterations: int
    key: int


@pinned
@kernel
def _run(
    model: Model, atlas: QuantisedTables, slot: Slot, chain: Chain, users: NDArray[np.int64], action: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Run the chain from `action`, which ends as its last placement, and return its best one."""
    crowd = gather(model, atlas, slot, np.full(len(action), chain.price), True, users, action)
    columns, best = crowd.places.copy(), action.copy()
    _walk(model, atlas, crowd, chain, room_to_score(atlas), columns[:, AT], np.empty(len(users), np.int64))
    scatter(atlas, crowd.places[:, AT], users, action)
    scatter(atlas, columns[:, AT], users, best)
    return best


@kernel(_nrt=False)
def _walk(
    model: Model,
    atlas: QuantisedTables,
    crowd: SearchState,
    chain: Chain,
    scored: Scored,
    best: NDArray[np.uint32],
    moved: NDArray[np.int64],
) -> None:
    """Algorithm 2: again and again, move a random user's service to node i with probability ~ exp(-beta x U)."""
    window, users = min(_NEGLIGIBLE / chain.coldness, 1e300), len(best)
    above_best, moves = 0.0, 0  # U / V over that of `best`, and the moves made since
    for iteration in range(chain.iterations if users else 0):
        user: Index = np.uintp(below(chain.key, 2 * iteration, users))
        found = search(model, atlas, crowd, user, window, scored)
        chosen = _draw(scored, found, window, chain, 2 * iteration + 1) if found.scored > 1 else 0
        if chosen == 0:
            continue
        above_best += scored.costs[chosen] - scored.costs[0]
        move(model, atlas, crowd, user, scored.columns[chosen])
        if moves < users:
            moved[moves] = user
        moves += 1
        if above_best < 0:
            for index in range(min(moves, users)):
                changed = np.uintp(moved[index] if moves <= users else index)
                best[changed] = crowd.places[changed, AT]
            above_best, moves = 0.0, 0


@kernel(forceinline=True)
def _draw(scored: Scored, found: Found, window: float, chain: Chain, counter: int) -> int:
    """Equation 17: draw an entry of `scored`."""
    total = 0.0
    for entry in range(found.scored):
        total += _weight(scored.costs[entry] - found.least, window, chain)
    chosen, left = 0, total * uniform(chain.key, counter)
    for entry in range(found.scored):
        weight = _weight(scored.costs[entry] - found.least, window, chain)
        if weight and left >= 0:
            chosen, left = entry, left - weight
    return chosen


@kernel(forceinline=True)
def _weight(excess: float, window: float, chain: Chain) -> float:
    """exp(-beta x U), with the least U taken off to keep it in range. Most draws need no exponential at all."""
    return 1.0 if excess == 0 else 0.0 if excess > window else float(np.exp(-chain.coldness * excess))
