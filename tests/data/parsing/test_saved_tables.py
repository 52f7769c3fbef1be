"""A table as people really save it reads as the clean one does, or is refused with the option that settles it."""

import random

import pandas as pd
import pytest
from made_up_files import START, assert_same_movement, date, resolved, said, table, walk

from mec_gym import InputError
from mec_gym._data.parsing import source

HEADER = "id,time,lon,lat"
ROWS = walk(True)
CLEAN = table(ROWS, HEADER)
WINDOW = {"slot_seconds": 20, "start_time": "2024-03-14T11:41"}  # so that a time read a constant off is noticed


def timed(write, header=HEADER):
    return table([(u, write(t), x, y) for u, t, x, y in ROWS], header)


SAVED = {
    "semicolons": table(ROWS, HEADER, ";"),
    "tabs": table(ROWS, HEADER, "\t"),
    "bars": table(ROWS, HEADER, "|"),
    "aligned": table(ROWS, HEADER, "   "),
    "spaces after commas": table(ROWS, HEADER, ", "),
    "decimal commas": table(ROWS, HEADER, ";").replace(".", ","),
    "quoted decimal commas": table([[f'"{v}"'.replace(".", ",") for v in row] for row in ROWS], HEADER),
    "thousands": table(
        [(u, f"{t:,}".replace(",", "."), *(str(v).replace(".", ",") for v in p)) for u, t, *p in ROWS], HEADER, ";"
    ),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "windows-1252": table([(*row, "café") for row in ROWS], HEADER + ",note").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "other names": table(ROWS, "Taxi ID,TIMESTAMP,Longitude (deg),gpsLat"),
    "commented header": "# " + table(ROWS, HEADER, " "),
    "column order": table([row[::-1] for row in ROWS], "lat,lon,time,id"),
    "extra columns": table([(k, *row, '"a, ""b""\nc"', "") for k, row in enumerate(ROWS)], f",{HEADER},note,speed"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "title": "Positions by id, time, lon, lat\nExported 14/03/2024,,,\n\n" + CLEAN,
    "sep line": "sep=;\n" + table(ROWS, HEADER, ";"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comments": CLEAN.replace("\n7,", "\n#7,0,1,1\n7,"),
    "unsorted": table(random.Random(0).sample(ROWS, len(ROWS)), HEADER),
    "repeated rows": table(ROWS + ROWS[:50], HEADER),
    "two files joined": table(ROWS[:50], HEADER) + table(ROWS[50:], HEADER),
    "quoted": table([[f'"{v}"' for v in row] for row in ROWS], HEADER),
    "totals": CLEAN + "Total,1,2,3\n,,,\n",
    "ids as decimals": table([(f"{u}.0" if t % 2 else u, t, x, y) for u, t, x, y in ROWS], HEADER),
    "ids as exponents": table([(f"{int(u):.1E}", *rest) for u, *rest in ROWS], HEADER),
    "ids padded": table([(u + "\0" * (k > 50) + "\xa0" * (k % 2), *rest) for k, (u, *rest) in enumerate(ROWS)], HEADER),
    "milliseconds": timed(lambda t: t * 1000),
    "nanoseconds": timed(lambda t: t * 10**9),
    "minutes": timed(lambda t: t / 60, "id,time (min),lon,lat"),
    "iso": timed(lambda t: date(t, "%Y-%m-%dT%H:%M:%SZ")),
    "iso with offset": timed(lambda t: date(t - 19800) + "-05:30"),
    "utc": timed(lambda t: date(t) + " UTC"),
    "compact": timed(lambda t: date(t, "%Y%m%d%H%M%S")),
    "day first": timed(lambda t: date(t, "%d.%m.%Y %H:%M:%S")),
    "month first": timed(lambda t: date(t, "%m/%d/%y %I:%M:%S %p")),
    "month name": timed(lambda t: date(t, "%d-%b-%Y %H:%M:%S")),
    "date and time apart": timed(lambda t: date(t, "%Y-%m-%d,%H:%M:%S"), "id,date,time,lon,lat"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_table_reads_as_the_clean_one(name, file):
    assert_same_movement(
        resolved(trace=file(SAVED[name]), **WINDOW), resolved(trace=file(CLEAN, "clean.csv"), **WINDOW)
    )


@pytest.mark.parametrize("name", ["crlf", "utf-16", "extra columns", "title", "decimal commas", "totals"])
def test_where_a_file_is_cut_into_blocks_does_not_matter(name, file, monkeypatch):
    whole = resolved(trace=file(CLEAN, "clean.csv"), **WINDOW)
    monkeypatch.setattr(source.Source.chunks, "__defaults__", (37,))
    assert_same_movement(resolved(trace=file(SAVED[name], "in-blocks.csv"), **WINDOW), whole)


FEBRUARY = 42 * 86400  # back from 14 March to 1 February


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (
            timed(lambda t: date(t - FEBRUARY, "%d/%m/%Y %H:%M:%S")),
            r"line 2.*01/02/2024.*day or the month.*date_format",
            {"date_format": "day-first", "start_time": "2024-02-01T11:41"},
        ),
        (table(ROWS, ""), "ambiguous.*trace_columns", {"trace_columns": "id,time,lon,lat"}),
        (table(ROWS, "wer,wann,ost,nord"), "trace_columns", {"trace_columns": "id=wer,time=wann,lon=ost,lat=4"}),
        (table(ROWS, "wer,time,lon,lat"), "no column of ids.*trace_columns", {"trace_columns": {"id": "WER"}}),
        (table(ROWS, "id,time,x,y"), "ambiguous.*position_unit", {"position_unit": "degrees"}),
        (table(ROWS, "id,time,lat,lon"), "line 2.*not on the globe.*trace_columns", {"trace_columns": "lon=3,lat=4"}),
        (
            table([(1, *row) for row in ROWS], "driver_id,taxi_id,time,lon,lat"),
            "ambiguous which column is the id.*trace_columns",
            {"trace_columns": "id=taxi_id"},
        ),
        (timed(lambda t: t * 10, "id,tick,lon,lat").replace("0,116", ",116"), "time_unit", {"time_unit": "s"}),
        (timed(lambda t: date(t, "%j of %Y at %H%M%S")), "line 2.*date_format", {"date_format": "%j of %Y at %H%M%S"}),
        (
            timed(lambda t: date(t, "%y-%m-%d %H:%M:%S")),
            "line 2.*year may come first.*date_format",
            {"date_format": "%y-%m-%d %H:%M:%S"},
        ),
        (timed(lambda t: round(25569 + t / 86400, 10)), "spreadsheet's dates.*time_unit=excel", {"time_unit": "excel"}),
        (
            table([(k, *row) for k, row in enumerate(ROWS)], "id,user,time,lon,lat"),
            "each of the 123 fixes has an id of its own.*trace_columns",
            {"trace_columns": "id=user"},
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and "\n" not in value else "",
)
def test_an_ambiguous_table_is_refused_with_the_option_that_settles_it(text, message, remedy, file):
    with pytest.raises(InputError, match=message):
        resolved(trace=file(text), **WINDOW)
    assert_same_movement(
        resolved(trace=file(text), **WINDOW | remedy), resolved(trace=file(CLEAN, "clean.csv"), **WINDOW)
    )


def test_clock_digits_are_not_taken_for_seconds(file):
    path = file(table([("a", int(date(t, "%H%M%S")), t - START, 0) for t in range(START, START + 1801, 60)]))
    with pytest.raises(InputError, match=r"121000 are ambiguous.*time_unit=hhmmss"):
        resolved(trace=path)
    assert resolved(trace=path, time_unit="hhmmss").trace.x[:, 0].tolist() == list(range(0, 1801, 300))
    for step in (1, 60, 300, 5000):
        assert "read as seconds" in said(resolved(trace=[(0, t, 0, 0) for t in range(5000, 25_001, step)]))


def test_an_id_is_one_user_in_every_spelling_but_the_vehicles_of_a_flow_stay_apart():
    def read(*ids):
        return resolved(trace=[(name, 300 * k, 0, 0) for k, name in enumerate(ids)])

    joined = read("Zo\u00eb 1", "Zoe\u0308\xa01")
    assert (joined.trace.ids, "Joined 1 id" in said(joined)) == (("Zo\u00eb 1",), True)
    assert read("1", "1.0", "1.1", "1.10").trace.ids == ("1", "1.0", "1.1", "1.10")
    assert "Warning: ids such as '8.61234E+14' have lost digits" in said(read("8.61234E+14", "7"))


def test_losing_many_rows_is_a_warning_but_repeats_are_not(file):
    assert "Warning: dropped from the trace: 20 without a time" in said(
        resolved(trace=file(table(ROWS + [("7", "", 116.3, 39.9)] * 20, HEADER)))
    )
    assert "Dropped from the trace: 123 repeated" in said(resolved(trace=file(table(ROWS * 2, HEADER))))


def test_one_late_date_settles_the_order_of_all(file):
    text = "id,time,x,y\na,03/12/2024 12:00,0,0\na,03/13/2024 12:00,2400,0\n"
    assert resolved(trace=file(text), slot_seconds=43200).trace.x[:, 0].tolist() == [0, 1200, 2400]
    with pytest.raises(InputError, match=r"line 4.*14/03/2024"):
        resolved(trace=file(text + "a,14/03/2024 12:00,0,0\n"))


@pytest.mark.parametrize(("mark", "x"), [("comma", 1.25), ("point", 1250)])
def test_a_mark_before_three_digits_needs_decimal_mark(mark, x, file):
    path = file("id;time;x;y\na;0;1,250;700\na;300;2,500;900\n")
    with pytest.raises(InputError, match=r"line 2.*1,250.*decimal_mark"):
        resolved(trace=path)
    assert resolved(trace=path, decimal_mark=mark).trace.x[0, 0] == x


def test_another_column_settles_the_decimal_mark(file):
    assert resolved(trace=file("id;time;x;y\na;0;1.250;700,5\na;300;2.500;900\n")).trace.x[0, 0] == 1250


def test_units_in_the_header_or_the_setting_are_applied(file):
    assert resolved(trace=file("id,t_ms,x_km,y_km\na,0,1.5,1\na,300000,2.5,1\n")).trace.x[:, 0].tolist() == [1500, 2500]
    path = file("id,t,x,y\na,0,1000,1\na,5,2000,1\n")
    assert resolved(trace=path, time_unit="min", position_unit="ft").trace.x[:, 0] == pytest.approx([304.8, 609.6])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"7,{START},116.3,north", "the lat 'north' is not a number"),
        (f"7,{START},116.3,3_9", "the lat '3_9' is not a number"),
        (f"7,{START},inf,39.9", "the lon 'inf' is not a finite number"),
        ("7,noon,116.3,39.9", "the time 'noon' is not a number"),
        (f"7,{START},116.3", "3 fields, where the table has 4"),
        (f"7,{START},116,3,39,9", "6 fields, where the table has 4"),
    ],
)
@pytest.mark.parametrize("line", [2, 40])
@pytest.mark.parametrize("quote", ["", '"'])
def test_a_bad_row_is_refused_by_file_and_line_or_skipped_and_counted(row, cause, line, quote, file):
    lines = CLEAN.replace("\n2,", f"\n{quote}2{quote},").splitlines()
    path = file("\n".join([*lines[: line - 1], row, *lines[line - 1 :]]))
    with pytest.raises(InputError) as error:
        resolved(trace=path)
    assert f"{path}, line {line}: {cause}" in str(error.value)
    skipped = resolved(trace=path, skip_bad_rows=True)
    assert_same_movement(skipped, resolved(trace=file(CLEAN, "clean.csv")))
    assert f"(first at input.csv, line {line})" in said(skipped)


def test_a_quote_that_is_never_closed_does_not_swallow_the_rest(file):
    text = table([(*row, '"open' if k == 5 else "ok") for k, row in enumerate(ROWS)], HEADER + ",note")
    with pytest.raises(InputError, match="line 7: a quoted field"):
        resolved(trace=file(text))


def test_every_dropped_row_is_counted_with_its_reason(file):
    extra = [ROWS[0], ROWS[1], ("7", START + 1, "", ""), ("7", "NA", 116.3, 39.9), ("", START, 116.3, 39.9)]
    extra += [("7", START + 2, 0, 0), ("7", START + 3, 116.3, 96.1), ("7", START + 100, 116.9, 39.9)]
    read = resolved(trace=file(table(ROWS + extra, HEADER)), **WINDOW)
    assert_same_movement(read, resolved(trace=file(CLEAN, "clean.csv"), **WINDOW))
    reasons = (
        "without a position",
        "without a time",
        "without an id",
        "at latitude 0",
        "off the globe",
        "as GPS jumps",
    )
    assert all(f"1 {reason}" in said(read) for reason in reasons)
    assert "2 repeated" in said(read)


def test_times_with_and_without_an_offset_are_not_mixed(file):
    with pytest.raises(InputError, match=r"line 3: this time has no UTC offset.*line 2"):
        resolved(trace=file("id,time,x,y\na,2024-03-14T10:00+08:00,0,0\na,2024-03-14T10:05,0,0\n"))


@pytest.mark.parametrize("columns", ["_,time,x,y", "_=id", "_=1"])
def test_a_column_that_is_left_out_is_not_guessed_again(columns, file):
    rows = {name: [(k, 300 * k + late, 100 * k, late) for k in range(4)] for name, late in (("a", 0), ("b", 60))}
    folder = file({f"{name}.csv": table(own) for name, own in rows.items()}, "users")
    assert "Warning: no file has an id twice" in said(resolved(trace=folder))
    read = resolved(trace=folder, trace_columns=columns)
    assert (read.trace.ids, "an id twice" in said(read)) == (("a", "b"), False)


def test_a_capacity_can_be_left_out_but_not_a_name_that_the_table_lacks(file):
    path = file("x,y,capacity\n0,0,500\n900,0,800\n")
    assert resolved(sites=path, sites_columns="x,y,_,_").capacity is None
    with pytest.raises(InputError, match="'capcity', which the table lacks"):
        resolved(sites=path, sites_columns="_=capcity")


DATES, CLOCKS = ("2024-03-14", "2024-03-15"), ("11:00:00", "11:10:00")


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    ("days", "times", "columns", "slots", "warned"),
    [
        (DATES, (0, 90_000), "time=time", 301, False),
        (DATES, (0, 90_000), "id,_,time,x,y", 301, False),
        (DATES, (0, 600), "time=time", 3, True),
        (("Thu", "Thu"), CLOCKS, "id=id,time=time,x=x,y=y", 3, False),
        (("Thu", "Fri"), CLOCKS, "time=time", 3, True),
        (DATES, CLOCKS, "time=time", 291, False),
        (DATES, CLOCKS, "id,_,time,x,y", 3, True),
    ],
)
def test_a_named_time_needs_no_date_but_days_are_never_folded_silently(
    days, times, columns, slots, warned, as_frame, file
):
    path = file(table(zip("aa", days, times, (0, 900), (0, 0), strict=True), "id,day,time,x,y"))
    read = resolved(trace=pd.read_csv(path) if as_frame else path, trace_columns=columns)
    assert (len(read.trace.x), "Warning: the rows are of several days" in said(read)) == (slots, warned)


def test_a_day_that_is_no_date_is_refused_with_the_way_to_leave_it_out(file):
    path = file("id,day,time,x,y\na,Thu,11:00,0,0\na,Thu,11:10,900,0\n")
    with pytest.raises(InputError, match="trace_columns=_=NAME"):
        resolved(trace=path)
    assert "without the column of dates" in said(resolved(trace=path, trace_columns="_=day"))
