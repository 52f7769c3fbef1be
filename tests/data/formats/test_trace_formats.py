import gzip
import pickle
import random

import gymnasium as gym
import made_up_files as made
import numpy as np
import pandas as pd
import pytest
from made_up_files import START, TRACES, assert_same_movement, resolved, said, table, walk

from mec_gym import InputError, Scenario
from mec_gym._data.formats import TRACE_FORMATS

MOVING = [name for name in TRACE_FORMATS if name != "static"]


def clean(degrees, file):
    return file(table(walk(degrees), "id,time,lon,lat" if degrees else "id,time,x,y"), "clean.csv")


def episode(**settings):
    env = gym.make("MECPlacement-v0", **settings)
    obs, _ = env.reset(seed=4)
    steps, over = [], False
    while not over:
        obs, reward, _, over, _ = env.step(obs["cell"])
        steps.append((obs["cell"].tolist(), obs["active"].tolist(), reward))
    return steps


@pytest.mark.parametrize("name", MOVING)
def test_the_same_movement_gives_the_same_episode_in_every_format(name, file):
    degrees, writer = TRACES[name]
    path, reference = file(writer(walk(degrees)), "without-a-telling-name"), clean(degrees, file)
    read = resolved(trace=path, slot_seconds=20)
    assert f"format {name}," in said(read)
    named = {"bonnmotion": ("0", "1", "2"), "sumo-csv": ("person 2", "vehicle 7", "vehicle 10")}
    assert read.trace.ids == named.get(name, made.USERS)
    assert read.trace.x.shape == (31, 3)
    assert_same_movement(read, resolved(trace=reference, slot_seconds=20), metres=1e-3, ids=False)
    assert episode(trace=path, slot_seconds=20) == episode(trace=reference, slot_seconds=20)


@pytest.mark.parametrize("name", MOVING)
@pytest.mark.parametrize(
    "save",
    [lambda text: gzip.compress(text.encode()), lambda text: text.replace("\n", "\r\n").encode("utf-16")],
    ids=["gzip", "windows"],
)
def test_every_format_reads_gzipped_and_as_windows_text(name, save, file):
    degrees, writer = TRACES[name]
    content = writer(walk(degrees))
    saved = {key: save(text) for key, text in content.items()} if isinstance(content, dict) else save(content)
    assert_same_movement(resolved(trace=file(saved, "saved")), resolved(trace=file(content, "plain")))


def test_sumo_is_in_degrees_only_if_its_header_says_so(file):
    geo = file(made.sumo(walk(True), '<fcd-output.geo value="true"/>'), "geo.xml")
    assert_same_movement(resolved(trace=geo), resolved(trace=clean(True, file)))
    stripped = file(geo.read_text().split("-->")[1], "stripped.xml")
    with pytest.raises(InputError, match=r"ambiguous.*position_unit"):
        resolved(trace=stripped)
    assert_same_movement(resolved(trace=stripped, position_unit="degrees"), resolved(trace=geo))


NS2 = """$node_(0) set X_ 0
$node_(0) set Y_ 0
$node_(0) set Z_ 0
$god_ set-dist 0 1 2
$ns_ at 10 "$node_(0) setdest 1000 0 10"
# $ns_ at 15 "$node_(0) setdest 0 3000 50"
$ns_ at 30 "$node_(0) setdest 200 100 10"
$ns_ at 50 "$node_(0) setdest 4000 3000 0"
$ns_ at 60 "$node_(0) set X_ 900"
$node_(1) set X_ 5
$node_(1) set Y_ 6
$ns_ at 70 "$node_(1) setdest 5 6 1"
"""


def test_ns2_waits_turns_in_mid_move_and_stands_at_speed_zero_in_any_line_order(file):
    read = resolved(trace=file(NS2), slot_seconds=10)
    assert read.trace.x[:, 0].tolist() == [0, 0, 100, 200, 200, 200, 900, 900]
    assert read.trace.y[:, 0].tolist() == [0, 0, 0, 0, 100, 100, 100, 100]
    assert read.trace.active.all()
    lines = NS2.splitlines()
    random.Random(0).shuffle(lines)
    assert_same_movement(resolved(trace=file("\n".join(lines), "shuffled"), slot_seconds=10), read)


