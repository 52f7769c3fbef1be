"""Signatures and pickles of a researcher's code, whose annotations may name what only a type checker imports.

From Python 3.14 on, annotations are evaluated when something reads them, as `inspect` and cloudpickle do.
"""

import ast
import inspect
import itertools
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import cloudpickle

_AS_TEXT: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    from annotationlib import Format

    _AS_TEXT["annotation_format"] = Format.STRING


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """Return a signature without evaluating its annotations."""
    return inspect.signature(function, **_AS_TEXT)


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Turns annotations that cannot be evaluated into text, as `from __future__ import annotations` would."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is itertools.count:  # Python 3.14 cannot pickle one, so all episodes would share it
            return itertools.count, ast.literal_eval(repr(thing)[len("count(") : -1] + ",")
        if sys.version_info >= (3, 14) and isinstance(thing, FunctionType):
            try:
                thing.__annotations__  # noqa: B018
            except NameError:
                thing.__annotations__ = inspect.get_annotations(thing, format=Format.STRING)
        return super().reducer_override(thing)
