"""`value-net`: `lookahead`'s slot solver, with a learned value function in place of its planning."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._setting_types import Count, NonNegative, Positive
from mec_gym.agents._budget_price import BudgetPrice, aim_of
from mec_gym.agents._loading.saved import Saved, as_saved
from mec_gym.agents._lookahead.experience import misfit
from mec_gym.agents._planning.planner import Planner
from mec_gym.agents._value_net.features import FEATURES_VERSION, WAVES, InputBuilder, cost_tables
from mec_gym.agents._value_net.history import MovementHistory
from mec_gym.agents._value_net.net import ahead, layer_sizes, score_pairs

PRETRAINED = Path(__file__).parent
_BLOCK = 512  # users at a time, which bounds the memory
_TRUST = 60.0  # slots of experience that training's price is worth


class ValueNet(Planner):
    """Adds to each slot's costs what a network expects a placement to cost in the slots to come. It needs no torch.

    Args:
        network: The scenario's static description.
        model: A folder written by `mec-train value-net`; by default the weights that ship, which fit any map.
        window: As for `lookahead`, but 64 by default in a city of over 128 nodes.
        aim: As for `lookahead`.
    """

    _name = "value-net"
    _longest_gap = 10

    def __init__(
        self,
        network: Network,
        *,
        model: str | Path | Saved = PRETRAINED,
        window: int | None = None,
        aim: float | None = None,
    ) -> None:
        saved = as_saved(model, "value-net")
        known: dict[str, Any] = {}
        if saved.settings.get("paced_for") == paced_for(network):
            known = {
                "start": saved.setting("price", NonNegative) or None,
                "trust": _TRUST,
                "expected_active": saved.array("expected_active", np.float64, (network.slots,)),
            }
        super().__init__(network, window, BudgetPrice(network, aim=aim_of(saved, aim), **known))
        self._weights = checked_weights(saved, network)
        self._features = InputBuilder(network, self._candidates, self._weights.get("waves"))
        self._size = (network.service_size / (network.service_size.mean() or 1.0)).astype(np.float32)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._history = MovementHistory(self.network)
        self._plan()

    def _see(self, obs: Observation, slot: Slot) -> None:
        self._movement = self._history.see(obs, slot)

    def _plan(self) -> None:
        arrivals = self._history.arrivals
        self._tables = cost_tables(
            self.network, self._candidates, self._expected, self._pacing.migration.price, arrivals
        )

    def _write_ahead(self, slot: Slot, weight: float, out: NDArray[np.float64]) -> None:
        active, candidates, tables = np.flatnonzero(slot.active), self._candidates, self._tables
        out[:] = 0.0
        for first in range(0, len(active), _BLOCK):
            rows = np.arange(first, min(first + _BLOCK, len(active)))
            users = active[rows]
            inputs = self._features(self._movement.take(rows), tables, np.zeros_like(rows), self._size[users])
            values, by_node = ahead(self._weights, inputs, score_pairs)
            if by_node is not None:
                values += np.take_along_axis(by_node, candidates.nodes[slot.cell[users]], axis=1)
            out[users, :-1] = values
        column, beyond = slot.placement, 0.0
        if len(candidates.nearest_column):
            column = candidates.nearest_column[slot.cell, slot.placement].astype(np.int64)
            beyond = tables.beyond[0] * candidates.hops_beyond[slot.cell, slot.placement]
        out[:, -1] = out[np.arange(len(out)), column] + beyond
        out *= weight * tables.unit[0]


def paced_for(network: Network) -> list[str]:
    """Return what must be as it was in training for its price, and its counts of active users, to hold."""
    numbers = network.slots, network.budget, network.mean_active, network.mean_demand, network.delay_table.mean()
    return [f"{number:.6g}" for number in numbers]


def checked_weights(saved: Saved, network: Network) -> dict[str, NDArray[Any]]:
    """Return a model's weights, if they fit the network."""
    if (version := saved.setting("features_version", Count)) > FEATURES_VERSION:
        raise InputError(f"{saved.source} has features of version {version}, newer than this mec-gym's: upgrade it")
    weights, nodes = {}, None
    if "positions" in saved.arrays:
        positions, nodes = saved.array("positions", np.float64, (None, 2)), network.nodes
        reason = misfit(network, positions, saved.setting("slot_seconds", Positive))
        if saved.setting("cloud", bool) != (network.cloud is not None):
            reason = reason or ("with a cloud" if network.cloud is None else "without a cloud")
        if reason:
            raise InputError(
                f"{saved.source} does not fit this scenario: it was trained {reason}. "
                "Train on this scenario, or use plain `value-net`, which fits any"
            )
        weights["waves"] = saved.array("waves", np.float32, (2, WAVES))
    for name, (inputs, outputs) in layer_sizes(nodes).items():
        weights[f"{name}.weight"] = saved.array(f"{name}.weight", np.float32, (inputs, outputs))
        weights[f"{name}.bias"] = saved.array(f"{name}.bias", np.float32, (outputs,))
    return weights
