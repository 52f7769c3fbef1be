"""Receding-horizon control on forecast positions, after the predictive service placement of Ma, Zhou and Chen."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym import InputError, Network
from mec_gym.agents import Agent, BudgetPrice, Pacing, best_response

Predictor = Callable[[Mapping[str, Any], int], Any]

_TARGETS = 64  # a later move goes to one of a user's best nodes: in a city of this many nodes or fewer, to any
_RECENT = 0.1  # the weight of the present slot in the expected compute delays
_AVERAGED = "demand", "delay_factor", "cost_factor"


class RecedingHorizon(Agent):
    """Finds each user's shortest path through (slot, node) over the next slots, takes its first step, and plans again.

    The first step is taken by the users in turn, as best responses, so it sees the others' moves, node limits and
    constraints. In later slots a user expects its mean demand, and the compute delays that the nodes have had of late.

    Args:
        network: The scenario's static description.
        horizon: T, the slots of a path, with the present one. By default 1 + a `Forecast`'s slots, or else 2.
        predictor: `predictor(obs, slots)` returns x and y, each (slots, users), from the next slot on. By default the
            `Forecast` wrapper's positions, or else each user repeats its last displacement.
        discount: The weight of a slot against the one before. Less than 1 suits a poor forecast.
        marginal: Charge each user also the delay that it adds to the others. This pays with a good forecast.
        V: Price each constraint by its virtual queue over this. By default its price is paced.
        aim: The multiple of the budget, and of each limit, to spend; the ranking allows 1.01.
    """

    def __init__(
        self,
        network: Network,
        *,
        horizon: int | None = None,
        predictor: Predictor | None = None,
        discount: float = 1.0,
        marginal: bool = False,
        V: float | None = None,
        aim: float = BudgetPrice.FULL_AIM,
    ) -> None:
        super().__init__(network)
        network.require_standard_dynamics("receding-horizon")
        self.horizon, self.predictor, self.discount, self.marginal = horizon, predictor, discount, marginal
        if not (horizon is None or (isinstance(horizon, int | np.integer) and horizon >= 1)):
            raise InputError(f"'horizon' should be a whole number from 1, not {horizon!r}")
        if not (predictor is None or callable(predictor)):
            raise InputError(f"'predictor' should be a function of the observation and the slots, not {predictor!r}")
        if not (isinstance(discount, int | float) and 0 <= discount <= 1):
            raise InputError(f"'discount' should be a number from 0 to 1, not {discount!r}")
        self.pacing = Pacing(network, BudgetPrice(network, aim=aim), V=V)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.pacing.reset()
        users = self.network.users
        self.served, self.means = np.zeros(users), {key: np.zeros(users) for key in _AVERAGED}
        self.computing = np.zeros((users, self.network.nodes))
        self.last = np.full((2, users), np.nan)

    def act(self, obs: Mapping[str, Any]) -> NDArray[np.int64]:
        network, prices = self.network, self.pacing.prices(obs)
        self.learn(obs)
        ahead = self.cost_to_go(obs, self.positions(obs), prices["price"])
        action = best_response(
            network, obs, self.rng, extra=ahead, start=obs["placement"], marginal=self.marginal, **prices
        )
        return self.pacing.spend(obs, action)

    def learn(self, obs: Mapping[str, Any]) -> None:
        """Update what each active user expects of later slots."""
        options, active = self.network.options(obs), obs["active"] == 1
        self.served += active
        share = active / np.maximum(self.served, 1)
        for key, mean in self.means.items():
            mean += share * (obs[key] - mean)
        rate = np.maximum(share, active * _RECENT)
        self.computing += rate[:, None] * (options.compute_delay + self.marginal * options.crowding - self.computing)

    def positions(self, obs: Mapping[str, Any]) -> NDArray[np.float64]:
        """(2, slots, users): x and y in the path's later slots, which end with the episode."""
        now = np.where(obs["active"] == 1, [obs["x"], obs["y"]], np.nan)
        step, self.last = np.nan_to_num(now - self.last), now
        horizon = self.horizon or 1 + len(obs.get("forecast_x", [0]))
        slots = max(min(horizon, self.network.slots - int(obs["slot"][0])) - 1, 0)
        if self.predictor and slots:
            if (given := np.asarray(self.predictor(obs, slots), np.float64)).shape != (2, slots, self.network.users):
                raise InputError(f"'predictor' gave shape {given.shape}, not x and y of {(slots, self.network.users)}")
            return given
        if "forecast_x" in obs:
            return np.array([obs["forecast_x"][:slots], obs["forecast_y"][:slots]])
        return np.asarray(np.nan_to_num(now)[:, None] + np.arange(1, slots + 1)[:, None] * step[:, None])

    def cost_to_go(self, obs: Mapping[str, Any], positions: NDArray[np.float64], price: float) -> NDArray[np.float64]:
        """(users, nodes): the length of a user's shortest path through the later slots, from each node."""
        network, users = self.network, np.arange(self.network.users)
        size, expected = network.service_size[:, None].astype(np.float32), {**obs, **self.means}
        pauses, image = network.migration_delay * network.hops, self.delay_per_move(expected)[:, None]
        between = np.ix_(*[network.node_cells(obs)] * 2)  # later moves cost what they do with the nodes where they are
        costs = np.where(np.equal(*between), network.move_cost, network.cost_table[between])
        np.fill_diagonal(costs, 0)
        cost_factor = self.means["cost_factor"] @ self.served / max(self.served.sum(), 1)
        moves = (price * cost_factor * costs + pauses[between]).T.astype(np.float32, "C")  # [to, from], at size 1

        ahead = np.zeros((network.users, network.nodes))
        for x, y in positions.transpose(1, 0, 2)[::-1]:
            cell = network.locate(x, y)
            comm = network.options({**expected, "x": x, "y": y, "cell": cell, "placement": cell}).comm_delay
            at, is_move = network.node_cells({"cell": cell}), np.arange(network.nodes) != cell[:, None]
            comm -= size * pauses[np.ix_(at[cell], at)] + image * is_move  # as if it had not moved
            staying = comm + self.computing + ahead
            ahead, arriving = staying.astype(np.float32), (staying + image).astype(np.float32)
            for target in arriving.argsort(axis=1).T[:_TARGETS]:
                moving = moves.take(target, axis=0)
                moving *= size
                moving += arriving[users, target, None]
                np.minimum(ahead, moving, out=ahead)
            ahead *= self.discount
        return ahead

    def delay_per_move(self, obs: Mapping[str, Any]) -> NDArray[np.float64]:
        """By user: the seconds that the scenario's terms add to a move, such as an image's transfer."""
        network, here = self.network, obs["placement"]
        there = (here + 1) % network.nodes
        moved, stayed = (
            network.options({**obs, "placement": p}, here[:, None]).comm_delay[:, 0] for p in (there, here)
        )
        hops = network.hops[tuple(network.node_cells(obs)[[there, here]])]
        return np.asarray(moved - stayed - network.migration_delay * network.service_size * hops)
