"""Finds the columns of a text table that give a position. Their names and values also show where the table starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from mec_gym._data.parsing.column_names import (
    Vocabulary,
    assign,
    candidates,
    check_names,
    named_columns,
    no_positions,
    position_roles,
)
from mec_gym._data.parsing.numbers import is_missing, looks_numeric
from mec_gym._data.parsing.positions import PAIR, POINT
from mec_gym._data.parsing.reading import ReadOptions, Tally, line_in, shown
from mec_gym._data.parsing.rows import Shape, fields_of
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import Table, find_table, splits
from mec_gym._data.parsing.xml_events import root_of
from mec_gym._errors import InputError
from mec_gym._scenario.columns import parse_columns


@dataclass(frozen=True)
class Header(Table):
    """A table with positions, and the roles that its names suggest."""

    roles: frozenset[str]
    sound: bool = True  # whether the first rows hold positions, as those under a sentence about columns do not


def find_positions(source: Source, vocabulary: Vocabulary, options: ReadOptions) -> Header | None:
    """Return the start of the table whose columns give a position, or None if there is none."""
    given = parse_columns(options.columns)
    by_number = all(isinstance(column, int) for column in given.values()) and position_roles(given)
    fallback = None
    for number, separator, fields in splits(source):
        if by_number and len(fields) >= max(map(int, given.values())):
            columns = named_columns(fields, options)
            if _holds_position(fields, columns):
                return _above(source, number, separator, len(fields), frozenset(given), vocabulary)
        elif not by_number:
            fields[0] = fields[0].lstrip("#% ")
            names = tuple(fields[1:] if separator == " " and not fields[0] else fields)
            columns = {**candidates(names, vocabulary), **named_columns(names, options)}
            if position_roles(columns):
                header = Header(separator, names, number + 1, source.head_lines, frozenset(columns))
                below = (line for line in source.head_lines[number + 1 :] if line.strip(' \t,;|"') and line[0] != "#")
                if _holds_position(fields_of(next(below, ""), separator), columns):
                    return header
                # Its first row is damaged, or this is a title.
                sound = any(_holds_position(fields_of(row, separator), columns) for row in below)
                likely = sound or position_roles(columns) != ("point",)
                if likely and len(columns) > len(fallback.roles if fallback else ()):
                    fallback = replace(header, sound=sound)
    return fallback


def require_positions(source: Source, vocabulary: Vocabulary, options: ReadOptions) -> Header:
    """As `find_positions`, but say what the file is if it has none."""
    if header := find_positions(source, vocabulary, options):
        return header
    setting, sites = f"{options.setting}_columns", options.setting == "sites"
    if root := root_of(source):
        known = "GeoJSON, GraphML or GML" if sites else "GeoJSON, GPX, SUMO's floating-car data or another trace_format"
        raise InputError(
            f"{source} is XML of an unknown kind, <{root}>. The setting {options.setting} takes a table, {known}."
        )
    if (table := find_table(source, options.decimal_mark)) and any(table.names):
        check_names(table.names, options, where := line_in(source, table.skip))
        raise no_positions(table.names, vocabulary, options, where)
    raise InputError(
        f"{source}: found no table with the columns {options.columns or 'x and y, or lat and lon'}; it begins with "
        f"{shown(source.sample[0]) if source.sample else 'nothing'}. If its columns have no names, they are ambiguous: "
        f"list them in order with {setting}, as in {setting}={'lat,lon,capacity' if sites else 'id,time,lat,lon'}."
    )


def shape_of(source: Source, header: Header, vocabulary: Vocabulary, tally: Tally) -> Shape:
    """Give each role its column, and say so."""
    where = line_in(source, max(header.skip, 1))
    index, units = assign(header.names, header.sample(), vocabulary, tally, where, source.crs)
    return header.shape(source, index, units, tally)


def _holds_position(fields: list[str], columns: Mapping[str, list[int]]) -> bool:
    roles = position_roles(columns)
    values = [fields[k] if (k := columns[role][0]) < len(fields) else "?" for role in roles]
    if roles == ("point",):
        return bool(POINT.match(values[0]) or PAIR.fullmatch(values[0]))
    return any(map(looks_numeric, values)) and all(looks_numeric(text) or is_missing(text) for text in values)


def _above(
    source: Source, first_row: int, separator: str, width: int, roles: frozenset[str], vocabulary: Vocabulary
) -> Header:
    """Return the start of a table whose columns are given by number: the line above its first row may name them."""
    lines = [line for line in source.head_lines[:first_row] if line.strip()]
    names = fields_of(lines[-1], separator) if lines else []
    if len(names) != width or any(map(looks_numeric, names)):
        # A line with numbers in it is a damaged row, which must be reported and not taken for a title.
        damaged = len(names) == width and not lines[-1].startswith("#")
        return Header(separator, ("",) * width, first_row - damaged, source.head_lines, roles)
    return Header(separator, tuple(names), first_row, source.head_lines, roles.union(candidates(names, vocabulary)))
