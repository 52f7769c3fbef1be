"""Each fast way through a file gives what the careful way gives."""

import csv
import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from made_up_files import assert_same_movement, resolved, table

from mec_gym._data.parsing.dates import date_readings, hours_and_seconds
from mec_gym._data.parsing.numbers import Numbers, plain_numbers
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally
from mec_gym._data.parsing.rows import _unquote
from mec_gym._data.parsing.times import Times


@given(st.lists(st.from_regex(r" ?-?[0-9]{0,20}\.?[0-9]{0,20}", fullmatch=True) | st.text("-.,e 19é\n", max_size=5)))
@example(["18446744073709551617", "0.3", "-0", "9007199254740993", "."])
def test_a_compiled_number_is_the_one_that_float_gives_or_is_left_alone(column):
    for text, value in zip(column, plain_numbers(column, "."), strict=True):
        assert math.isnan(value) or repr(float(value)) == repr(float(text))


def test_ids_read_by_runs_equal_ids_read_one_by_one(file):
    rows = [(user, 300 * k, 10 * k, len(user) * 90) for user in ("a", " bb ", "ccc") for k in range(120)]
    by_time = sorted(rows, key=lambda row: row[1])
    assert_same_movement(resolved(trace=file(table(rows))), resolved(trace=file(table(by_time), "by-time")))


def test_ordinary_numbers_and_dates_take_the_fast_way():
    assert plain_numbers(["-122,39447", " 7", "1211033530000"], ",").tolist() == [-122.39447, 7, 1211033530000]
    hours, seconds = hours_and_seconds(["2024-03-14 11:40:05.5+01", "2024-03-14 11:02+01", "2024-03-14 11:02+02"])
    assert seconds.tolist() == [2405.5, 120, 120]
    assert hours[0] == hours[1] != hours[2]


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%dT%H:%M:%S.%f-05:30", "%d/%m/%Y %I:%M:%S %p", "%d %b %Y %H:%M", "%Y-%m-%dT%H%M+05:%S", "%Y%m%d%H%M%S"],
)
@given(st.lists(st.integers(0, 2 * 86400 * 1000), min_size=1, max_size=30))
def test_dates_read_by_the_hour_equal_dates_read_one_by_one(pattern, milliseconds):
    texts = [(datetime(2024, 2, 28, 11) + timedelta(milliseconds=ms)).strftime(pattern) for ms in milliseconds]
    tally = Tally(ReadOptions(date_format="day-first"))
    values = Times(tally).read(RowBatch("file", np.arange(len(texts)), {"time": texts}), Numbers(tally))
    np.testing.assert_allclose(values, [date_readings(text)[0] for text in texts], rtol=0, atol=1e-6)


@given(st.lists(st.lists(st.sampled_from(['"a"', "b", '""', '"', ",", ",", '"c,d"']), min_size=2).map("".join)))
@example(['"a",b,""', 'b,"a"'])
def test_quotes_are_removed_only_where_the_csv_module_would_read_the_same(lines):
    bare = list(lines)
    if lines and _unquote(bare, "\n".join(lines), ","):
        assert [line.split(",") for line in bare] == list(csv.reader(lines, strict=True))
    else:
        assert bare == lines
