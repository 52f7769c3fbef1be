"""64 numbers at a time, for kernels whose rows are too short for the compiler to vectorise by itself.

A `Lanes` value holds unsigned 16-bit numbers, and exists only inside a kernel. It is an LLVM vector, which becomes
whatever the processor has.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from mec_gym._numba.jit import COMPILING, source_digest

LANES = 64
TOP = 2**16 - 1  # sums stop here, and do not wrap
Lanes = Any
_CACHE_LINE = 64
_SHORT, _WORD, _LONG = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_VECTOR, _WIDE = ir.VectorType(_SHORT, LANES), ir.VectorType(_WORD, LANES)


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


class _Row(NamedTuple):
    data: Any
    element: Any


def _operation(result: Any, *arguments: Any) -> Callable[[Any], Callable[..., Any]]:
    """Make a function of (builder, *LLVM values) callable in kernels. The argument type None is a contiguous array."""

    def define(emit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = [
                _Row(context.make_array(kind)(context, builder, value).data, context.get_data_type(kind.dtype))
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *pointers)

        def typed(*given: Any) -> Any:
            rows = [kind for kind, wanted in zip(given, arguments, strict=True) if wanted is None]
            if any(row.layout != "C" for row in rows):
                return None
            return result(*(wanted or kind for kind, wanted in zip(given, arguments, strict=True))), generate

        # numba reads the number of arguments from the signature.
        forms = (lambda _, a: typed(a)), (lambda _, a, b: typed(a, b)), (lambda _, a, b, c: typed(a, b, c))
        operation = intrinsic(forms[len(arguments) - 1])
        operation.source_digest = source_digest(__file__)
        return operation

    return define


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _WORD(0))
    return builder.shuffle_vector(first, first, _WIDE([0] * LANES))


def _read(builder: Any, row: _Row, index: Any) -> Any:
    address = builder.bitcast(builder.gep(row.data, [index]), ir.VectorType(row.element, LANES).as_pointer())
    return builder.load(address, align=1)


@_operation(_lanes, None, types.intp)
def load(builder: Any, row: Any, index: Any) -> Any:
    """array.flat[index : index + 64], unchecked, from uint8 or uint16."""
    values = _read(builder, row, index)
    return values if row.element == _SHORT else builder.zext(values, _VECTOR)


@_operation(_lanes, _lanes, _lanes)
def add(builder: Any, first: Any, second: Any) -> Any:
    """The sums, or TOP where they would be more."""
    return _call(builder, "llvm.uadd.sat.v64i16", _VECTOR, first, second)


@_operation(_lanes, types.uint16, _lanes)
def times(builder: Any, factor: Any, values: Any) -> Any:
    """factor x values, which the caller keeps within TOP."""
    return builder.mul(_spread(builder, factor), values)


@_operation(_lanes, types.uint16, _lanes)
def share(builder: Any, factor: Any, values: Any) -> Any:
    """factor x values / 2^16, rounded down."""
    product = builder.mul(builder.zext(_spread(builder, factor), _WIDE), builder.zext(values, _WIDE))
    return builder.trunc(builder.lshr(product, _WIDE([16] * LANES)), _VECTOR)


@_operation(types.uint16, _lanes)
def lowest(builder: Any, values: Any) -> Any:
    """The lowest lane."""
    return _call(builder, "llvm.vector.reduce.umin.v64i16", _SHORT, values)


@_operation(types.int64, _lanes, types.uint16)
def at_most(builder: Any, values: Any, limit: Any) -> Any:
    """A mask with bit i set where lane i is at most `limit`."""
    return builder.bitcast(builder.icmp_unsigned("<=", values, _spread(builder, limit)), _LONG)


@_operation(types.int64, None, types.intp)
def negative(builder: Any, row: Any, index: Any) -> Any:
    """A mask with bit i set where row[index + i] is below 0, unchecked, for floats."""
    values = _read(builder, row, index)
    return builder.bitcast(builder.fcmp_ordered("<", values, values.type(None)), _LONG)


@_operation(types.int64, None, None, types.intp)
def equal(builder: Any, first: Any, second: Any, index: Any) -> Any:
    """A mask with bit i set where first[index + i] is second[index + i], unchecked, for integers of one type."""
    rows = (_read(builder, row, index) for row in (first, second))
    return builder.bitcast(builder.icmp_unsigned("==", *rows), _LONG)


@_operation(types.int64, types.int64)
def first_set(builder: Any, mask: Any) -> Any:
    """The index of the lowest set bit."""
    return builder.cttz(mask, ir.IntType(1)(0))


@_operation(types.none, None, types.intp)
def prefetch(builder: Any, row: Any, index: Any) -> Any:
    """Ask the processor to bring array.flat[index] into its cache, without waiting for it."""
    address = builder.bitcast(builder.gep(row.data, [index]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _WORD(0), _WORD(3), _WORD(1))  # read, keep, data
    return cgutils.voidptr_t(None)


if not COMPILING:  # what movement and the step need, in plain Python for a debugger

    def _mask(flags: Any) -> int:
        return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little", signed=True)

    def negative(row: Any, index: Any) -> Any:
        return _mask(row[index : index + LANES] < 0)

    def equal(first: Any, second: Any, index: Any) -> Any:
        return _mask(first[index : index + LANES] == second[index : index + LANES])

    def first_set(mask: Any) -> Any:
        return (int(mask) & -int(mask)).bit_length() - 1

    def prefetch(row: Any, index: Any) -> Any:
        pass
