"""Calls a scenario's terms, and checks what they return."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._model.state import Observation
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
    return f"term {getattr(term, '__name__', type(term).__name__)}" + (f" in {code.co_filename}" if code else "")
