"""Strips: 32 float64 values that a kernel keeps in vector registers.

A loop over a few dozen nodes is too short for numba's own vectoriser, which makes the shortest paths several times
slower. Each function here says in NumPy what it does, and is followed by the same in LLVM, which maps it to whatever
vector instructions the processor has. Strips can also be added and multiplied, with each other or with a float.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from mec_gym._numba.jit import source_digest

STRIP = 32
Strip = NDArray[np.float64]

_VECTOR = ir.VectorType(ir.DoubleType(), STRIP)
_INDEXES = ir.VectorType(ir.IntType(32), STRIP)
_SOURCE = source_digest(__file__)


class _StripType(types.Type):  # type: ignore[misc]
    pass


_strip = _StripType("strip")
register_model(_StripType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _compiles(function: Any, result: Any, *takes: Any) -> Callable[[Callable[..., Any]], None]:
    """Register the LLVM form of `function`. It is called with numba's context, the builder, the types and values."""

    def typer(*given: Any) -> Any:
        return result if all(map(isinstance, given, takes)) else None

    def register(emit: Callable[..., Any]) -> None:
        by_count = {1: lambda a: typer(a), 2: lambda a, b: typer(a, b), 3: lambda a, b, c: typer(a, b, c)}
        type_callable(function)(lambda _: by_count.get(len(takes), lambda a, b, c, d: typer(a, b, c, d)))
        lower_builtin(function, *takes)(
            lambda context, builder, call, values: emit(context, builder, call.args, values)
        )
        if function.__module__ == __name__:  # so that `kernel` compiles its callers again when this file changes
            function.py_func, function.source_digest = function, _SOURCE

    return register


def load(array: NDArray[Any], row: int, first: int) -> Strip:
    """Read from a row of a C-contiguous float array."""
    return array[row, first : first + STRIP].astype(np.float64)


@_compiles(load, _strip, types.Array, types.Integer, types.Integer)
def _load(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    read = builder.load(_address(context, builder, kinds, values), align=4)
    return read if kinds[0].dtype == types.float64 else builder.fpext(read, _VECTOR)


def store(array: NDArray[np.float64], row: int, first: int, strip: Strip) -> None:
    """Write into a row of a C-contiguous float64 array."""
    array[row, first : first + STRIP] = strip


@_compiles(store, types.none, types.Array, types.Integer, types.Integer, _StripType)
def _store(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    builder.store(values[3], _address(context, builder, kinds, values), align=4)
    return context.get_dummy_value()


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = [context.cast(builder, values[axis], kinds[axis], types.intp) for axis in (1, 2)]
    element = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(element, ir.VectorType(context.get_data_type(kinds[0].dtype), STRIP).as_pointer())


def lesser(a: Strip, b: Strip) -> Strip:
    """The lesser value at each place."""
    return np.minimum(a, b)


@_compiles(lesser, _strip, _StripType, _StripType)
def _lesser(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", *values), *values)


def least(strip: Strip) -> float:
    """The least value of a strip that holds no NaN."""
    return float(strip.min())


@_compiles(least, types.float64, _StripType)
def _least(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    kind = ir.FunctionType(ir.DoubleType(), [_VECTOR])
    reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fmin.v{STRIP}f64")
    return builder.call(reduce, values, fastmath=("nnan", "nsz"))


def at_most(strip: Strip, limit: Strip | float) -> int:
    """A bit for each place, set where the strip is at most the limit."""
    return sum(1 << int(place) for place in np.flatnonzero(strip <= limit))


@_compiles(at_most, types.int64, _StripType, types.Type)
def _at_most(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    bits = builder.fcmp_ordered("<=", *_vectors(context, builder, kinds, values))
    return builder.zext(builder.bitcast(bits, ir.IntType(STRIP)), ir.IntType(64))


def first_place(bits: int) -> int:
    """The lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


@_compiles(first_place, types.int64, types.Integer)
def _first_place(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.false_bit)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The arguments as vectors, a number being repeated."""

    def repeated(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, types.float64)
        one = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, _INDEXES(None))

    return [value if kind == _strip else repeated(value, kind) for kind, value in zip(kinds, values, strict=True)]


def _arithmetic(instruction: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(context, builder, kinds, values), flags=("contract",))

    return emit


for _left in (_StripType, types.Float):
    _compiles(operator.add, _strip, _left, _StripType)(_arithmetic("fadd"))
    _compiles(operator.mul, _strip, _left, _StripType)(_arithmetic("fmul"))
