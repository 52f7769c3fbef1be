"""Makes an episode's movement, demand, capacity and draws, a block of slots at a time. It never sees an action."""

import inspect
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine.resolved_scenario import ResolvedScenario
from mec_gym._errors import InputError
from mec_gym._limits import MAX_MAGNITUDE
from mec_gym._model.network import Network, read_only
from mec_gym._model.state import Draws
from mec_gym._numba.jit import kernel
from mec_gym._numba.random import fill_uniform, new_key
from mec_gym._numba.tuples import row
from mec_gym.parts import Block, Part, RecordedDemand
from mec_gym.parts._trace_movement import TraceMovement

ROLES = {"movement": ("x", "y"), "demand": ("demand",), "capacity": ("capacity",)}
LOWEST = {"x": -MAX_MAGNITUDE, "y": -MAX_MAGNITUDE, "demand": 0.0, "capacity": 1 / MAX_MAGNITUDE}
# A block is long enough to spread the cost of Python and of fetching routes, unless that would take too much memory.
_BLOCK_SLOTS = 64
_BLOCK_VALUES = 1_600_000  # slots x users


def new_draws(network: Network, envs: int, slots: int) -> Draws:
    """Return room for a batch's draws, which holds the nominal capacity."""
    draws = network._shapes.new_draws(envs, slots)
    draws.capacity[:] = network.capacity
    return draws


def block_slots(network: Network) -> int:
    """How many slots are made at once."""
    return min(max(_BLOCK_VALUES // max(network.users, network.nodes), 2), _BLOCK_SLOTS)


def generated_blocks(resolved: ResolvedScenario, seed: int, slots: int) -> Iterator[Draws]:
    """Yield the first slots of an episode, without playing it."""
    generator, length = EpisodeGenerator(resolved), block_slots(resolved.network)
    generator.reset(np.random.default_rng(seed))
    for start in range(0, slots, length):
        block = row(new_draws(resolved.network, 1, min(length, slots - start)), 0)
        generator.fill(start, block)
        yield block


class EpisodeGenerator:
    """One environment's mobility, demand and capacity models, and their random streams."""

    def __init__(self, resolved: ResolvedScenario) -> None:
        self._resolved = resolved
        self._parts = {role: part for role in ROLES if (part := resolved.new_part(role)) is not None}
        self._custom = {role for role in ROLES if resolved.is_custom(role)}
        self._has_absences = "movement" in self._custom or (
            resolved.trace is not None and not resolved.trace.active.all()
        )

    def reset(self, rng: np.random.Generator) -> None:
        """Begin an episode."""
        network = self._resolved.network
        # A key for every role, filled or not, so that replacing one part leaves the others' numbers as they were.
        *keys, self._delay_key, self._cost_key = (new_key(rng) for _ in range(len(ROLES) + 2))
        for role, key in zip(ROLES, keys, strict=True):
            if role in self._parts:
                self._parts[role].reset(network, np.random.default_rng(key))
        # Until it appears a user stands in the middle: its first real position would tell of the future.
        middle = np.reshape(network.area, (2, 2)).mean(axis=0)
        self._last = np.repeat(middle.astype(np.float32)[:, None], network.users, axis=1)

    def start_at(self, first: int) -> None:
        """Set the slot of the trace at which the episode begins."""
        for part in self._parts.values():
            if isinstance(part, TraceMovement | RecordedDemand):
                part._first = first

    def fill(self, start: int, rows: Draws) -> None:
        """Write the slots from `start` on. Constant capacity is left as it stands."""
        scenario, network = self._resolved.scenario, self._resolved.network
        demand, x, y = rows.demand, rows.x, rows.y
        block = Block(
            start=start,
            slots=len(x),
            x=x,
            y=y,
            active=rows.active,
            cell=read_only(rows.cell) if self._custom else rows.cell,
            demand=demand,
            capacity=rows.capacity,
        )
        rows.active.fill(True)
        self._run("movement", block)
        if self._has_absences:
            _hold_positions(x, y, rows.active, self._last)
        network._topology.locate(x.ravel(), y.ravel(), rows.cell.ravel())
        self._run("demand", block)
        if self._has_absences:
            np.copyto(demand, 0, where=~rows.active)
        if "capacity" in self._parts:
            self._run("capacity", block)
            if network.cloud is not None:
                rows.capacity[:, network.cloud] = network.capacity[network.cloud]
        fill_uniform(rows.delay_factor.ravel(), *scenario.delay_factor, self._delay_key, start * network.users)
        fill_uniform(rows.cost_factor.ravel(), *scenario.cost_factor, self._cost_key, start * network.users)

    def _run(self, role: str, block: Block) -> None:
        part = self._parts[role]
        if role not in self._custom:
            part.fill(block)
            return
        for name in ROLES[role]:
            getattr(block, name).fill(np.nan)
        try:
            part.fill(block)
            for name in ROLES[role]:
                _check(block, name)
        except InputError as error:
            raise InputError(f"{_describe(role, part)}: {error}") from None
        except Exception as error:
            shapes = " and ".join(f"block.{name} of shape {getattr(block, name).shape}" for name in ROLES[role])
            error.add_note(f"{_describe(role, part)} raised this while filling {shapes}, from slot {block.start}")
            raise


def _check(block: Block, name: str) -> None:
    values = getattr(block, name)
    wrong = ~((values >= LOWEST[name]) & (values <= MAX_MAGNITUDE))
    if name != "capacity":
        wrong &= block.active
    if wrong.any():
        slot, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{name} is {values[slot, column]}{' (or was not filled)' if np.isnan(values[slot, column]) else ''} "
            f"for {'node' if name == 'capacity' else 'user'} {column} in slot {block.start + slot}; "
            f"it should be from {LOWEST[name]:g} to {MAX_MAGNITUDE:g}"
        )


def _describe(role: str, part: Part) -> str:
    code = getattr(inspect.unwrap(part.fill), "__code__", None)
    return f"{role} part {type(part).__name__}" + (f" in {code.co_filename}" if code else "")


@kernel
def _hold_positions(
    x: NDArray[np.float32], y: NDArray[np.float32], active: NDArray[np.bool_], last: NDArray[np.float32]
) -> None:
    """An inactive user keeps its last position."""
    for slot in range(len(x)):
        for k in range(x.shape[1]):
            if active[slot, k]:
                last[0, k], last[1, k] = x[slot, k], y[slot, k]
            else:
                x[slot, k], y[slot, k] = last[0, k], last[1, k]
