"""Which files of a folder are read, and whose each is."""

import made_up_files as made
import pytest
from made_up_files import USERS, assert_same_movement, resolved, said, table, walk

from mec_gym import InputError


def halves(name):
    """Each user's walk in two files without ids."""
    return {
        name.format(user=user, half=half): table(
            [row[1:] for row in walk(False) if row[0] == user and (row[1] > 300) == half], "time,x,y"
        )
        for user in USERS
        for half in (0, 1)
    }


@pytest.mark.parametrize(
    "name",
    [
        "{user}/part{half}.csv",
        "set/{user}/logs/trip{user}{half}.csv",
        "{user}/2024-03-1{half}.csv",
        "2024-03-1{half}/{user}.csv",
        "batch{half}/{user}.csv",
        "{user}_2024031{half}.csv",
    ],
)
def test_files_without_ids_are_joined_by_user(name, file):
    assert_same_movement(resolved(trace=file(halves(name), "folder")), resolved(trace=walk(False)))


def test_files_that_no_rule_can_join_are_a_user_each_with_a_warning(file):
    files = {f"run{run}/{user}.csv": f"time,x,y\n0,{run},{user}\n600,900,{run}\n" for run in "01" for user in "12"}
    files = {name: text.replace("900", str(900 + k)) for k, (name, text) in enumerate(files.items())}
    read = resolved(trace=file(files, "runs"))
    assert (len(read.trace.ids), "Warning: files of one name overlap" in said(read)) == (4, True)


@pytest.mark.parametrize("name", ["2024-03-1{}.csv", "taxis_2024031{}.csv", "2024/03/1{}/all.csv"])
def test_times_of_day_take_the_date_in_the_files_name(name, file):
    files = {name.format(day): f"id,time,x,y\na,11:00,{day},0\na,11:05,{day},9\n" for day in (4, 5)}
    trace = resolved(trace=file(files, "days")).trace
    assert trace.active[:, 0].nonzero()[0].tolist() == [0, 1, 288, 289]
    assert trace.x[[0, 288], 0].tolist() == [4, 5]


def test_two_runs_are_refused_but_parts_and_copies_are_joined(file):
    rows = walk(False)
    with pytest.raises(InputError, match="same users at the same times"):
        resolved(trace=file({"a": table(rows), "b": table([(u, t + 1, y, x) for u, t, x, y in rows])}, "runs"))
    parts = {"a": table(rows[:63]), "b": table(rows[60:]), "copy of a": table(rows[:63])}
    assert_same_movement(resolved(trace=file(parts, "parts")), resolved(trace=rows))


@pytest.mark.parametrize("name", ["README", "about.txt"])
def test_prose_about_the_columns_is_no_table(name, file):
    prose = "Each line has, in order, latitude, longitude, occupancy, time, and no more.\nMind the gaps.\n"
    read = resolved(trace=file({**made.cabspotting(walk(True)), name: prose}, "cabs"))
    assert (read.trace.ids, "Warning" in said(read)) == (USERS, False)


@pytest.mark.parametrize(
    "stray",
    [table([range(k, k + 8) for k in range(4)], ""), made.geojson(), b"\x89HDF\0\0", "name,colour\nbus,red\n"],
    ids=["index", "json", "binary", "table"],
)
def test_a_data_file_that_is_passed_over_gets_a_warning(stray, file):
    files = {f"{user}.txt": table([row[1:] for row in walk(False) if row[0] == user], "") for user in USERS}
    read = resolved(trace=file({**files, "stray.csv": stray}, "folder"), trace_columns="time,x,y")
    assert (read.trace.ids, "Warning: passed over 1 file of data in another format: stray.csv" in said(read)) == (
        USERS,
        True,
    )


def test_a_table_of_sites_with_dates_adds_no_user(file):
    files = {"a.csv": table(walk(False)), "towers.csv": "id,x,y,built\nt,0,0,2020-01-01 10:00\n"}
    read = resolved(trace=file(files, "folder"))
    assert (read.trace.ids, "Warning: passed over" in said(read)) == (USERS, True)
