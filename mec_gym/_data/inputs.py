"""A scenario's files, read with its settings."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.cache import digest_of, parsed
from mec_gym._data.formats.lines import Lines
from mec_gym._data.parsing.dates import duration_text
from mec_gym._data.parsing.fixes import Fixes
from mec_gym._data.parsing.positions import to_degrees
from mec_gym._data.parsing.reading import ReadOptions, counted
from mec_gym._data.projection import Projection
from mec_gym._data.readers.sites import SiteRows, read_sites
from mec_gym._data.readers.streets import read_streets
from mec_gym._data.readers.traces import read_trace
from mec_gym._errors import InputError
from mec_gym._map.topology import Area
from mec_gym._scenario.map_settings import MapSettings
from mec_gym._scenario.settings import Scenario

_Item = TypeVar("_Item", Fixes, SiteRows, Lines)


@dataclass(frozen=True)
class FileContents:
    """What the files hold, in their own coordinates."""

    fixes: Fixes | None
    sites: SiteRows | None
    lines: Lines | None

    def points(self) -> dict[str, tuple[NDArray[np.float64], NDArray[np.float64], bool]]:
        """Return x, y and whether they are degrees, by setting; first the one that the frame is centred on."""
        items = {"sites": self.sites, "trace": self.fixes, "streets": self.lines}
        return {setting: (item.x.ravel(), item.y.ravel(), item.degrees) for setting, item in items.items() if item}

    def projection(self, area: Area | None) -> Projection:
        """Return the frame of metres that all the files are put in."""
        by_unit = {degrees: setting for setting, (_, _, degrees) in self.points().items()}
        if len(by_unit) == 2:
            raise InputError(
                f"setting {by_unit[True]!r} is in degrees and {by_unit[False]!r} is in metres, so they cannot be put "
                "on one map. Give both in the same coordinates (see position_unit)."
            )
        if True not in by_unit:
            return Projection()
        if area:
            return Projection(((area[0] + area[2]) / 2, (area[1] + area[3]) / 2))
        return Projection.around(*next(iter(self.points().values()))[:2])

    def notes(self) -> list[str]:
        """Say what was read and what was dropped."""
        notes = []
        extent = {setting: _extent(*points) for setting, points in self.points().items()}
        if self.fixes:
            notes += [_trace_note(self.fixes), f"The fixes lie within {extent['trace']}.", *self.fixes.notes]
        if self.sites:
            notes += [f"Sites: {counted(len(self.sites.x), 'row')} within {extent['sites']}.", *self.sites.notes]
        if self.lines:
            pieces = counted(len(self.lines.x), "piece")
            notes += [f"Streets: format {self.lines.format}, {pieces} within {extent['streets']}.", *self.lines.notes]
        return notes


def read_inputs(scenario: Scenario) -> FileContents:
    """Read the files, or take them from the cache."""
    fixes = sites = lines = None
    if scenario.trace is not None:
        fixes = parsed(Fixes, read_trace, scenario.trace, options_for("trace", scenario))
    if scenario.sites is not None:
        sites = parsed(SiteRows, read_sites, scenario.sites, options_for("sites", scenario))
    if scenario.streets is not None:
        lines = parsed(Lines, read_streets, scenario.streets, options_for("streets", scenario))
    items = [item for item in (fixes, sites, lines) if item]
    area = scenario.area
    area_in_degrees = area and max(map(abs, area)) <= 180
    if lines and lines.location:
        # A SUMO network keeps its own metres, which its floating-car data shares, unless the rest lies on the globe.
        small = area and area_in_degrees and area[2] - area[0] < 1
        if small or any(item.degrees or (item.crs and any(lines.location[1:])) for item in items):
            at = lines.location
            return FileContents(_in_degrees(fixes, at), _in_degrees(sites, at), _in_degrees(lines, at))
    if area_in_degrees or any(item.degrees for item in items) or len({item.crs for item in items} - {None}) > 1:
        return FileContents(_in_degrees(fixes), _in_degrees(sites), _in_degrees(lines))
    return FileContents(fixes, sites, lines)


def _in_degrees(item: _Item | None, location: tuple[str, float, float] | None = None) -> _Item | None:
    """`location` is that of a SUMO network, whose metres plain positions are taken to be."""
    if item and location and item.crs is None and not item.degrees:
        item = replace(item, x=item.x - location[1], y=item.y - location[2], crs=location[0])
    if item is None or item.crs is None:
        return item
    x, y = to_degrees(item.x, item.y, item.crs)
    return replace(item, x=x, y=y, degrees=True, crs=None)


def options_for(setting: str, scenario: Scenario) -> ReadOptions:
    """Return the settings that bear on reading one of the files."""
    mark = {"point": ".", "comma": ","}.get(scenario.decimal_mark or "")
    options = ReadOptions(setting, decimal_mark=mark)
    if setting in ("demand", *Scenario.TABLE_SETTINGS):  # a row that was skipped would shift all the later ones
        return replace(options, time_unit=scenario.time_unit, date_format=scenario.date_format)
    options = replace(options, position_unit=scenario.position_unit, skip_bad_rows=scenario.skip_bad_rows)
    if setting != "trace":
        return replace(options, columns=scenario.sites_columns if setting == "sites" else None)
    return replace(
        options,
        format=scenario.trace_format,
        columns=scenario.trace_columns,
        time_unit=scenario.time_unit,
        date_format=scenario.date_format,
        max_speed=scenario.max_speed,
        demand_column=(scenario.demand.column or "demand") if scenario._data().get("demand") == "trace" else None,
    )


def key_of(scenario: Scenario) -> tuple[object, ...]:
    """Return all that a scenario's geography depends on, so that a file that changes is read again."""
    values = {name: getattr(scenario, name) for name in MapSettings.model_fields}
    values |= {name: digest_of(values[name]) for name in Scenario.FILE_SETTINGS if values[name] is not None}
    slots = scenario.slots if scenario.trace_format == "static" else None
    others = (scenario.users, scenario.slot_seconds, slots, scenario.movement is None, scenario.capacity is None)
    return (*values.values(), *others, options_for("trace", scenario))


def _extent(x: NDArray[np.float64], y: NDArray[np.float64], degrees: bool) -> str:
    box = ",".join(f"{round(value, 5 if degrees else 1):.10g}" for value in (x.min(), y.min(), x.max(), y.max()))
    return f"{box} ({'lon,lat in degrees' if degrees else 'x,y in metres'})"


def _trace_note(fixes: Fixes) -> str:
    rows = counted(len(fixes.time) // 2, "stay") if fixes.stays else counted(len(fixes.time), "fix", "fixes")
    unit = "degrees" if fixes.degrees else "metres"
    note = f"Trace: format {fixes.format}, {counted(len(fixes.ids), 'user')}, {rows} in {unit}"
    if fixes.clock == "none":
        return f"{note}."
    first, last = float(fixes.time.min()), float(fixes.time.max())
    span = "slots" if fixes.clock == "slots" else duration_text(last - first)
    return f"{note}, from {fixes.moment(first)} to {fixes.moment(last)} ({span})."
