"""The settings `trace_columns` and `sites_columns`: which column plays which role."""

import re
from collections.abc import Mapping
from typing import Any

from mec_gym._errors import suggest
from mec_gym._spec.spec import Spec

TRACE_ROLES = ("id", "time", "end", "date", "x", "y", "lat", "lon", "point")
SITE_ROLES = ("id", "x", "y", "lat", "lon", "point", "capacity")
_OTHER_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "user": "id"}
_UNUSED = "_"


def columns_text(value: Any, roles: tuple[str, ...]) -> str:
    """Return `role=column,...` for a mapping, for such text, or for the roles listed in the order of the columns.

    The role `_` takes the list of the columns that are not to be used.
    """
    if isinstance(value, str):
        value = Spec.parse(f"columns:{value}").params if re.match(r"\s*\w+\s*=", value) else value.split(",")
    pairs: list[tuple[Any, Any]] = []
    if isinstance(value, list | tuple):
        pairs = [(role, k) for k, role in enumerate(value, 1) if str(role).strip() not in ("", _UNUSED, "-")]
        if pairs and (unused := sorted(set(range(1, len(value) + 1)) - {k for _, k in pairs})):
            pairs.append((_UNUSED, unused))
    elif isinstance(value, Mapping):
        pairs = list(value.items())
    if not pairs:
        raise ValueError("should list the columns, as id,time,_,lat,lon, or name them, as id=taxi,time=stamp")
    columns: dict[str, Any] = {}
    taken: list[str | int] = []
    for spelling, given in pairs:
        role = _OTHER_SPELLINGS.get(word := str(spelling).strip().lower(), word)
        if role not in (*roles, _UNUSED):
            raise ValueError(f"{role!r} is not a role (write _ for a column that is not used). {suggest(role, roles)}")
        own = list(given) if role == _UNUSED and isinstance(given, list | tuple) else [given]
        for column in own:
            if not (isinstance(column, str) or (type(column) is int and column >= 1)):
                raise ValueError(f"the column of {role!r} should be a name, or a number counted from 1")
            if role in columns or column in taken:
                raise ValueError(f"should give each role and each column once, unlike {role}={column}")
            taken.append(column)
        columns[role] = own if role == _UNUSED else given
    return str(Spec("", columns))[1:]


def parse_columns(text: str | None) -> dict[str, str | int]:
    """Return the name, or the number from 1, of each role's column."""
    return {role: column for role, column in _parsed(text).items() if role != _UNUSED}


def unused_columns(text: str | None) -> list[str | int]:
    """Return the names, or the numbers from 1, of the columns that may play no role."""
    return list(_parsed(text).get(_UNUSED, ()))


def _parsed(text: str | None) -> Mapping[str, Any]:
    return Spec.parse(f"columns:{text}").params if text else {}
