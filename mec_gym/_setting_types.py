"""The validated value types that settings and agent parameters are declared with."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from mec_gym._errors import InputError, suggest
from mec_gym._limits import MAX_MAGNITUDE, MAX_NODES, MAX_SIZE

_T = TypeVar("_T")
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number, not true or false")
    return value.item() if isinstance(value, np.generic) else value


def _sequence(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return value.tolist() if isinstance(value, np.ndarray) else value


def _one_or_more(value: Any) -> Any:
    value = _sequence(value)
    return value if isinstance(value, list | tuple | range) else (value,)


def _pair(value: Any) -> Any:
    value = tuple(_one_or_more(value))
    if len(value) not in (1, 2):
        raise ValueError("should be one number, or two as [low, high]")
    return value * 2 if len(value) == 1 else value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("should be [low, high], with low at most high")
    return pair


def _columns_rows(value: Any) -> Any:
    value = re.split(r"[xX,]", value) if isinstance(value, str) else _sequence(value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be (columns, rows), or text such as 9x7")
    return value


def _few_enough(grid: tuple[int, int]) -> tuple[int, int]:
    if grid[0] * grid[1] > MAX_NODES:
        raise ValueError(f"should have at most {MAX_NODES:,} cells")
    return grid


def _large_enough(value: float) -> float:
    if value < 1 / MAX_MAGNITUDE:
        raise ValueError(f"should be at least {1 / MAX_MAGNITUDE:g}")
    return value


Whole = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]
Carrier = Annotated[int, Field(ge=-1), BeforeValidator(_number)]
Size = Annotated[int, Field(ge=1, le=MAX_SIZE), BeforeValidator(_number)]
Real = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE, allow_inf_nan=False), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE, allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[
    float, Field(gt=0, le=MAX_MAGNITUDE, allow_inf_nan=False), BeforeValidator(_number), AfterValidator(_large_enough)
]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Grid = Annotated[tuple[Count, Count], BeforeValidator(_columns_rows), AfterValidator(_few_enough)]
Range = Annotated[tuple[_T, _T], BeforeValidator(_pair), AfterValidator(_ordered)]
PositiveRange = Range[Positive]
NonNegativeRange = Range[NonNegative]
Each = Annotated[tuple[_T, ...], Field(min_length=1), BeforeValidator(_one_or_more)]  # one value for all, or one each
Table = Annotated[tuple[tuple[NonNegative, ...], ...], BeforeValidator(_sequence)]


def explain(error: ValidationError, kind: str, known: Mapping[str, Any]) -> InputError:
    """Turn pydantic's report into one sentence for each wrong name or value. `kind` is, say, "setting"."""
    sentences: dict[str, str] = {}
    for fault in error.errors(include_url=False):
        name = str(fault["loc"][0]) if fault["loc"] else ""
        reason = _reason(fault)
        if fault["type"] == "extra_forbidden":
            sentence = f"unknown {kind} {name!r}. {suggest(name, known)}"
        elif name:
            sentence = f"{kind} {name!r}: {reason} (got {repr(fault['input'])[:80]})"
        else:
            sentence = reason
        sentences.setdefault(name, sentence)
    return InputError("; ".join(sentences.values()))


def checked(name: str, value: Any, kind: Any) -> Any:
    """Return the parameter `name` as a value of one of the types above, or raise `InputError`."""
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(f"parameter {name!r}: {_reason(error.errors()[0])} (got {value!r})") from None


def check_fields(frozen: Any, **kinds: Any) -> None:
    """Put `checked` values into the fields of a frozen dataclass."""
    for name, kind in kinds.items():
        object.__setattr__(frozen, name, checked(name, getattr(frozen, name), kind))


def _reason(fault: Mapping[str, Any]) -> str:
    return str(fault["msg"]).removeprefix("Value error, ").removeprefix("Input ")
