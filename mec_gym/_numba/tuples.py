"""Named tuples of arrays in kernels, handled whole, so that no kernel has to list their fields."""

import operator
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.extending import NativeValue, lower_builtin, models, register_model, type_callable, typeof_impl, unbox

from mec_gym._numba.jit import _type_names, source_digest

_Arrays = TypeVar("_Arrays")
_SOURCE = source_digest(__file__)
_MOST_BYTES = 2**14  # an array takes under 100


def row(arrays: _Arrays, index: Any) -> _Arrays:
    """Return the same named tuple, with `array[index]` for each array in it, however deep."""
    whole: Any = arrays
    return whole._make(row(field, index) for field in whole) if isinstance(whole, tuple) else whole[index]  # type: ignore[attr-defined,no-any-return]


vars(row).update(py_func=row, source_digest=_SOURCE)  # its callers are compiled again after an edit


def _row_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return kind.copy(ndim=kind.ndim - 1)
    return types.BaseTuple.from_types([_row_type(field) for field in kind], kind.instance_class)


type_callable(row)(lambda _: lambda arrays, index: _row_type(arrays)(arrays, types.intp))


@lower_builtin(row, types.BaseNamedTuple, types.intp)  # type: ignore[untyped-decorator]
def _compiled_row(context: Any, builder: Any, call: Any, values: Any) -> Any:
    def taken(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            getitem = context.get_function(operator.getitem, _row_type(kind)(kind, types.intp))
            return getitem(builder, (value, values[1]))
        fields = [taken(field, builder.extract_value(value, index)) for index, field in enumerate(kind)]
        return context.make_tuple(builder, _row_type(kind), fields)

    return taken(call.args[0], values[0])


class Bound(tuple[Any, ...]):
    """Arguments that numba unpacks only in their first call. Unpacking a step's arrays takes as long as the step.

    The kernel gets a plain tuple, and must have `_nrt=False`: this object keeps the arrays alive.
    """

    def __init__(self, arguments: Iterable[Any]) -> None:
        self._unpacked = np.zeros(_MOST_BYTES, np.uint8)
        self.address = self._unpacked.ctypes.data


class _BoundType(types.Tuple):  # type: ignore[misc]
    def __new__(cls, *_: Any) -> Any:
        return object.__new__(cls)

    def __init__(self, fields: Any) -> None:
        super().__init__(fields)
        self.name += _SOURCE + repr(_type_names(fields))  # so that the cache can tell an edit


register_model(_BoundType)(models.TupleModel)
typeof_impl.register(Bound)(lambda value, _: _BoundType(tuple(map(typeof, value))))


@unbox(_BoundType)  # type: ignore[untyped-decorator]
def _unpack_once(kind: Any, bound: Any, c: Any) -> Any:
    layout = ir.LiteralStructType([cgutils.int8_t, c.context.get_value_type(kind)])
    assert c.context.get_abi_sizeof(layout) <= _MOST_BYTES
    address = c.pyapi.object_getattr_string(bound, "address")
    memory = c.builder.bitcast(c.pyapi.long_as_voidptr(address), layout.as_pointer())
    c.pyapi.decref(address)
    is_unpacked, arguments = (cgutils.gep_inbounds(c.builder, memory, 0, index) for index in range(2))
    with cgutils.if_zero(c.builder, c.builder.load(is_unpacked)):
        c.builder.store(c.unbox(types.Tuple(kind.types), bound).value, arguments)
        c.builder.store(cgutils.int8_t(1), is_unpacked)
    return NativeValue(c.builder.load(arguments))