@pytest.mark.parametrize("speed", [0, 13.9])
def test_vehicles_that_sumo_exported_to_ns2_come_and_go(speed, file):
    text = "".join(
        f'$node_({k}) set X_ 0\n$node_({k}) set Y_ 0\n$ns_ at {t} "$node_({k}) setdest 0 0 {speed}"\n'
        f'$ns_ at {t + 1} "$node_({k}) setdest 10 0 10"\n'
        for k, t in enumerate((0, 3))
    )
    assert resolved(trace=file(text), slot_seconds=1).trace.active.T.tolist() == [
        [1, 1, 1, 0, 0, 0],
        [0, 0, 0, 1, 1, 1],
    ]


def test_vehicles_that_enter_together_still_leave_one_by_one(file):
    text = "".join(
        f"$node_({k}) set X_ 0\n$node_({k}) set Y_ 0\n"
        + "".join(f'$ns_ at {t} "$node_({k}) setdest {10 * t} 0 10"\n' for t in range(steps))
        for k, steps in enumerate((2, 4))
    )
    assert resolved(trace=file(text), slot_seconds=1).trace.active.sum(axis=0).tolist() == [3, 5]


def test_sumo_without_a_projection_is_in_metres_whatever_its_header_says(file):
    flagged = file(made.sumo(walk(False), '<fcd-output.geo value="true"/>'))
    assert_same_movement(resolved(trace=flagged), resolved(trace=clean(False, file)))


def test_bonnmotion_has_heights_when_it_says_so_and_a_node_that_arrives_early_waits(file):
    trace = resolved(trace=file("#3D\n0 0 5 9 600 600 5 9\n0 0 7 9 300 900 7 9\n", "a.movements")).trace
    assert (trace.x.T.tolist(), trace.y[0].tolist()) == ([[0, 300, 600], [0, 900, 900]], [5, 7])


def test_gpx_tracks_are_one_user_unless_they_overlap_in_time(file):
    def users(*parts):
        return resolved(
            trace=file("".join(next(iter(made.gpx(part).values())) for part in parts).replace("</gpx><gpx>", ""))
        ).trace.ids

    rows = walk(True)
    assert (len(users(rows[:60], rows[60:])), len(users(rows, rows[1:]))) == (1, 2)


def test_a_table_of_six_columns_at_time_0_is_not_bonnmotion(file):
    with pytest.raises(InputError, match="trace_columns"):
        resolved(trace=file(table([(0, user, 900, 700, 3, 90) for user in range(30)], "", " ")))


@pytest.mark.parametrize("order", [1, -1])
def test_a_headerless_table_is_read_where_its_content_settles_the_columns(order, file):
    rows = [(u, made.date(t, "%FT%TZ"), *(x, y)[::order], 12.5, 1) for u, t, x, y in walk(True)]
    assert_same_movement(resolved(trace=file(table(rows, "", "\t"))), resolved(trace=clean(True, file)))


def test_porto_counts_the_trips_and_points_that_it_drops(file):
    def north(first, count):
        return [(-8.6, round(41.1 + 0.001 * k, 3)) for k in range(first, first + count)]

    trips = [("a", START + 30, [(-8.601, 41.1)] * 2 + north(4, 1)), ("a", START, north(0, 4)), ("b", START, [])]
    trips += [("c", START + 15, north(0, 1)), ("d", START, north(0, 3), "missing")]
    read = resolved(trace=file(made.porto_trips(trips)), slot_seconds=15)
    assert read.trace.ids == ("a", "c")
    assert np.diff(read.trace.y[:, 0]) == pytest.approx([111.06] * 4, abs=0.01)
    assert not read.trace.x.any()
    assert read.trace.active[:, 1].tolist() == [0, 1, 0, 0, 0]
    for count in ("1 trip(s) without points", "1 trip(s) marked MISSING_DATA", "2 overlapping an earlier trip"):
        assert count in said(read)
    assert "Left out 2 users without a fix, such as 'b'" in said(read)


