"""SUMO's floating-car data (`--fcd-output`): vehicles and persons inside `<timestep>` elements."""

import re

import numpy as np

from mec_gym._data.formats.maps.lines import points_of
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch, line_in
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import mentions_root, parse_xml
from mec_gym._errors import InputError

_GEO = re.compile(r"""fcd-output\.geo\s+value=["'](true|1|yes|on|false|0|no|off)["']""", re.IGNORECASE)
_ROLES = ("id", "time", "x", "y")


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file is floating-car data."""
    return mentions_root(source, "fcd-export") or mentions_root(source, "timestep")


def read(source: Source, collector: Collector) -> None:
    """Read the vehicles and persons. Only the header comment says whether x and y are longitude and latitude."""
    collector.simulated = True
    units = {"time": "s"}
    rows: list[tuple[str, str, str, str]] = []
    lines: list[int] = []
    time: str | None = None
    vehicles: set[str] = set()
    persons: set[str] = set()

    def comment(text: str) -> None:
        if (geo := _GEO.search(text)) and geo[1].lower() in ("true", "1", "yes", "on"):
            units["x"] = "degrees"
        elif "<configuration" in text or "<sumoConfiguration" in text:
            units.setdefault("x", "m")

    def start(tag: str, attributes: dict[str, str], line: int) -> None:
        nonlocal time
        if tag == "timestep":
            time = attributes.get("time")
        elif tag in ("vehicle", "person"):
            if time is None:
                raise InputError(f"{line_in(source, line)}: a {tag} outside a <timestep time=...>")
            name = attributes.get("id", "")
            (vehicles if tag == "vehicle" else persons).add(name)
            if name in vehicles and name in persons:
                raise InputError(f"{line_in(source, line)}: a vehicle and a person share the id {name!r}; rename one")
            rows.append((name, time, attributes.get("x", ""), attributes.get("y", "")))
            lines.append(line)
        elif tag == "container":
            collector.tally.drop("of containers, which are not users")

    for _ in parse_xml(source, start, comment=comment):
        if rows:
            corner = points_of([rows[0][2:]])
            if (
                units.get("x") == "degrees"
                and corner is not None
                and (np.abs(corner) > (180, 90)).any()
                and not collector.rows
            ):
                units["x"] = "m"
                collector.tally.remark("fcd-output.geo is set, but the network had no projection: these are metres.")
            columns: dict[str, Column] = {role: [row[k] for row in rows] for k, role in enumerate(_ROLES)}
            collector.add(RowBatch(str(source), np.array(lines), columns, units))
            rows.clear()
            lines.clear()
