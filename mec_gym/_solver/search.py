"""The three operations that Algorithms 2 and 3 are written in. Each has a plain form and a pruned one.

A search has `users`, the active ones in the order of their turns; `action`, the placement so far; and `scored`.
"""

from collections.abc import Callable
from typing import Any

from mec_gym._numba.jit import by_type, kernel, pinned
from mec_gym._solver import exact
from mec_gym._solver.exact import ExactSearch
from mec_gym._solver.pruning import search as pruning
from mec_gym._solver.pruning.search import PrunedProblem, PrunedSearch

Problem = ExactSearch | PrunedProblem
Search = ExactSearch | PrunedSearch


@kernel(forceinline=True)
def _as_it_is(search: ExactSearch) -> ExactSearch:
    return search


begin: Callable[[Problem], Search] = by_type({ExactSearch: _as_it_is, PrunedProblem: pruning.begin})
"""begin(problem): return the search, which changes the problem's `action` as it goes."""

score_nodes: Callable[[Search, int, float], int] = by_type(
    {ExactSearch: exact.score_every_node, PrunedSearch: pruning.score_nodes}
)
"""score_nodes(search, k, window): fill `search.scored` for the user of turn k, and return the number of entries.

Entry 0 is the user's present node. The others include every node within `window` seconds of its least cost.
"""

move: Callable[[Search, int, int], None] = by_type({ExactSearch: exact.move_to_scored, PrunedSearch: pruning.move})
"""move(search, k, entry): move that user's service to the node of an entry of `search.scored`."""


def run(algorithm: Callable[..., Any], problem: Problem, *arguments: Any) -> Any:
    """Call a kernel on a problem. Each kind of problem has compiled code of its own."""
    kind = algorithm, type(problem), type(getattr(problem, "exact", None))
    if kind not in _compiled:
        _compiled[kind] = pinned(algorithm)
    return _compiled[kind](problem, *arguments)


_compiled: dict[Any, Callable[..., Any]] = {}