def test_a_headerless_table_is_t_drive_only_where_longitude_must_come_first(file):
    in_rome = file(table([(u, made.date(t), y, round(x - 104, 6)) for u, t, x, y in walk(True)], ""))
    with pytest.raises(InputError, match=r"lat or lon comes first.*trace_columns"):
        resolved(trace=in_rome)
    assert resolved(trace=in_rome, trace_columns="id,time,lat,lon").origin == pytest.approx((12.32, 39.91), abs=0.02)
    assert resolved(trace=in_rome, trace_format="t-drive").origin == pytest.approx((39.91, 12.32), abs=0.02)


def test_a_headerless_format_survives_a_spreadsheet(file):
    text = "Taxis of Rome,,\n\n" + made.rome(walk(True)).replace(";", ",")
    assert_same_movement(resolved(trace=file(text)), resolved(trace=clean(True, file)))


def test_standard_wkt_without_a_header_is_not_taken_for_rome(file):
    path = file(table([(u, made.date(t), f"POINT({x - 104:.6f} {y})") for u, t, x, y in walk(True)], ""))
    with pytest.raises(InputError, match=r"lat or lon comes first.*trace_format=rome.*trace_columns=id,time,point"):
        resolved(trace=path)
    standard = resolved(trace=path, trace_columns="id,time,point", position_unit="degrees")
    assert standard.origin == pytest.approx((12.32, 39.91), abs=0.02)
    assert resolved(trace=path, trace_format="rome").origin == pytest.approx((39.91, 12.32), abs=0.02)


def test_rome_reads_with_names_for_ids_and_when_told_under_a_header(file):
    assert resolved(trace=file(made.rome([(f"t{u}", *rest) for u, *rest in walk(True)]))).trace.ids == (
        "t2",
        "t7",
        "t10",
    )
    headed = file("id;time;position\n" + made.rome(walk(True)))
    with pytest.raises(InputError, match="if latitude comes first, set trace_format=rome"):
        resolved(trace=headed)
    assert_same_movement(resolved(trace=headed, trace_format="rome"), resolved(trace=clean(True, file)))


def test_a_folder_warns_of_data_that_it_passes_over_and_explains_data_that_it_cannot_read(file):
    files = {"a.csv": table(walk(False)), "b.csv": table(walk(False), "")}
    assert "Warning: passed over 1 file of data in another format: b.csv" in said(resolved(trace=file(files, "two")))
    with pytest.raises(InputError, match=r"b\.csv.*trace_columns=id,time,x,y"):
        resolved(trace=file({"b.csv": files["b.csv"], "README": "Walks"}, "one"))


def test_a_folder_names_the_files_that_it_passes_over(file):
    others = {
        "README": "Cab traces\n",
        "_cabs.txt": '<cab id="2" updates="41"/>\n',
        "new_9.txt": "",
        "a.png": b"\x89P\0\0",
    }
    read = resolved(trace=file({**made.cabspotting(walk(True)), **others}, "cabs"))
    assert read.trace.ids == made.USERS
    assert "3 files (not in the trace's format): README, _cabs.txt, a.png" in said(read)
    assert "1 file (empty): new_9.txt" in said(read)


def test_tables_without_ids_in_a_folder_are_named_after_their_files(file):
    files = {f"{u}.csv": table([row[1:] for row in walk(False) if row[0] == u], "time,x,y") for u in made.USERS}
    assert_same_movement(resolved(trace=file(files, "tracks")), resolved(trace=clean(False, file)))


def test_a_folder_of_two_formats_or_two_simulations_is_refused(file):
    mixed = file({"a.csv": made.rome(walk(True)), "b.csv": made.porto(walk(True))}, "mixed")
    with pytest.raises(InputError, match=r"several formats.*trace_format"):
        resolved(trace=mixed)
    assert "format porto" in said(resolved(trace=mixed, trace_format="porto"))
    with pytest.raises(InputError, match="2 simulations"):
        resolved(trace=file(dict.fromkeys(("a.xml", "b.xml"), made.sumo(walk(False))), "runs"))


