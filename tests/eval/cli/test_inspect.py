import made_up_files as made
import pytest
from made_up_files import START, date, table, walk, zipped
from PIL import Image

from mec_gym.eval._cli.main import main


@pytest.fixture
def inspect(capsys):
    def run(*arguments):
        status = main(["inspect", *map(str, arguments)])
        return status, "".join(capsys.readouterr())

    return run


def test_it_says_what_was_understood_of_a_trace(inspect, file):
    rows = [row for row in walk(True) if row[0] != "2" or row[1] <= START + 300]
    status, text = inspect(file(made.rome([*rows, rows[0], ("7", START + 100, 116.9, 39.9)])))
    assert status == 0
    for fact in ("format rome, 3 users", "2024-03-14T11:40:00Z to 2024-03-14T11:50:00Z", "area 116.3", "88.9%"):
        assert fact in text
    assert "1 repeated; 1 as GPS jumps" in text


@pytest.mark.parametrize(
    ("content", "fact"),
    [(table(walk(False)), "3 users"), ("x,y\n0,0\n900,0\n300,500\n", "Nodes: 3 sites"), (made.geojson(), "3.7 km")],
    ids=["trace", "sites", "streets"],
)
def test_it_tells_what_a_file_is_and_draws_it(content, fact, inspect, file, tmp_path):
    status, text = inspect(file(content, "a $\\b$ c"), "--out", tmp_path / "map.png")
    assert (status, fact in text) == (0, True)
    colours = {colour for _, colour in Image.open(tmp_path / "map.png").convert("RGB").getcolors(1 << 20)}
    assert (0xD5, 0x5E, 0x00) in colours  # the nodes


def test_it_takes_settings_a_kind_and_a_scenario_file(inspect, file):
    bare = file(table(walk(False), ""))
    assert "Slots: 11 of 60 s" in inspect(bare, "--set", "trace_columns=id,time,x,y", "--set", "slot_seconds=60")[1]
    assert "123 sites" in inspect(bare, "--as", "sites", "--set", "sites_columns=_,_,x,y")[1]
    assert "3 users" in inspect(file('trace = "input.csv"\ntrace_columns = "id,time,x,y"\n', "s.toml"))[1]


def test_a_short_trace_is_shown_with_the_slot_length_that_it_needs(inspect, file):
    status, text = inspect(file(table(walk(False)[:15])))
    assert (status, "slot_seconds=2:\nSlots: 31 of 2 s" in text) == (0, True)


def test_bad_input_exits_with_2_after_what_could_be_read(inspect, file, tmp_path):
    status, text = inspect(file(table([*walk(True), ("7", 0, 116.3, 39.9)], "id,time,lon,lat")))
    assert (status, "3 users" in text, "start_time=" in text) == (2, True, True)
    assert inspect(tmp_path / "gone.csv")[0] == 2
    assert inspect(file(table(walk(False))), "--out", tmp_path / "map.txt")[0] == 2


def test_sites_with_a_date_are_pointed_to_as_sites(inspect, file):
    path = file("id,x,y,date\n1,0,0,2020-01-01\n2,900,0,2020-01-01\n")
    status, text = inspect(path)
    assert (status, "--as sites" in text) == (2, True)
    assert "2 sites" in inspect(path, "--as", "sites")[1]
    assert "--as sites" not in inspect(file("id,x,y,time\n1,0,0,5\n2,900,0,5\n"))[1]


@pytest.mark.parametrize("pack", [str, lambda text: zipped({"README.md": "Data", "a": text})], ids=["plain", "zip"])
@pytest.mark.parametrize(
    ("content", "fact"),
    [
        (table([(u, date(t), x, y) for u, t, x, y in walk(True)], "id,seen,lon,lat"), "3 users"),
        (table(walk(True), "id,seen,lon,lat"), "no column of times"),
        (table(walk(False), "id,zeit,x,y"), "no column of times"),
        (table(walk(False), "id,elapsed,x,y"), "no column of times"),
        (made.geojson_points(walk(True)), "3 users"),
        ("mcc,lon,lat,created\n1,11.5,48.1,1710416400\n1,11.6,48.1,1710416400\n", "2 sites"),
        (made.ZOO["graphml"], "3 links as given"),
        (made.osm(), "format osm"),
    ],
    ids=["dates", "epochs", "name", "recurring ids", "points", "cells", "graph", "osm"],
)
def test_only_a_file_without_times_is_taken_for_sites(content, fact, pack, inspect, file):
    assert fact in inspect(file(pack(content)))[1]


def test_a_part_that_a_run_would_refuse_is_refused(inspect, file):
    trace, part = file(table(walk(False))), "mec_gym.parts:UniformDemand:low=1"
    for arguments in ([file(f'trace = "input.csv"\ndemand = "{part}"\n', "s.toml")], [trace, f"--set=demand={part}"]):
        status, text = inspect(*arguments)
        assert (status, "3 users" in text, "'high'" in text) == (2, True, True)


@pytest.mark.parametrize(
    ("content", "facts"),
    [
        (
            "timestamp,cpu,ram\n0,4,20\n300,8,21\n600,3,25\n",
            ["3 rows 300 s apart, over 15.0 min", "'cpu': mean 5, peak 8"],
        ),
        (
            {"README.md": "Loads", "vm1": "4\n0\n", "vm2": "9\n3\n"},
            ["2 series of 2 rows, over 2 slots: mean 4, peak 9"],
        ),
        (zipped({"vm1": "4\n0\n", "vm2": "9\n3\n"}), ["2 series of 2 rows"]),
        ("7 1 3\n2 9 4\n5 3 8\n1 6 2\n4 2 2\n", ["3 series of 5 rows"]),
        ("0 1 2\n3 0 4\n0 4 0\n", ["3 nodes", "median 2.5, asymmetry 57.1% of the mean, 1 zero.", "Warning"]),
        (zipped({"ping": ",a,b\na,0,2\nb,2,0\n"}), ["2 nodes", "asymmetry 0.0%"]),
    ],
    ids=["columns", "folder", "archive", "bare", "matrix", "labels"],
)
def test_it_says_what_was_read_of_a_load_or_a_matrix(content, facts, inspect, file):
    status, text = inspect(file(content))
    assert (status, [fact for fact in facts if fact not in text]) == (0, [])


def test_a_load_is_shown_beside_a_trace_and_in_a_scenario_file_and_has_no_map(inspect, file, tmp_path):
    load = file("0 1.5\n3 0\n", "load")
    assert "2 series of 2 rows" in inspect(load, "--as", "demand")[1]
    assert "repeats to fill 3." in inspect(file(table(walk(False))), f"--set=demand={load}")[1]
    assert "repeats to fill 2,000" in inspect(file('demand = "load"', "s.toml"))[1]
    assert inspect(load, "--out", tmp_path / "map.png")[0] == 2


@pytest.mark.parametrize("header", ["", "id,time,ost,nord", "wer,time,ost,nord"])
def test_a_trace_whose_columns_are_not_known_is_no_load(header, inspect, file):
    status, text = inspect(file(table(walk(False), header)))
    assert (status, "trace_columns" in text) == (2, True)
