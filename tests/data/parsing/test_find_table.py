"""A table is found by its shape alone, and can then be read whatever its columns mean."""

import numpy as np
import pytest

from mec_gym._data.parsing.numbers import Numbers
from mec_gym._data.parsing.reading import ReadOptions, Tally
from mec_gym._data.parsing.rows import batches
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import find_table

# The text, its names, and the numbers in its last column.
TABLES = {
    "header": ("when,cpu\n0,1.5\n300,2.5\n", ("when", "cpu"), [1.5, 2.5]),
    "no header": ("0\t0.5\t7\n300\t1\t8\n", ("", "", ""), [7, 8]),
    "title": ("Load in 2024;;\n;;\nwhen;vm1;vm2\n0;1,5;2,5\n300;3;4\n", ("when", "vm1", "vm2"), [2.5, 4]),
    "title alone": ("Load;;\n0;1;2\n300;3;4\n", ("", "", ""), [2, 4]),
    "commented header": ("# when cpu\n0  1.5\n300  2.5\n", ("when", "cpu"), [1.5, 2.5]),
    "blanks and decimal commas": ("0,5 1,25\n2,5 3,75\n", ("", ""), [1.25, 3.75]),
    "dates": ("when,cpu\n2024-03-14 11:40,4\n2024-03-14 11:45,5\n", ("when", "cpu"), [4, 5]),
    "one column": ("24\n0\n31\n", ("",), [24, 0, 31]),
    "one column, first missing": ("NaN\n0\n31\n", ("",), [np.nan, 0, 31]),
    "one column below a title": ("Load of one machine\n\n24\n31\n", ("",), [24, 31]),
    "one named column": ("cpu load\n24,5\n31,25\n", ("cpu load",), [24.5, 31.25]),
    "labels": (",oslo,rome\noslo,0,31\nrome,29,0\n", ("", "oslo", "rome"), [31, 0]),
    "numbered labels": (",0,1\n0,0.0,3.5\n1,2.5,0.0\n", ("", "0", "1"), [3.5, 0]),
    "gap in the first row": ("0,,\n300,1,2\n600,3,4\n", ("", "", ""), [np.nan, 2, 4]),
    "wide": ("".join("0.123456789012345678," * 9999 + f"{k}\n" for k in range(3)), ("",) * 10_000, [0, 1, 2]),
}


@pytest.mark.parametrize("case", TABLES)
def test_a_table_without_positions_is_found_and_read(case, file):
    text, names, last = TABLES[case]
    table, tally = find_table(source := Source(file(text))), Tally(ReadOptions())
    assert table.names == names
    assert len(table.sample()[-1]) == len(last)
    rows = batches(source, table.shape(source, {"last": len(names) - 1}, {}, tally), tally)
    np.testing.assert_array_equal(np.concatenate([Numbers(tally).read(batch, "last") for batch in rows]), last)


def test_text_among_the_rows_is_no_header(file):
    table = find_table(Source(file("24\n30\nlost\n31\n")))
    assert (table.names, table.sample()) == (("",), [("24", "30", "lost", "31")])


def test_the_decimal_mark_says_whether_bare_pairs_are_one_column(file):
    source = Source(file("4,5\n3,25\n"))
    assert [len(find_table(source, mark).names) for mark in (None, ",")] == [2, 1]


def test_prose_is_no_table(file):
    assert find_table(Source(file("These loads were taken in 2011.\nSee part 2, page 4, of the paper.\n"))) is None