def test_positions_without_times_run_as_users_who_stand_still(file):
    path = file("x,y\n100,200\n3000,900\n")
    with pytest.raises(InputError, match="trace_format=static"):
        resolved(trace=path)
    assert resolved(trace=path, trace_format="static", slots=3).trace.x.tolist() == [[100, 3000]] * 3
    assert len(resolved(trace=path, trace_format="static").trace.x) == 2000


def frame(degrees):
    return pd.DataFrame(walk(degrees), columns=["id", "time", *(("lon", "lat") if degrees else "xy")])


IN_MEMORY = {
    "rows": (False, lambda: np.array(walk(False), dtype=float)),
    "list": (False, lambda: walk(False)),
    "dict": (False, lambda: frame(False).to_dict("list")),
    "records": (False, lambda: frame(False).to_records(index=False)),
    "no header": (False, lambda: pd.DataFrame(walk(False))),
    "indexed": (False, lambda: frame(False).set_index(["time", "id"])),
    "categories": (False, lambda: frame(False).astype({"id": "category"})),
    "durations": (False, lambda: frame(False).assign(time=lambda f: pd.to_timedelta(f.time, unit="s"))),
    "dates": (True, lambda: frame(True).assign(time=lambda f: pd.to_datetime(f.time, unit="s"))),
    "zoned": (
        True,
        lambda: frame(True).assign(time=lambda f: pd.to_datetime(f.time, unit="s", utc=True).dt.tz_convert("+08:00")),
    ),
}


@pytest.mark.parametrize("name", IN_MEMORY)
def test_data_in_memory_reads_as_the_file_does(name, file):
    degrees, make = IN_MEMORY[name]
    window = {"start_time": START * degrees + 30, "slot_seconds": 20}
    assert_same_movement(resolved(trace=make(), **window), resolved(trace=clean(degrees, file), **window))


def test_an_array_by_slot_and_user_is_taken_as_it_is_and_nan_is_inactive(tmp_path):
    positions = np.random.default_rng(0).uniform(0, 3000, (5, 12, 2)).astype(np.float32)
    positions[2, 1] = np.nan
    np.save(tmp_path / "positions.npy", positions)
    for given in (positions, tmp_path / "positions.npy"):
        trace = resolved(trace=given, slot_seconds=1).trace
        np.testing.assert_array_equal(np.where(trace.active, trace.x, np.nan), positions[..., 0])


def test_a_scenario_keeps_its_own_copy_of_data_and_compares_by_content():
    rows = np.array(walk(False), dtype=float)
    scenario, twin = Scenario(trace=rows), Scenario(trace=rows.copy())
    rows[0, 2] += 1
    assert scenario == twin == pickle.loads(pickle.dumps(scenario)) == scenario.replace(gamma=0)
    assert hash(scenario) == hash(twin)
    assert scenario != Scenario(trace=rows)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trace": 3.5}, "'trace'.*a path, an array or a data frame"),
        ({"trace": np.zeros((4, 7))}, r"shape \(4, 7\).*trace_columns"),
        ({"trace": np.zeros((4, 7, 3))}, r"\(slots, users, 2\)"),
        ({"trace": {"x": [1], "y": [1, 2]}}, "columns of one length"),
        ({"trace": "no-such-file"}, "no-such-file.*no such file"),
        ({"trace": "x", "trace_columns": "id,tim,x,y"}, "Did you mean 'time'"),
        ({"trace": walk(False), "trace_format": "summo"}, "Did you mean 'sumo'"),
        ({"area": "1,2,3"}, "'area'.*four numbers"),
        ({"start_time": "Tuesday"}, "'start_time'"),
        ({"links": [(0, 1)]}, "needs the setting 'sites'"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        resolved(**settings)
