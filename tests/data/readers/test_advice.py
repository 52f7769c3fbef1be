"""Each setting that a message advises makes the file load, and read right."""

import re

import made_up_files as made
import pandas as pd
import pytest
from made_up_files import date, resolved, said, table, walk

from mec_gym import InputError

METRES, DEGREES = walk(False), walk(True)
EUROPE = [(u, date(t), round(x - 104, 6), y) for u, t, x, y in DEGREES]
ONE_USER = [(t, x, y, 3) for u, t, x, y in METRES if u == "7"]
SQUARE = [[(0, 0), (900, 0), (900, 500)]]

# The setting, its value, the advice to take from the message, what stands for NAME in it, and what is then read.
CASES = {
    "no header": (
        "trace",
        table([(t + 900, u, x, y, 1.5) for u, t, x, y in METRES], "", " "),
        "trace_columns",
        "",
        "3 users",
    ),
    "no header, epochs": ("trace", table(DEGREES, ""), "trace_columns", "", "3 users, 123 fixes in degrees"),
    "lat or lon": ("trace", table([(*row, 0) for row in EUROPE], ""), "trace_columns", "", "within 12.3"),
    "unknown id": ("trace", table(METRES, "wer,time,x,y"), "trace_columns=id", "wer", "3 users"),
    "unknown id, in a folder": ("trace", {"a": table(METRES, "wer,time,x,y")}, "trace_columns=id", "wer", "3 users"),
    "doubtful id": (
        "trace",
        table([(*row, "cab") for row in METRES], "kennzeichen,time,x,y,name"),
        "trace_columns",
        "",
        "3 users",
    ),
    "unknown time": ("trace", table(DEGREES, "id,wann,lon,lat"), "trace_columns=time", "wann", "10.0 minutes"),
    "two times": (
        "trace",
        table([(*row, row[1]) for row in EUROPE], "id,sent,lon,lat,got"),
        "trace_columns",
        "",
        "10.0 minutes",
    ),
    "day as a number": (
        "trace",
        table([(*row, 14) for row in METRES], "id,wann,x,y,day"),
        "trace_columns=time",
        "wann",
        "10.0 minutes",
    ),
    "one user": ("trace", table(ONE_USER, "t,x,y,speed"), "trace_columns=time", "t", "1 user"),
    "one user's frame": (
        "trace",
        pd.DataFrame(ONE_USER, columns=["t", "x", "y", "v"]),
        "trace_columns=time",
        "t",
        "1 user",
    ),
    "row numbers": (
        "trace",
        table([(k, *row) for k, row in enumerate(METRES)], "id,wer,t,x,y"),
        "trace_columns=id",
        "wer",
        "3 users",
    ),
    "no end": (
        "trace",
        table([(*row, -1) for row in METRES], "id,time,x,y,end_time"),
        "trace_columns",
        "end_time",
        "123 fixes",
    ),
    "no times": ("trace", "x,y\n100,200\n3000,900\n", "trace_format", "", "2 users"),
    "one moment": ("trace", table(METRES[:3]), "trace_format", "", "3 users"),
    "short": ("trace", table(METRES[:9]), "slot_seconds", "", "Slots: 31"),
    "rome": (
        "trace",
        table([(u, t, f"POINT({y} {x})") for u, t, x, y in EUROPE], "id,time,position"),
        "trace_format",
        "",
        "within 12.3",
    ),
    "serial dates": (
        "trace",
        table([(u, 45000 + t / 86400, x, y) for u, t, x, y in METRES]),
        "time_unit",
        "",
        "10.0 minutes",
    ),
    "stray time": ("trace", table([("7", 0, 116.3, 39.9), *DEGREES], "id,time,lon,lat"), "start_time", "", "Slots: 3"),
    "bad row": ("trace", table([*METRES, ("7", "soon", 1, 1)]), "skip_bad_rows", "", "123 fixes"),
    "two runs": (
        "trace",
        {"a": table(METRES), "b": table([(u, t + 1, x + 1, y) for u, t, x, y in METRES])},
        "trace_format",
        "",
        "246 fixes",
    ),
    "points in metres": ("trace", made.geojson_points(METRES), "position_unit", "", "123 fixes in metres"),
    "streets in metres": ("streets", made.geojson(SQUARE), "position_unit", "", "1.4 km"),
    "wrong crs": (
        "streets",
        made.geojson(SQUARE, crs={"properties": {"name": "OGC:CRS84"}}),
        "position_unit",
        "",
        "1.4 km",
    ),
    "unknown crs": (
        "streets",
        made.geojson(SQUARE, crs={"properties": {"name": "ours"}}),
        "position_unit",
        "",
        "1.4 km",
    ),
    "continents": ("sites", "lon,lat\n11.5,48.1\n11.51,48.1\n116,39\n", "area", "", "2 sites"),
}


