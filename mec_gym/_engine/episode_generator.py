"""The feed of one city: it runs the parts and the draws, a block of slots at a time. It never sees an action."""

import inspect
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._engine.resolved_scenario import ResolvedScenario
from mec_gym._errors import InputError
from mec_gym._limits import MAX_MAGNITUDE
from mec_gym._model.network import read_only
from mec_gym._numba.jit import kernel
from mec_gym._numba.random import fill_uniform, new_key
from mec_gym.parts import Block, Part
from mec_gym.parts._trace_movement import TraceMovement

DRAWN = ("demand", "delay_factor", "cost_factor", "x", "y")  # the order of `Rows.drawn`
ROLES = {"movement": ("x", "y"), "demand": ("demand",), "capacity": ("capacity",)}
LOWEST = {"x": -MAX_MAGNITUDE, "y": -MAX_MAGNITUDE, "demand": 0.0, "capacity": 1 / MAX_MAGNITUDE}


class Rows(NamedTuple):
    """Where a feed writes: a row for each slot."""

    drawn: NDArray[np.float32]  # (len(DRAWN), slots, users)
    cell: NDArray[np.int32]
    active: NDArray[np.bool_]
    capacity: NDArray[np.float32]


class EpisodeGenerator:
    """One city's parts and random streams."""

    def __init__(self, world: ResolvedScenario) -> None:
        self._world = world
        self._parts = {role: part for role in ROLES if (part := world.new_part(role)) is not None}
        self._custom = {role for role in ROLES if world.is_custom(role)}
        self._has_absences = "movement" in self._custom or (world.trace is not None and not world.trace.active.all())

    def reset(self, rng: np.random.Generator, first: int) -> None:
        """Begin an episode, at slot `first` of the trace."""
        network = self._world.network
        # A key for every role, filled or not, so that replacing one part leaves the others' numbers as they were.
        *keys, self._delay_key, self._cost_key = (new_key(rng) for _ in range(len(ROLES) + 2))
        for role, key in zip(ROLES, keys, strict=True):
            if role in self._parts:
                self._parts[role].reset(network, np.random.default_rng(key))
        if isinstance(movement := self._parts["movement"], TraceMovement):
            movement.first = first
        # Until it appears a user stands in the middle: its first real position would tell of the future.
        middle = np.reshape(network.area, (2, 2)).mean(axis=0)
        self._last = np.repeat(middle.astype(np.float32)[:, None], network.users, axis=1)

    def fill(self, start: int, rows: Rows) -> None:
        """Write the slots from `start` on. Constant capacity is left as it stands."""
        scenario, network = self._world.scenario, self._world.network
        demand, delay_factor, cost_factor, x, y = rows.drawn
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
        fill_uniform(delay_factor.ravel(), *scenario.delay_factor, self._delay_key, start * network.users)
        fill_uniform(cost_factor.ravel(), *scenario.cost_factor, self._cost_key, start * network.users)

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
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{name} is {values[row, column]}{' (or was not filled)' if np.isnan(values[row, column]) else ''} "
            f"for {'node' if name == 'capacity' else 'user'} {column} in slot {block.start + row}; "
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
    for row in range(len(x)):
        for k in range(x.shape[1]):
            if active[row, k]:
                last[0, k], last[1, k] = x[row, k], y[row, k]
            else:
                x[row, k], y[row, k] = last[0, k], last[1, k]
