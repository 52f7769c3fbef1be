"""SUMO's floating-car data (`--fcd-output`), as XML or as a table."""

import re
from itertools import compress

import numpy as np

from mec_gym._data.formats.lines import points_of
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.ids import respelled
from mec_gym._data.parsing.position_columns import find_positions
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch, line_in
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.xml_events import mentions_root, parse_xml
from mec_gym._errors import InputError

_GEO = re.compile(r"""fcd-output\.geo\s+value=["'](true|1|yes|on|false|0|no|off)["']""", re.IGNORECASE)
_ROLES = ("id", "time", "x", "y", "type")
_NAMES = ("timestep_time", *(f"{kind}_{role}" for kind in ("vehicle", "person") for role in ("id", "x", "y")))
_VOCABULARY = {"x": ("vehiclex",), "y": ("vehicley",)}


def is_xml(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has vehicles and persons inside `<timestep>` elements."""
    return mentions_root(source, "fcd-export") or mentions_root(source, "timestep")


def read_xml(source: Source, collector: Collector) -> None:
    """Read the vehicles and persons. Only the header comment says whether x and y are longitude and latitude."""
    collector.simulated = True
    units = {"time": "s"}
    rows: list[tuple[str, ...]] = []
    lines: list[int] = []
    time: str | None = None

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
            rows.append((attributes.get("id", ""), time, attributes.get("x", ""), attributes.get("y", ""), tag))
            lines.append(line)
        elif tag == "container":
            collector.tally.drop("of containers, which are not users")

    for _ in parse_xml(source, start, comment=comment):
        if rows:
            corner = points_of([rows[0][2:]])
            off_globe = corner is not None and (np.abs(corner) > (180, 90)).any()
            if off_globe and units.get("x") == "degrees" and not collector.rows:
                units["x"] = "m"
                collector.tally.remark("fcd-output.geo is set, but the network had no projection: these are metres.")
            columns: dict[str, Column] = {role: [row[k] for row in rows] for k, role in enumerate(_ROLES)}
            collector.add(RowBatch(str(source), np.array(lines), columns, units))
            rows.clear()
            lines.clear()


def is_table(source: Source, options: ReadOptions) -> bool:
    """Tell whether vehicles and persons have columns of their own. With one kind it is an ordinary table."""
    return "person" in source.head[:5000].lower() and _shape(source) is not None


def read_table(source: Source, collector: Collector) -> None:
    """Read the vehicles and the persons. A person who has a vehicle's id is still another user."""
    if (shape := _shape(source)) is None:
        raise InputError(f"{source} has no header with {', '.join(_NAMES)}")
    collector.simulated = True
    for batch in batches(source, shape, collector.tally):
        for kind in ("vehicle", "person"):
            own = [bool(name.strip()) for name in batch.columns[f"{kind}_id"]]
            keys = {"time": "timestep_time", **{role: f"{kind}_{role}" for role in ("id", "x", "y")}}
            columns: dict[str, Column] = {role: list(compress(batch.columns[key], own)) for role, key in keys.items()}
            columns["id"] = respelled([f"{kind} {name}" for name in columns["id"]])
            collector.add(RowBatch(batch.file, batch.lines[own], columns, {"time": "s"}))


def _shape(source: Source) -> Shape | None:
    header = find_positions(source, _VOCABULARY, ReadOptions())
    names = [re.sub(r"\W", "_", name.lower()) for name in header.names] if header else []
    if header and set(names).issuperset(_NAMES):
        index = {name: names.index(name) for name in _NAMES}
        return Shape(header.separator, len(names), index, {}, header.skip, header.names)
    return None
