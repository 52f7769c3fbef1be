"""The episodes that `value-net` learns from, and their temporal-difference targets.

`lookahead` plays them, which gives realistic prices and congestion. Movement does not depend on placement, so each
recorded step of a user says what every one of its candidate nodes would have cost.
"""

from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._numba.jit import kernel
from mec_gym._scenario.settings import Scenario
from mec_gym.agents._lookahead.agent import Lookahead
from mec_gym.agents._planning.candidates import CandidateNodes
from mec_gym.agents._value_net.features import CostTables, cost_tables
from mec_gym.agents._value_net.history import Movement, MovementHistory
from mec_gym.eval._episode.play import make_env, network_of
from mec_gym.train._validation import played

_MOMENTS = 24  # at which an episode's cost tables are kept
_TABLE_CELLS = 2**24  # fewer moments where they would hold more numbers than this
_MOST_ROWS = 1_000_000  # of an episode; beyond it only some of the users are recorded


class TrainingEpisode(NamedTuple):
    """An episode, with a row for each active user in each slot."""

    network: Network
    candidates: CandidateNodes
    tables: CostTables
    movement: Movement
    moment: NDArray[np.int64]  # of the tables
    true_cell: NDArray[np.int64]  # which a wrapper may have hidden from the agent
    following: NDArray[np.int64]  # the same user's next row, after any absence; or -1
    active_users: NDArray[np.int64]  # by slot
    price: float  # the median
    figures: dict[str, float]


class _Recorder(Lookahead):
    """It has the window of `value-net`."""

    _window = None

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        network = self.network
        self._history = MovementHistory(network)
        self._gap = -(-network.slots // min(_MOMENTS, _TABLE_CELLS // network.nodes**2 + 1))
        self._recorded = np.arange(network.users) % -(-int(network.mean_active * network.slots + 1) // _MOST_ROWS) == 0
        self.tables: list[CostTables] = []
        self.slots: list[dict[str, Any]] = []

    def _see(self, obs: Observation, slot: Slot) -> None:
        super()._see(obs, slot)
        active, price = np.flatnonzero(slot.active), self._pacing.migration.price
        if self._slot % self._gap == self._gap // 2 or (self._slot == self.network.slots - 1 and not self.tables):
            self.tables.append(
                cost_tables(self.network, self._candidates, self._expected, price, self._history.arrivals)
            )
        rows = np.flatnonzero(self._recorded[active])
        movement, moment = self._history.see(obs, slot).take(rows), np.full(len(rows), self._slot // self._gap)
        self.slots.append(
            {"users": active[rows], "movement": movement, "moment": moment, "active": len(active), "price": price}
        )

    def reveal(self, true_obs: Observation, *_: Any) -> None:
        latest = self.slots[-1]
        latest.setdefault("true_cell", true_obs["cell"][latest["users"]])


def record(scenario: Scenario, seed: int) -> TrainingEpisode:
    """Play an episode with `lookahead`."""
    with closing(make_env(scenario)) as env:
        agent = _Recorder(network_of(env), aim=1.0)
        _, figures = played(env, agent, seed, "training", on_step=agent.reveal)
    column = {name: [slot[name] for slot in agent.slots] for name in agent.slots[0]}
    users = np.concatenate(column["users"])
    order, following = np.argsort(users, kind="stable"), np.full(len(users), -1)
    following[order[:-1]] = np.where(users[order[:-1]] == users[order[1:]], order[1:], -1)
    return TrainingEpisode(
        network=agent.network,
        candidates=agent._candidates,
        tables=CostTables._make(map(np.concatenate, zip(*agent.tables, strict=True))),
        movement=Movement._make(map(np.concatenate, zip(*column["movement"], strict=True))),
        moment=np.minimum(np.concatenate(column["moment"]), len(agent.tables) - 1),
        true_cell=np.concatenate(column["true_cell"]),
        following=following,
        active_users=np.array(column["active"]),
        price=float(np.median(column["price"])),
        figures=figures,
    )


@kernel(fastmath=True)
def targets(
    candidates: CandidateNodes,
    tables: CostTables,
    moment: NDArray[np.int64],
    size: NDArray[np.float32],
    cell: NDArray[np.int32],
    true_cell: NDArray[np.int64],
    next_cell: NDArray[np.int32],
    next_ahead: NDArray[np.float32],
    discount: NDArray[np.float32],
) -> NDArray[np.float32]:
    """For each row and candidate j: what the observed cell hid of this slot's cost, plus discount x arrive(j).

    arrive(j) = the least over the next slot's candidates i of move(j, i) + regret(next cell, i) + next_ahead(i)
    """
    out = np.empty(next_ahead.shape, np.float32)
    settled = np.empty(next_ahead.shape[1], np.float32)
    for row in range(len(out)):
        regret, move, there = tables.regret[moment[row]], tables.move[moment[row]], next_cell[row]
        nodes, next_nodes, arrive = candidates.nodes[cell[row]], candidates.nodes[there], out[row]
        for i in range(len(settled)):
            settled[i] = regret[there, next_nodes[i]] + next_ahead[row, i]
        best = settled.argmin()
        for j in range(len(nodes)):  # without a move
            arrive[j] = settled[j]
            if len(candidates.nearest_column):
                beyond = tables.beyond[moment[row]] * candidates.hops_beyond[there, nodes[j]]
                arrive[j] = settled[candidates.nearest_column[there, nodes[j]]] + beyond
        for i in range(len(settled)):
            # A node that is itself worth leaving is no target, as one move never costs more than two.
            if i == best or settled[i] < settled[best] + size[row] * move[next_nodes[i], next_nodes[best]]:
                target = np.uintp(next_nodes[i])
                for j in range(len(nodes)):
                    arrive[j] = min(arrive[j], settled[i] + size[row] * move[np.uintp(nodes[j]), target])
        for j in range(len(nodes)):
            hidden = regret[true_cell[row], nodes[j]] - regret[cell[row], nodes[j]]
            arrive[j] = hidden + discount[row] * (arrive[j] - settled[best])
    return out
