"""The bookkeeping of an episode, in memory that grows with users plus slots."""

from __future__ import annotations

import math
import numbers
from array import array
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel
from mec_gym.eval._episode.episode import BINS, BINS_PER_DECADE, LOWEST_DECADE, Episode

_FROM_INFO = ("latency", "compute_delay", "comm_delay", "cost", "queue", "migrations")
_CURVES = (*_FROM_INFO, "active_users", "nodes_in_use", "reward")
_read_info = itemgetter(*_FROM_INFO)
_NUMBER = (float, int, np.bool_, numbers.Real)
_NO_METRICS: Mapping[str, float] = {}

# Columns of the table by user.
_LATENCY, _SLOTS, _METRES, _MOVES, _LAST_X, _LAST_Y, _LAST_SLOT = range(7)


@kernel
def _add_slot(
    slot: int,
    active: NDArray[Any],
    x: NDArray[Any],
    y: NDArray[Any],
    played: NDArray[Any],
    latency: NDArray[Any],
    by_user: NDArray[np.float64],
    last_used: NDArray[np.int64],
    counts: NDArray[np.int64],
    by_node: NDArray[np.int64],
) -> tuple[int, int]:
    """Add one slot to the totals and to the histogram. Return the active users and the nodes in use."""
    users = nodes = 0
    for k in range(len(active)):
        if not active[k]:
            continue
        users += 1
        by_user[k, _LATENCY] += latency[k]
        if by_user[k, _SLOTS] > 0 and by_user[k, _LAST_SLOT] == slot - 1:
            dx, dy = x[k] - by_user[k, _LAST_X], y[k] - by_user[k, _LAST_Y]
            by_user[k, _METRES] += math.sqrt(dx * dx + dy * dy)
            by_user[k, _MOVES] += 1
        by_user[k, _SLOTS] += 1
        by_user[k, _LAST_X] = x[k]
        by_user[k, _LAST_Y] = y[k]
        by_user[k, _LAST_SLOT] = slot
        position = (math.log(latency[k]) / math.log(10.0) - LOWEST_DECADE) * BINS_PER_DECADE
        counts[int(min(position, BINS - 1)) if position > 0 else 0] += 1
        nodes += last_used[played[k]] != slot
        last_used[played[k]] = slot
        by_node[played[k]] += 1
    return users, nodes


def _unboxed(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _refuse_non_finite(info: Mapping[str, Any], active: NDArray[np.bool_]) -> None:
    """An absent user's latency is not read, so a wrapper may put anything there."""
    read = {name: info[name] for name in _FROM_INFO} | {"user_latency": np.asarray(info["user_latency"])[active]}
    for name, values in read.items():
        if not np.isfinite(values).all():
            raise InputError(f"a wrapper made info[{name!r}] NaN or infinite")


class Recorder:
    """Collects the slots of one episode."""

    def __init__(self, network: Network) -> None:
        self.slots = 0
        self._network = network
        self._constraints = network.constraints
        self._rows = array("d")
        self._metrics: dict[str, array[float]] = {}
        self._by_user = np.zeros((network.users, 7))
        self._last_used = np.full(network.nodes, -1, dtype=np.int64)
        self._by_node = np.zeros(network.nodes, dtype=np.int64)
        self._counts = np.zeros(BINS, dtype=np.int64)

    def add(
        self,
        obs: Mapping[str, Any],
        nodes: NDArray[np.int64],
        reward: float,
        info: Mapping[str, Any],
        agent_metrics: Any,
    ) -> None:
        """Record a slot, from the environment's own observation and the action as it was played."""
        latency = np.asarray(info["user_latency"], dtype=np.float64)
        if latency.shape != obs["active"].shape:
            raise InputError(f"a wrapper gave info['user_latency'] the shape {latency.shape}, not one value a user")
        figures = _read_info(info)
        if not math.isfinite(sum(figures) + np.add.reduce(latency)):
            _refuse_non_finite(info, obs["active"] != 0)
        in_use = _add_slot(
            self.slots,
            obs["active"],
            obs["x"],
            obs["y"],
            nodes,
            latency,
            self._by_user,
            self._last_used,
            self._counts,
            self._by_node,
        )
        self._rows.extend((*figures, *in_use, reward))
        if self._constraints:
            self._rows.extend((*(info["usage"][name] for name in self._constraints), *info["queues"]))
        metrics = info.get("metrics", _NO_METRICS)
        if metrics is not _NO_METRICS and not isinstance(metrics, Mapping):
            raise InputError(f"info['metrics'] should map names to numbers, not be a {type(metrics).__name__}")
        if agent_metrics is not None and isinstance(agent_metrics, Mapping):
            # An agent may keep other things under this name, and may not overwrite the environment's figures.
            numeric = {key: value for key, value in agent_metrics.items() if isinstance(_unboxed(value), _NUMBER)}
            metrics = numeric | dict(metrics)
        if metrics:
            self._add_metrics(metrics)
        self.slots += 1

    def _add_metrics(self, metrics: Mapping[Any, Any]) -> None:
        for name, value in metrics.items():
            value = _unboxed(value)
            if not isinstance(value, _NUMBER):
                raise InputError(f"info['metrics'][{name!r}] should be one number, not {repr(value)[:60]}")
            self._metric_so_far(str(name)).append(float(value))

    def _metric_so_far(self, name: str) -> array[float]:
        curve = self._metrics.setdefault(name, array("d"))
        curve.extend([math.nan] * (self.slots - len(curve)))
        return curve

    def episode(self, *, decision_ms: float) -> Episode:
        """Return what has been recorded."""
        if not self.slots:
            raise InputError("the episode ended without a slot: a wrapper should step `self.env`, not `self.unwrapped`")
        network = self._network
        names = [*_CURVES, *(f"{kind}.{name}" for kind in ("usage", "queue") for name in self._constraints)]
        table = np.array(self._rows).reshape(self.slots, len(names))
        if not np.isfinite(table).all():
            slot, column = np.argwhere(~np.isfinite(table))[0]
            raise InputError(f"the {names[column]} of slot {slot} is {table[slot, column]}")
        curves = dict(zip(names, table.T.copy(), strict=True))
        curves |= {f"metrics.{name}": np.array(self._metric_so_far(name)) for name in self._metrics}
        totals = self._by_user.T
        active = float(curves["active_users"].mean()) or 1.0
        return Episode(
            budget=network.budget,
            nodes=len(self._last_used),
            decision_ms=decision_ms,
            curves=curves,
            user_latency=np.where(totals[_SLOTS] > 0, totals[_LATENCY] / np.maximum(totals[_SLOTS], 1), np.nan),
            user_slots=totals[_SLOTS].astype(np.int64),
            user_pace=totals[_METRES] / np.maximum(totals[_MOVES], 1) / network.slot_seconds,
            latency_counts=self._counts,
            node_load=self._by_node / self.slots,
            cost_weight=network.cost_weight,
            limits={name: 1 / float(each.of_limit(1.0, active)) for name, each in self._constraints.items()},
        )
