"""`delay_table` and `cost_table` from files and data frames."""

import numpy as np
import pandas as pd
import pytest

from mec_gym import InputError, InputWarning, MECPlacementEnv, Scenario

MATRIX = np.array([[0, 12.5, 31], [14, 0, 1020], [29, 0.25, 0]])
TEXT = "0\t12.5\t31\n14\t0\t1020\n29\t0.25\t0\n"
NAMED = pd.DataFrame(MATRIX, ["oslo", "rome", "bern"], ["oslo", "rome", "bern"])
NUMBERED = pd.DataFrame(MATRIX, [107, 3, 52], [107, 3, 52])
SAVED = {
    "plain": TEXT,
    "spreadsheet": "Ping in 2024;;\r\n;;\r\n0;12,5;31\r\n14;0;1.020\r\n29;0,25;0\r\n;;\r\n".encode("utf-8-sig"),
    "size above": "3\n" + TEXT.replace("\t", "   "),
    "labels": NAMED.to_csv(),
    "labelled rows": NAMED.to_csv(header=False),
    "labelled columns": NAMED.to_csv(index=False),
    "as R writes it": NAMED.to_csv(sep=" ", index_label=False, quoting=2),
    "columns in another order": NAMED[["bern", "oslo", "rome"]].to_csv(index_label="from"),
    "numbered rows, named columns": NAMED.reset_index(drop=True).to_csv(),
    "numbered from 0": pd.DataFrame(MATRIX).to_csv(),
    "only columns numbered": pd.DataFrame(MATRIX).to_csv(index=False),
    "ids": NUMBERED.to_csv(),
    "ids and a corner": NUMBERED[[3, 52, 107]].to_csv(index_label="id"),
}


def made(**settings):
    return MECPlacementEnv(**{"users": 2, "grid": (3, 1), "slots": 4} | settings)


@pytest.mark.parametrize("case", SAVED)
def test_a_matrix_reads_the_same_however_it_is_saved(case, file):
    network = made(delay_table=(path := file(SAVED[case])), cost_table=str(path)).network
    np.testing.assert_array_equal([network.delay_table, network.cost_table], [MATRIX, MATRIX])


def test_frames_and_npy_files_are_matrices_and_are_saved_with_a_scenario(tmp_path):
    np.save(tmp_path / "ping.npy", MATRIX)
    for given in (pd.DataFrame(MATRIX), NAMED.iloc[:, ::-1], NUMBERED.iloc[:, ::-1], tmp_path / "ping.npy"):
        Scenario(delay_table=given).save(tmp_path / "city.toml")
        assert str(tmp_path) not in (tmp_path / "city.toml").read_text()
        np.testing.assert_array_equal(made(scenario=tmp_path / "city.toml").network.delay_table, MATRIX)


def test_milliseconds_apply_to_the_delays_alone_whose_diagonal_is_kept(file):
    for given in (file("2" + TEXT[1:]), MATRIX + np.diag([2, 0, 0])):
        network = made(delay_table=given, cost_table=NAMED, delay_table_unit="ms", cloud_delay=5).network
        assert (network.delay_table[0].tolist(), network.cost_table[0, 1]) == ([0.002, 0.0125, 0.031, 5], 12.5)
    assert made(delay_table_unit="ms").notes == ("Warning: delay_table_unit has no effect without delay_table.",)


def test_zeros_between_nodes_get_a_warning(file):
    with pytest.warns(InputWarning, match="1 zero off the diagonal, first from node 2 to node 1"):
        made(delay_table=file(TEXT.replace("0.25", "0")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT + "5\t6\t9\n", "line 4: the matrix ends here, after 4 rows of 3 numbers"),
        (TEXT.replace("\t1020", ""), "line 2: 2 fields, where the table has 3"),
        (TEXT.replace("\t31", ""), "line 1: 2 fields, where the table has 3"),
        (TEXT.replace("1020", "timeout"), "line 2, column 3: the value 'timeout' is not a number"),
        (NAMED.to_csv().replace("0.25", "-1"), "line 4, column 'rome': the value -1 is negative"),
        ("-\t5\t6\n5\t-\t7\n6\t7\t-\n", "line 1, column 1: the value is missing"),
        ("0 1.5\n2 0\n", "input.csv is a matrix of 2 nodes, but the scenario has 3 edge nodes.*grid=2x1"),
        ("7" + TEXT[1:], "0 on its diagonal"),
    ],
)
def test_a_fault_is_named_with_its_place(text, cause, file):
    with pytest.raises(InputError, match=cause):
        made(cost_table=file(text))


def test_seattle_is_as_pandas_reads_it(data):
    path = data / "workloads" / "SeattleData_1"
    expected = pd.read_csv(path, sep="\t", header=None)
    np.testing.assert_allclose(made(delay_table=path, grid=(11, 9)).network.delay_table, expected, rtol=1e-15)
