"""Best responses until a Nash equilibrium: the paper's Algorithm 3, open to other prices and costs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network, Observation
from mec_gym._solver.pruning.tables import atlas_for
from mec_gym._solver.rounds import settle_anywhere, settle_on_lists
from mec_gym._solver.start import begin_search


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
) -> NDArray[np.int64]:
    """Return a placement in which no user can lower its own latency + price x migration cost + extra cost.

    Users take turns in a random order, and move only for a strict gain, until a whole round changes nothing.

    Args:
        network: The scenario's static description.
        obs: The observation.
        rng: Draws the order, and the start if none is given.
        price: Seconds for a unit of migration cost, 0 or more: one number, or one for each user. By default Q / V.
        start: The placement to begin from; by default a random one.
        extra: Finite seconds added to each user's cost on each node: (users, nodes), or the shape of `candidates`.
        candidates: (users, any number) nodes, to which each user is then confined. This keeps `extra` small in a
            large city. A user who starts elsewhere begins on its first candidate.
        marginal: Charge each user also the delay that it causes others. The result is then a local minimum of the
            sum of all users' costs.
    """
    slot = network._slot(obs)
    prices = _prices(network._queue(obs) / network.V if price is None else price, network.users)
    if candidates is None and extra is None:
        action, order = begin_search(network, slot, rng, start)
        settle_anywhere(network._model, atlas_for(network), slot, prices, bool(marginal), order, action)
        return action

    nodes = network._candidates(candidates)
    extras = np.zeros(nodes.shape) if extra is None else np.ascontiguousarray(extra, dtype=np.float64)
    if extras.shape != nodes.shape or not np.isfinite(extras).all():
        raise InputError(f"extra should hold finite numbers in the shape {nodes.shape}; it has shape {extras.shape}")
    action, order = begin_search(network, slot, rng, start)
    settle_on_lists(network._model, slot, prices, nodes, extras, bool(marginal), order, action)
    return action


def _prices(price: ArrayLike, users: int) -> NDArray[np.float64]:
    prices = np.empty(users)
    try:
        prices[:] = price
    except (ValueError, TypeError):
        raise InputError(f"price should be one number, or one for each of the {users} users") from None
    lowest, highest = (price, price) if isinstance(price, float) else (prices.min(), prices.max())
    if not (lowest >= 0 and highest < np.inf):
        raise InputError("price should be finite, and 0 or more")
    return prices
