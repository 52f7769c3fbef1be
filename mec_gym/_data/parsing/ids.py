"""The ids of users and sites: as text, in one spelling, and in order."""

import re
import unicodedata
from decimal import Decimal

from mec_gym._data.parsing.reading import Column

_PERSONS = {"person", "DEFAULT_PEDTYPE"}
_WHOLE = re.compile(r"-?\d+[.,]00?|\d(?:[.,]\d{1,20})?E\+[0-2]\d")
_FRACTION = re.compile(r"-?\d+[.,]\d+")


def id_texts(column: Column) -> list[str]:
    """Return ids as text: 7 and 7.0 are both "7", and NaN is no id."""
    if isinstance(column, list):
        return [text.strip() for text in column]
    if column.dtype.kind == "f":
        return ["" if value != value else repr(value).removesuffix(".0") for value in column.tolist()]
    return [str(value) for value in column.tolist()]


def respelled(ids: list[str]) -> list[str]:
    """Undo what saving and pasting do to an id: other blanks, accents set apart, and 7 written as 7.0 or 7E+00.

    Beside ids such as 7.1, which SUMO gives to the vehicles of a flow, 7.0 is not 7.
    """
    ids = [" ".join(unicodedata.normalize("NFKC", text).replace("\0", "").split()) for text in ids]
    if any(_FRACTION.fullmatch(text) and not _WHOLE.fullmatch(text) for text in ids):
        return ids
    return [_as_whole(text) if _WHOLE.fullmatch(text) else text for text in ids]


def _as_whole(text: str) -> str:
    number = Decimal(text.replace(",", "."))
    return str(int(number)) if number == int(number) else text


def is_rounded(text: str) -> bool:
    """Tell whether an id is a long number that a spreadsheet has cut short, such as 8.61234E+14."""
    match = re.fullmatch(r"\d[.,]?(\d*)E\+(\d\d)", text)
    return match is not None and int(match[2]) > max(len(match[1]), 4)


def natural_key(text: str) -> tuple[list[tuple[int, str]], str]:
    """Order ids so that p2 comes before p10."""
    pieces = re.split(r"([0-9]+)", text)
    return [(len(digits := p.lstrip("0")), digits) if k % 2 else (0, p) for k, p in enumerate(pieces)], text


class Namesakes:
    """Tells apart SUMO's vehicles and persons of one id, as its randomTrips.py numbers both from 0."""

    def __init__(self) -> None:
        self._first_type: dict[str, str] = {}
        self._shared: set[str] = set()

    def apart(self, ids: list[str], types: list[str], times: list[str]) -> list[str]:
        """Return the ids, with the type after that of a namesake. A vehicle that changes its type stays one user."""
        now: dict[tuple[str, str], str] = {}
        for name, type, time in zip(ids, types, times, strict=True):
            first = self._first_type.setdefault(name, type)
            if now.setdefault((name, time), type) != type or (type != first and not _PERSONS.isdisjoint((type, first))):
                self._shared.add(name)
        return [
            f"{name} {type}" if name and name in self._shared and type != self._first_type[name] else name
            for name, type in zip(ids, types, strict=True)
        ]
