"""All that `lookahead` has seen of how users move: what training saves, and what an episode adds to."""

import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._setting_types import Count, Positive
from mec_gym.agents._loading.saved import Saved
from mec_gym.agents._lookahead import states as S
from mec_gym.agents._lookahead.states import STATES_VERSION, MovementStates
from mec_gym.agents._lookahead.transitions import BITS, GONE, Transitions
from mec_gym.agents._planning.candidates import cell_positions

_SAME_PLACE = 0.01  # metres


class Experience:
    """Transition counts at each resolution. They depend on the nodes' positions and the slot length, and no more.

    Attributes:
        planning: From planning states.
        fine: From the states of each fine resolution.
    """

    def __init__(self, network: Network, arrays: Mapping[str, NDArray[Any]] | None = None) -> None:
        self._states, self._nodes = MovementStates(network), len(cell_positions(network))
        self.restore(arrays or {})

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Go back to the counts that `arrays()` gave, or to none, at the start of an episode."""
        self.planning, *self.fine = (
            Transitions(self._nodes * resolution.size, arrays.get(f"pairs{n}"), arrays.get(f"counts{n}"))
            for n, resolution in enumerate(S.RESOLUTIONS)
        )
        self._states.reset()
        self._recent: list[NDArray[np.int64]] = []

    def see(self, obs: Observation, slot: Slot) -> NDArray[np.int64]:
        """Take in the episode's next observation, and return the users' states in it."""
        self._recent.append(self._states.update(obs, slot))
        return self._recent[-1]

    def count(self) -> None:
        """Add the steps seen since the last call to the counts."""
        if len(self._recent) > 1:
            states, self._recent = np.array(self._recent), self._recent[-1:]
            for level, seen in enumerate((self.planning, *self.fine)):
                seen.add(states[:-1, level], states[1:, 0])

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the counts, with every step seen so far in them."""
        self.count()
        levels = enumerate((self.planning, *self.fine))
        return {f"{name}{n}": getattr(seen, name) for n, seen in levels for name in ("pairs", "counts")}


def to_saved(network: Network, arrays: Mapping[str, NDArray[Any]]) -> Saved:
    """Return counts as a model, with what it takes to tell whether they fit another scenario."""
    settings = {"states_version": STATES_VERSION, "slot_seconds": network.slot_seconds, "map": _map_digest(network)}
    return Saved("lookahead", settings, {"positions": cell_positions(network), **arrays})


def from_saved(network: Network, saved: Saved) -> dict[str, NDArray[Any]]:
    """Return a model's counts, checked so that no kernel can be led outside its tables."""
    if (version := saved.setting("states_version", Count)) > STATES_VERSION:
        raise InputError(f"{saved.source} has states of version {version}, newer than this mec-gym's: upgrade it")
    positions = saved.array("positions", np.float64, (None, 2))
    if reason := misfit(network, positions, saved.setting("slot_seconds", Positive)):
        raise InputError(
            f"{saved.source} does not fit this scenario: it was trained {reason}. "
            "Train on this scenario, or use plain `lookahead`, which needs no training"
        )
    if saved.setting("map", str | None) != _map_digest(network):
        warnings.warn(f"{saved.source} was trained on other streets; plain `lookahead` may do better", stacklevel=2)
    arrays = {}
    for n, resolution in enumerate(S.RESOLUTIONS):
        pairs = arrays[f"pairs{n}"] = saved.array(f"pairs{n}", np.int64, (None,))
        counts = arrays[f"counts{n}"] = saved.array(f"counts{n}", np.float32, pairs.shape)
        before, after = pairs >> BITS, pairs & GONE
        known = (before >= 0) & (before < len(cell_positions(network)) * resolution.size)
        known &= (after < len(cell_positions(network)) * S.PLANNING.size) | (after == GONE)
        if not (known.all() and (np.diff(pairs) > 0).all() and ((counts > 0) & (counts < 1e15)).all()):
            raise saved.damaged(f"'pairs{n}' and 'counts{n}' are not counts of its movement states")
    return arrays


def misfit(network: Network, positions: NDArray[np.float64], slot_seconds: float) -> str | None:
    """Say why counts taken on such nodes and slots mean nothing on `network`, if that is so."""
    if len(positions) != len(cell_positions(network)):
        return f"on {len(positions)} nodes, not {len(cell_positions(network))}"
    if (apart := np.hypot(*(positions - cell_positions(network)).T).max()) > _SAME_PLACE:
        return f"on nodes that stand elsewhere, by up to {apart:,.2f} m"
    if not np.isclose(slot_seconds, network.slot_seconds):
        return f"with slots of {slot_seconds:g} s, not {network.slot_seconds:g} s"
    return None


def _map_digest(network: Network) -> str | None:
    """None on a trace without a map. Whole metres, so that another machine's rounding seldom shows."""
    streets = network.streets
    return None if streets is None else hashlib.sha256(streets.points.round().astype("<i8").tobytes()).hexdigest()[:16]
