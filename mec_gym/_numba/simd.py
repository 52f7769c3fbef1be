"""Vectors in registers, for kernels whose rows are too short for the compiler to vectorise by itself.

`Lanes` are 64 unsigned 16-bit numbers, for the slot's pruning. A `Strip` is 32 float64 values, for the bound's shortest
paths; strips can be added and multiplied, with each other or with a float. Each function says in NumPy what it does,
which is what a debugger runs. It is followed by the same in LLVM, which becomes whatever the processor has. Arrays must
be C-contiguous, and no index is checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from mec_gym._numba.jit import source_digest

LANES, STRIP = 64, 32
TOP = 2**16 - 1  # sums of lanes stop here, and do not wrap
Lanes = NDArray[np.uint16]
Strip = NDArray[np.float64]

_CACHE_LINE = 64
_SOURCE = source_digest(__file__)
_SHORT, _WORD, _LONG = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_LANES, _WIDE, _STRIP = ir.VectorType(_SHORT, LANES), ir.VectorType(_WORD, LANES), ir.VectorType(ir.DoubleType(), STRIP)


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_lanes, _strip = _VectorType("Lanes"), _VectorType("Strip")
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES if kind == _lanes else _STRIP)
)


class _Array(NamedTuple):
    """An array as LLVM sees it."""

    data: Any
    element: Any
    width: Any  # the length of its last axis

    def address(self, builder: Any, count: int, index: Any, row: Any = None) -> Any:
        index = index if row is None else builder.add(builder.mul(row, self.width), index)
        return builder.bitcast(builder.gep(self.data, [index]), ir.VectorType(self.element, count).as_pointer())

    def read(self, builder: Any, count: int, index: Any, row: Any = None) -> Any:
        return builder.load(self.address(builder, count, index, row), align=1)


def _compiles(function: Any, result: Any, *takes: Any) -> Callable[[Any], Any]:
    """Register the LLVM form of `function` for some types, to which numbers are cast. It gets (builder, *values)."""

    def fits(given: Any, wanted: Any) -> bool:
        if wanted is types.Array:
            return isinstance(given, types.Array) and given.layout == "C"
        return isinstance(given, types.Number) if isinstance(wanted, types.Number) else given == wanted

    def typer(*given: Any) -> Any:
        cast = (kind if wanted is types.Array else wanted for kind, wanted in zip(given, takes, strict=True))
        return result(*cast) if all(map(fits, given, takes)) else None

    def unpacked(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.Array):
            return value
        array = context.make_array(kind)(context, builder, value)
        return _Array(array.data, context.get_data_type(kind.dtype), builder.extract_value(array.shape, kind.ndim - 1))

    def register(emit: Any) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            emitted = emit(
                builder, *(unpacked(context, builder, *pair) for pair in zip(call.args, values, strict=True))
            )
            return context.get_dummy_value() if result == types.none else emitted

        # numba reads the number of arguments from the typer's signature.
        by_count = {1: lambda a: typer(a), 2: lambda a, b: typer(a, b), 3: lambda a, b, c: typer(a, b, c)}
        type_callable(function)(lambda _: by_count.get(len(takes), lambda a, b, c, d: typer(a, b, c, d)))
        lower_builtin(function, *takes)(lower)
        if function.__module__ == __name__:  # so that `kernel` compiles its callers again when this file changes
            function.py_func, function.source_digest = function, _SOURCE
        return emit

    return register


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values, **options)


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    """Repeat a number to fill a vector; leave a vector as it is."""
    if value.type == vector:
        return value
    first = builder.insert_element(vector(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, vector.count)(None))


def _mask(flags: Any) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little", signed=len(flags) == LANES)


def _emit_mask(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), _LONG)


# For both kinds of vector.


def lowest(values: Lanes | Strip) -> Any:
    """The lowest value, where none is NaN."""
    return values.min()


@_compiles(lowest, types.uint16, _lanes)
@_compiles(lowest, types.float64, _strip)
def _lowest(builder: Any, values: Any) -> Any:
    if values.type == _LANES:
        return _call(builder, f"llvm.vector.reduce.umin.v{LANES}i16", _SHORT, values)
    return _call(builder, f"llvm.vector.reduce.fmin.v{STRIP}f64", ir.DoubleType(), values, fastmath=("nnan", "nsz"))


def at_most(values: Lanes | Strip, limit: Strip | float | np.uint16) -> int:
    """A mask with bit i set where value i is at most the limit."""
    return _mask(values <= limit)


@_compiles(at_most, types.int64, _lanes, types.uint16)
@_compiles(at_most, types.int64, _strip, types.float64)
@_compiles(at_most, types.int64, _strip, _strip)
def _at_most(builder: Any, values: Any, limit: Any) -> Any:
    compare = builder.icmp_unsigned if values.type == _LANES else builder.fcmp_ordered
    return _emit_mask(builder, compare("<=", values, _spread(builder, limit, values.type)))


def first_set(mask: int) -> int:
    """The index of the lowest set bit."""
    return (int(mask) & -int(mask)).bit_length() - 1


@_compiles(first_set, types.int64, types.int64)
def _first_set(builder: Any, mask: Any) -> Any:
    return builder.cttz(mask, cgutils.false_bit)


# For lanes.


def load(array: NDArray[Any], index: int | np.intp) -> Lanes:
    """Read from uint8 or uint16, as if the array were flat."""
    return array.ravel()[index : index + LANES].astype(np.uint16)


@_compiles(load, _lanes, types.Array, types.intp)
def _load(builder: Any, array: _Array, index: Any) -> Any:
    return builder.zext(array.read(builder, LANES, index), _LANES)


def add(first: Lanes, second: Lanes) -> Lanes:
    """The sums, or TOP where they would be more."""
    return first + np.minimum(second, TOP - first)


@_compiles(add, _lanes, _lanes, _lanes)
def _add(builder: Any, first: Any, second: Any) -> Any:
    return _call(builder, f"llvm.uadd.sat.v{LANES}i16", _LANES, first, second)


def times(factor: int, values: Lanes) -> Lanes:
    """factor x values, which the caller keeps within TOP."""
    return np.uint16(factor) * values


@_compiles(times, _lanes, types.uint16, _lanes)
def _times(builder: Any, factor: Any, values: Any) -> Any:
    return builder.mul(_spread(builder, factor, _LANES), values)


def share(factor: int, values: Lanes) -> Lanes:
    """factor x values / 2^16, rounded down."""
    return (factor * values.astype(np.int64) >> 16).astype(np.uint16)


@_compiles(share, _lanes, types.uint16, _lanes)
def _share(builder: Any, factor: Any, values: Any) -> Any:
    product = builder.mul(builder.zext(_spread(builder, factor, _LANES), _WIDE), builder.zext(values, _WIDE))
    return builder.trunc(builder.lshr(product, _WIDE([16] * LANES)), _LANES)


# For strips.


def load_strip(array: NDArray[Any], row: int, first: int) -> Strip:
    """Read from a row of float32 or float64."""
    return array[row, first : first + STRIP].astype(np.float64)


@_compiles(load_strip, _strip, types.Array, types.intp, types.intp)
def _load_strip(builder: Any, array: _Array, row: Any, first: Any) -> Any:
    return builder.fpext(array.read(builder, STRIP, first, row), _STRIP)


def store_strip(array: NDArray[np.float64], row: int, first: int, strip: Strip) -> None:
    """Write into a row of float64."""
    array[row, first : first + STRIP] = strip


@_compiles(store_strip, types.none, types.Array, types.intp, types.intp, _strip)
def _store_strip(builder: Any, array: _Array, row: Any, first: Any, strip: Any) -> None:
    builder.store(strip, array.address(builder, STRIP, first, row), align=1)


def lesser(first: Strip, second: Strip) -> Strip:
    """The lesser value at each place."""
    return np.minimum(first, second)


@_compiles(lesser, _strip, _strip, _strip)
def _lesser(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


@_compiles(operator.add, _strip, _strip, _strip)
@_compiles(operator.add, _strip, types.float64, _strip)
def _plus(builder: Any, first: Any, second: Any) -> Any:
    return builder.fadd(_spread(builder, first, _STRIP), second, flags=("contract",))


@_compiles(operator.mul, _strip, _strip, _strip)
@_compiles(operator.mul, _strip, types.float64, _strip)
def _product(builder: Any, first: Any, second: Any) -> Any:
    return builder.fmul(_spread(builder, first, _STRIP), second, flags=("contract",))


# Straight on arrays.


def negative(array: NDArray[Any], index: int) -> int:
    """A mask with bit i set where array[index + i] is below 0, for 64 floats."""
    return _mask(array[index : index + LANES] < 0)


@_compiles(negative, types.int64, types.Array, types.intp)
def _negative(builder: Any, array: _Array, index: Any) -> Any:
    values = array.read(builder, LANES, index)
    return _emit_mask(builder, builder.fcmp_ordered("<", values, values.type(None)))


def equal(first: NDArray[Any], second: NDArray[Any], index: int) -> int:
    """A mask with bit i set where first[index + i] is second[index + i], for 64 integers of one type."""
    return _mask(first[index : index + LANES] == second[index : index + LANES])


@_compiles(equal, types.int64, types.Array, types.Array, types.intp)
def _equal(builder: Any, first: _Array, second: _Array, index: Any) -> Any:
    return _emit_mask(
        builder, builder.icmp_unsigned("==", *(each.read(builder, LANES, index) for each in (first, second)))
    )


def prefetch(array: NDArray[Any], index: int) -> None:
    """Ask the processor to bring array.flat[index] into its cache, without waiting for it."""


@_compiles(prefetch, types.none, types.Array, types.intp)
def _prefetch(builder: Any, array: _Array, index: Any) -> None:
    address = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _WORD(0), _WORD(3), _WORD(1))  # read, keep, data
