"""Random numbers for kernels.

Number `counter` of stream `key` is a pure function of the two (the SplitMix64 generator). So a draw does not depend
on the order in which users, cities or threads are served, and a loop of draws vectorises.
"""

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel


def new_key(rng: np.random.Generator) -> int:
    """Draw the key of a stream."""
    return int(rng.bit_generator.random_raw()) >> 1


@kernel(forceinline=True)
def bits(key: int, counter: int) -> np.uint64:
    """64 random bits."""
    z = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel(forceinline=True)
def uniform(key: int, counter: int) -> float:
    """A number in [0, 1)."""
    return float(np.int64(bits(key, counter) >> np.uint64(11))) * 2.0**-53


@kernel(forceinline=True)
def below(key: int, counter: int, count: int) -> int:
    """A whole number in [0, count)."""
    return int(uniform(key, counter) * count)


@kernel
def fill_uniform(out: NDArray[np.float32], low: float, high: float, key: int, first: int) -> None:
    """Fill a one-dimensional array from U[low, high], using the stream from number `first` on."""
    start, top, step = np.float32(low), np.float32(high), np.float32((high - low) * 2.0**-24)
    for k in range(len(out)):
        out[k] = min(start + step * np.float32(np.int32(bits(key, first + k) >> np.uint64(40))), top)


@kernel
def shuffle(items: NDArray[np.int64], key: int) -> None:
    """Fisher-Yates, in place, using the first len(items) numbers of the stream."""
    for last in range(len(items) - 1, 0, -1):
        other = below(key, last, last + 1)
        items[last], items[other] = items[other], items[last]