def advice(message, start, name=""):
    key, value = re.search(rf"\b(?={start})(\w+)=(\S+?)[.,;]?(?:\s|$)", message).groups()
    return {key: value.replace("NAME", name)}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_of_a_refusal_works(case, file):
    setting, given, start, name, fact = CASES[case]
    settings = {setting: given if isinstance(given, pd.DataFrame) else file(given)}
    with pytest.raises(InputError) as refusal:
        resolved(**settings)
    assert fact in said(resolved(**settings, **advice(str(refusal.value), start, name)))


def test_a_fleet_too_large_for_the_default_capacity_is_told_one_that_fits():
    settings = {"trace": [(user, t, 20 * user, t) for user in range(100) for t in (0, 300)], "grid": (2, 2)}
    remedy = advice(said(resolved(**settings)), "capacity")
    assert remedy == {"capacity": "125"}  # five times the paper's users per node
    assert "active users per node" not in said(resolved(**settings, **remedy)) + said(resolved(**settings, users=20))


@pytest.mark.parametrize("setting", ["trace", "sites"])
@pytest.mark.parametrize("above", ["", "Loads of 14 March\n\n"])
def test_a_table_with_a_header_is_told_its_names_and_offered_no_order(setting, above, file):
    path = file(above + table([(300 * k, 900.5 + k, 512) for k in range(5)], "time,cpu,ram"))
    with pytest.raises(InputError, match="among 'time', 'cpu', 'ram'") as refusal:
        resolved(**{setting: path})
    assert not re.search("header|time,x,y", str(refusal.value).removeprefix(str(path)))


def test_the_advice_on_unknown_names_keeps_the_users_apart(file):
    path = file(table(EUROPE, "wer,wann,laenge,breite"))
    with pytest.raises(InputError, match=r"found no columns .* among 'wer'") as refusal:
        resolved(trace=path)
    columns = advice(str(refusal.value), "trace_columns", "{}")["trace_columns"]
    read = resolved(trace=path, trace_columns=columns.format("wer", "wann", "breite", "laenge"))
    assert read.trace.ids == made.USERS


def test_a_square_of_numbers_is_not_offered_as_movement(file):
    with pytest.raises(InputError, match="cannot tell the format"):
        resolved(trace=file("0 1.5 2.5\n1.5 0 3.5\n2.5 3.5 0\n"))


@pytest.mark.parametrize(
    ("setting", "text"),
    [
        ("trace", table([(u, f"day {t}", x, y) for u, t, x, y in METRES])),
        ("trace", table([METRES[0], *((u, t, f"{x} m", y) for u, t, x, y in METRES[1:])])),
        ("trace", table([(*row, 1) for row in METRES])),
        ("sites", "lat,lon\n48.1N,11.5E\n48.2N,11.6E\n"),
        ("streets", made.geojson([[("a", "b"), ("c", "d")]])),
    ],
    ids=["times", "nearly all numbers", "width", "sites", "streets"],
)
def test_skipping_is_not_offered_where_it_would_drop_most_rows(setting, text, file):
    with pytest.raises(InputError, match=r"(line|feature) \d: ") as refusal:
        resolved(**{setting: file(text)})
    assert "skip_bad_rows" not in str(refusal.value)
