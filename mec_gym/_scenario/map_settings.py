"""The settings that say where a scenario takes place: its grid, or the user's own trace, sites and streets."""

import datetime
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from mec_gym._held_data import HeldData, as_path, path_or_data
from mec_gym._scenario.columns import SITE_ROLES, TRACE_ROLES, columns_text
from mec_gym._setting_types import Grid, NonNegative, Positive, Real, checked


def _four_numbers(value: Any) -> Any:
    value = value.strip("() ").split(",") if isinstance(value, str) else value
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 4:
        raise ValueError("should be four numbers: west,south,east,north")
    return tuple(value)


def _rectangle(area: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    if area[0] >= area[2] or area[1] >= area[3]:
        raise ValueError("should be west,south,east,north, with west below east and south below north")
    return area


def _moment(value: Any) -> float | str:
    """Return a number as it is, and a date as ISO text."""
    value = str(value) if isinstance(value, datetime.date | np.datetime64) else value
    try:
        return float(checked("time", value, Real))
    except ValueError:
        try:
            return datetime.datetime.fromisoformat(value).isoformat()
        except (TypeError, ValueError):
            raise ValueError("should be seconds on the trace's clock, or a date such as 2008-05-20T06:00") from None


def _date_format(value: str) -> str:
    if value not in ("day-first", "month-first") and "%" not in value:
        raise ValueError("should be day-first, month-first, or a strptime pattern such as %d/%m/%Y %H:%M")
    return value


def _mark(value: Any) -> Any:
    return {".": "point", ",": "comma"}.get(value, value) if isinstance(value, str) else value


_Data = Annotated[Path | HeldData, PlainValidator(path_or_data)]
_Area = Annotated[tuple[Real, Real, Real, Real], BeforeValidator(_four_numbers), AfterValidator(_rectangle)]
Moment = Annotated[float | str, PlainValidator(_moment)]


class MapSettings(BaseModel):
    """The part of `Scenario` that `_geography` reads. None means: chosen from the data, or else the paper's value."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)
    FILE_SETTINGS: ClassVar[tuple[str, ...]] = ("trace", "sites", "links", "streets")
    TABLE_SETTINGS: ClassVar[tuple[str, ...]] = ("delay_table", "cost_table")

    grid: Grid | None = None
    """Columns and rows of cells, one node a cell. The paper's is 9 x 7."""
    cell_size: Positive | None = None
    """Side of a cell, in metres. The paper's is 500."""
    trace: _Data | None = None
    """Recorded movement, in place of the built-in movement: a file, a folder, an array or a data frame."""
    sites: _Data | None = None
    """Base stations, in place of the grid: a file, an array or a data frame."""
    links: _Data | None = None
    """Pairs of sites that are one hop apart, in place of the neighbour graph: a file, a list or a data frame."""
    streets: Annotated[Path, PlainValidator(as_path)] | None = None
    """A street map for the built-in movement, in place of the generated city: GeoJSON, GraphML, OSM or SUMO XML."""

    area: _Area | None = None
    """West, south, east, north, in degrees if the files are, else in metres. What lies outside is left out."""
    start_time: Moment | None = None
    """Time of a trace's first slot: an ISO date (UTC unless it has an offset), or seconds on the trace's clock."""
    end_time: Moment | None = None
    """No slot of a trace is later than this."""
    max_gap_seconds: NonNegative | None = None
    """A user is inactive between fixes further apart than this: 900, or 3 times the median interval if that is more."""
    max_speed: Positive | None = None
    """Metres a second above which a fix is a GPS jump: 50, and no limit for a simulator's output."""

    trace_format: str | None = None
    """The trace's format, where its content does not tell."""
    trace_columns: Annotated[str, PlainValidator(lambda value: columns_text(value, TRACE_ROLES))] | None = None
    """The columns of a table in their order, as `id,time,_,lat,lon`, or by name, as `id=taxi,time=stamp,_=day`."""
    sites_columns: Annotated[str, PlainValidator(lambda value: columns_text(value, SITE_ROLES))] | None = None
    """The same for the sites, whose roles are `id`, `capacity` and the position."""
    position_unit: Literal["m", "km", "ft", "degrees"] | None = None
    """Unit of x and y. In degrees, x is the longitude."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "days", "slots", "excel", "hhmmss"] | None = None
    """Unit of times that are numbers. `excel` is a spreadsheet's serial date; in `hhmmss`, 93005 is 09:30:05."""
    date_format: Annotated[str, AfterValidator(_date_format)] | None = None
    """`day-first`, `month-first`, or a `strptime` pattern."""
    decimal_mark: Annotated[Literal["point", "comma"], BeforeValidator(_mark)] | None = None
    """Settles what a number such as 1,234 means."""
    skip_bad_rows: bool = False
    """Leave out and count the rows that cannot be read, rather than refuse the file."""

    @model_validator(mode="after")
    def _links_need_sites(self) -> "MapSettings":
        if self.links is not None and self.sites is None:
            raise ValueError("setting 'links' joins sites, so it needs the setting 'sites'")
        return self
