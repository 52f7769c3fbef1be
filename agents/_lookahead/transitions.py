"""How often each movement state has led to each other, kept sparsely."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel
from mec_gym.agents._lookahead.states import ABSENT

# A pair is one number, (state << BITS) + next state, so that sorting brings a state's successors together.
BITS = 28
GONE = (1 << BITS) - 1  # the next state of a user who has left


class SparseCounts(NamedTuple):
    """The arrays of `Transitions`, for kernels."""

    first: NDArray[np.uint32]
    pairs: NDArray[np.int64]
    counts: NDArray[np.float32]


class Transitions:
    """Counts of (state at one resolution, planning state a slot later).

    Attributes:
        pairs: The pairs seen, in order.
        counts: How often each was seen. Both arrays are replaced and never written to, so they can be shared.
        first: By state, and one more: where its pairs begin.
    """

    def __init__(
        self, states: int, pairs: NDArray[np.int64] | None = None, counts: NDArray[np.float32] | None = None
    ) -> None:
        self.pairs = np.empty(0, dtype=np.int64) if pairs is None else pairs
        self.counts = np.empty(0, dtype=np.float32) if counts is None else counts
        self.first = np.empty(states + 1, dtype=np.uint32)
        _index(self.pairs, self.first)

    def add(self, before: NDArray[np.int64], after: NDArray[np.int64]) -> None:
        """Count the steps from `before` to `after`, which have the same shape."""
        new = ((before << BITS) + (after & GONE))[before != ABSENT]
        self.pairs, self.counts = _merge(self.pairs, self.counts, np.sort(new))
        _index(self.pairs, self.first)


@kernel
def _index(pairs: NDArray[np.int64], first: NDArray[np.uint32]) -> None:
    first[:] = 0
    for edge in range(len(pairs)):
        first[np.uintp((pairs[edge] >> BITS) + 1)] = edge + 1
    end = first[0]
    for state in range(len(first)):
        first[state] = end = max(end, first[state])


@kernel
def _merge(
    pairs: NDArray[np.int64], counts: NDArray[np.float32], new: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    merged = np.empty(len(pairs) + len(new), dtype=np.int64)
    totals = np.empty(len(merged), dtype=np.float32)
    old = size = 0
    for pair in new:
        while old < len(pairs) and pairs[old] <= pair:
            merged[size], totals[size] = pairs[old], counts[old]
            old, size = old + 1, size + 1
        if size and merged[size - 1] == pair:
            totals[size - 1] += 1
        else:
            merged[size], totals[size] = pair, 1
            size += 1
    for rest in range(old, len(pairs)):
        merged[size], totals[size] = pairs[rest], counts[rest]
        size += 1
    return merged[:size], totals[:size]
