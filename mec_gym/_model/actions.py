"""Checks on the node indexes that callers pass in. Kernels index without bounds checks, so nothing may skip these."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mec_gym._errors import InputError
from mec_gym._limits import MAX_NODES
from mec_gym._numba.jit import kernel

# Under a wrapper that changes the action, a built-in agent gives node n as NODE_CODE + n, which no wrapper's own action
# can be mistaken for. Whatever takes nodes reads that form too.
NODE_CODE = 1_000_000
_INT64 = np.dtype(np.int64)


def is_coded(values: Any) -> bool:
    """Whether every value is a node in the form NODE_CODE + n."""
    try:
        array = np.asarray(values)
        return bool(array.item(0) >= NODE_CODE and array.min() >= NODE_CODE and array.max() < NODE_CODE + MAX_NODES)
    except (ValueError, TypeError, IndexError):
        return False


def whole_numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    """Return `values` as an array of an integer type, and coded nodes as plain ones."""
    if type(values) is np.ndarray and values.dtype is _INT64 and values.size and values.item(0) < NODE_CODE:
        return values  # the usual case, which a step should not wait for
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} should be an array of node indexes: {error}") from None
    if is_coded(array):
        array = array - NODE_CODE
    if array.dtype.kind in "iu":
        return array
    if array.dtype.kind != "f":
        raise InputError(f"{name} should hold whole numbers, not values of type {array.dtype}")
    whole = (array == np.floor(array)) & (np.abs(array) < 2**31)
    if not whole.all():
        raise InputError(f"{name} should hold whole numbers that are node indexes, but holds {array[~whole].flat[0]}")
    return array.astype(np.int64)


def node_indexes(values: ArrayLike, nodes: int, name: str, shape: tuple[int, ...] | None = None) -> NDArray[np.int64]:
    """Return a checked, contiguous int64 copy of `values`."""
    array = np.array(whole_numbers(values, name), dtype=np.int64, order="C")
    if shape is not None and array.shape != shape:
        raise wrong_shape(array, shape, name)
    if not in_range(array.reshape(-1), nodes):
        raise out_of_range(array, nodes, name)
    return array


def wrong_shape(array: NDArray[Any], shape: tuple[int, ...], name: str) -> InputError:
    return InputError(f"{name} should have shape {shape}, but has shape {array.shape}")


def out_of_range(array: NDArray[np.int64], nodes: int, name: str) -> InputError:
    where = np.argwhere((array < 0) | (array >= nodes))[0].tolist()
    return InputError(f"{name}{where} is {array[tuple(where)]}, but the nodes are 0 to {nodes - 1}")


@kernel(_nrt=False)
def in_range(indexes: NDArray[np.int64], nodes: int) -> bool:
    """Whether each index is a node. Read as unsigned, a negative one is huge."""
    largest = np.uint64(0)
    for k in range(len(indexes)):
        largest = max(largest, np.uint64(indexes[k]))
    return bool(largest < np.uint64(nodes))
