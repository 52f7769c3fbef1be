"""Calls a scenario's terms and state variables, and checks what they return."""

import copy
import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.state import FIELDS, Observation
from mec_gym._numba.jit import kernel, pinned
from mec_gym._spec.annotations import signature_of
from mec_gym._spec.spec import Spec, as_spec, construct

Term = Callable[[Any, Observation, NDArray[np.int64]], ArrayLike]  # its first argument is the `Network`

_BLOCK_VALUES = 2**18
_LEAST_BLOCK = 16


def as_term(value: Any) -> Any:
    """Check a term as a setting gives it: a callable, or the spec of one."""
    value = as_spec(value)
    if not (isinstance(value, Spec) or callable(value)):
        raise ValueError("should be a term: a callable term(network, obs, nodes), or file.py:Name")
    return value


def build_term(given: Any) -> Term:
    """Return the callable that `as_term` stands for. A class is built, and a function gets a spec's arguments."""
    found, params = (given.load(), given.params) if isinstance(given, Spec) else (given, {})
    if inspect.isclass(found):
        found, params = construct(found, found.__name__, (), params), {}
    term: Term = partial(found, **params) if params else found
    try:
        signature_of(term).bind("network", "obs", "nodes")
    except TypeError as error:
        raise InputError(f"{describe_term(term)} cannot be called as term(network, obs, nodes): {error}") from None
    return term


def block_width(users: int) -> int:
    """The most nodes for each user that a term is asked for in one call."""
    return max(_BLOCK_VALUES // users, _LEAST_BLOCK)


def sum_of_terms(
    terms: Sequence[Term], network: Any, obs: Observation, nodes: NDArray[np.int64], factors: Sequence[float] = ()
) -> NDArray[np.float64]:
    """Return a new array: for each user on each of its `nodes`, the sum of the terms, times `factors` if given."""
    total, width = np.zeros(nodes.shape), block_width(len(nodes))
    if nodes.shape[1] > width:
        for first in range(0, nodes.shape[1], width):
            total[:, first : first + width] = sum_of_terms(
                terms, network, obs, nodes[:, first : first + width], factors
            )
        return total
    nodes = nodes.view()
    nodes.setflags(write=False)
    for index, term in enumerate(terms):
        values = _call(term, network, obs, nodes)
        if not _add_valid(total, values, factors[index] if factors else 1.0):
            _refuse_invalid(term, obs, nodes, values)
    return total


def _call(term: Term, network: Any, obs: Observation, nodes: NDArray[np.int64]) -> NDArray[np.float64]:
    try:
        values = np.asarray(term(network, obs, nodes), np.float64, order="C")
    except InputError as error:
        raise InputError(f"{describe_term(term)}: {error}") from None
    except Exception as error:
        error.add_note(f"{describe_term(term)} raised this, for nodes of shape {nodes.shape}")
        raise
    if values.shape != nodes.shape:
        raise InputError(f"{describe_term(term)} gave shape {values.shape}, but nodes has shape {nodes.shape}")
    return values


@pinned
@kernel(_nrt=False)
def _add_valid(total: NDArray[np.float64], values: NDArray[np.float64], factor: float) -> bool:
    """Add factor x those values that are finite and 0 or more, and return whether all are."""
    sums, added, all_valid = total.flat, values.flat, True
    for index in range(total.size):
        valid = (added[index] >= 0) & (added[index] < np.inf)
        sums[index] += factor * added[index] if valid else 0.0
        all_valid &= bool(valid)
    return all_valid


def _refuse_invalid(term: Term, obs: Observation, nodes: NDArray[np.int64], values: NDArray[np.float64]) -> None:
    """What a term gives for an absent user does not matter."""
    invalid = ~((values >= 0) & (values < np.inf)) & (np.asarray(obs["active"])[:, None] != 0)
    for user, column in np.argwhere(invalid)[:1]:
        raise InputError(
            f"{describe_term(term)} gave {values[user, column]} for user {user} on node {nodes[user, column]}; "
            "a term should be finite, and 0 or more"
        )


def describe_term(term: Any) -> str:
    """Name a term, with its file."""
    term = getattr(term, "func", term)
    function = term if inspect.isroutine(term) else type(term).__call__
    code = getattr(inspect.unwrap(function), "__code__", None)
    owner = f"{type(term.__self__).__name__}." if inspect.ismethod(term) else ""
    name = owner + getattr(term, "__name__", type(term).__name__)
    return f"term {name}" + (f" in {code.co_filename}" if code else "")


def refuse_own_state(term: Term, network: Any, obs: Observation) -> None:
    """Refuse a term that remembers its calls: the environments of a batch would share that memory.

    A copy of it is shown some slots with every service on one node, and then an earlier slot again.
    """
    twin, nodes, answers = copy.deepcopy(term), np.zeros((network.users, 1), np.int64), []
    for slot in (0, 1, 2, 3, 1):
        crowded = {"slot": np.array([min(slot, network.slots - 1)]), "placement": nodes[:, 0].copy()}
        answers.append(_call(twin, network, {**obs, **crowded}, nodes).copy())
    if not np.array_equal(answers[1], answers[-1], equal_nan=True):
        raise InputError(
            f"{describe_term(term)} gave two answers to one observation, so in a batch it would mix up the "
            "environments. Keep what it remembers in the setting 'state_variables'"
        )


def build_state_variable(given: Any) -> Any:
    """Return the object that an entry of `state_variables` stands for."""
    built = given.build() if isinstance(given, Spec) else given
    variable = construct(built, built.__name__, (), {}) if inspect.isclass(built) else copy.deepcopy(built)
    lacks = [f"{name}()" for name in ("start", "update") if not callable(getattr(variable, name, None))]
    if lacks or not isinstance(getattr(variable, "key", None), str):
        raise InputError(
            f"state variable {type(variable).__name__} has no {(lacks or ['key'])[0]}; it needs a key, which is text, "
            "start(network) and update(network, obs, action)"
        )
    return variable


def first_values(network: Any) -> dict[str, NDArray[np.float64]]:
    """Return each state variable's value at a reset, by its key."""
    values: dict[str, NDArray[np.float64]] = {}
    for variable in network.state_variables:
        if variable.key in values or variable.key in FIELDS:
            raise InputError(f"state variable {type(variable).__name__}: the key {variable.key!r} is taken")
        values[variable.key] = _checked_value(variable, "start", variable.start(network), None)
    return values


def next_values(network: Any, obs: Observation, action: NDArray[np.int64]) -> dict[str, NDArray[np.float64]]:
    """Return each state variable's value after `action` has been played in the slot of `obs`."""
    return {
        each.key: _checked_value(each, "update", each.update(network, dict(obs), action), obs[each.key].shape)
        for each in network.state_variables
    }


def _checked_value(variable: Any, method: str, given: Any, shape: tuple[int, ...] | None) -> NDArray[np.float64]:
    try:
        value = np.array(given, np.float64)
    except (TypeError, ValueError):
        value = np.zeros(())
    if value.ndim != 1 or not value.size:
        fault = f"should return a one-dimensional array of numbers, not {given!r:.60}"
    elif shape and value.shape != shape:
        fault = f"returned {len(value)} numbers, but start() returned {shape[0]}"
    elif not np.isfinite(value).all():
        index = np.isfinite(value).argmin()
        fault = f"returned {value[index]} at index {index}; a state variable should be finite"
    else:
        return value
    raise InputError(f"state variable {variable.key!r}: {type(variable).__name__}.{method}() {fault}")
