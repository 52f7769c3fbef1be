"""What a user pays beside its latency, in seconds: the drift-plus-penalty's other parts, over V."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.equations import migration_price
from mec_gym._model.network import Network
from mec_gym._model.observation import Observation
from mec_gym._model.term_values import Term
from mec_gym.constraints import Deadline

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
