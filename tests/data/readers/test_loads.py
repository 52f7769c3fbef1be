"""Recorded demand: how a load is read, and how it is played."""

import gzip
import io
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from made_up_files import table, zipped

from mec_gym import InputError, MECPlacementEnv, Scenario
from mec_gym._data.readers import number_tables
from mec_gym.parts import RecordedDemand

LOAD = np.array([[4.5, 1], [0, 2.25], [1200, 3], [7, 0.5]])
TEXT = "time,a,b\n0,4.5,1\n300,0,2.25\n600,1200,3\n900,7,0.5\n"
CITY = {"users": 2, "grid": (2, 1), "slots": 4}
MEAN = 633.6


def made(demand, **settings):
    return MECPlacementEnv(**CITY | settings, demand=demand)


def demands(env, **options):
    obs, _ = env.reset(seed=3, options=options)
    return np.array([obs["demand"], *(env.step(obs["placement"])[0]["demand"] for _ in env.episode_slots)])[:-1]


def in_gigacycles(source, column="all", row_seconds=None, **settings):
    return demands(made(RecordedDemand(source, column, row_seconds, scale=False), **settings))


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def timed(times, name="time"):
    return table([(time, *row) for time, row in zip(times, LOAD.tolist(), strict=True)], f"{name},a,b")


SAVED = {
    "plain": TEXT,
    "no header": "4.5 1\n0 2.25\n1200 3\n7 0.5",
    "German spreadsheet": "Last;;\r\n;;\r\ntime;a;b\r\n0;4,5;1\r\n300;0;2,25\r\n600;1.200;3\r\n900;7;0,5\r\n;;\r\n",
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "quotes and totals": 'time,a,b\n0,4.5,1\n300,0,2.25\n600,"1,200",3\n900,7,0.5\nTotal,1211.5,6.75\n',
    "newest first": "a,b,time\n7,0.5,900\n1200,3,600\n0,2.25,300\n4.5,1,0\n",
    "two files joined": TEXT.replace("600,", "time,a,b\n600,"),
    "margins": ",4.5,1,\n,0,2.25,\n,1200,3,\n,7,0.5,\n,,,\n",
    "frame with its index": pd.DataFrame(LOAD, columns=["a", "b"]).to_csv(),
    "frame with numbered columns": pd.DataFrame(LOAD[:, [0, 1, 0, 1]]).to_csv().replace(",3.0\n", ",3\n"),
    "minutes": timed([0, 5, 10, 15], "Time (min)"),
    "slots": timed([1, 2, 3, 4], "slot"),
    "jitter": timed([0, 301, 598, 899]),
    "past midnight": timed(["23:50", "23:55", "00:00", "00:05"], "when"),
    "month first": timed([f"3/14/2024 8:{minute:02}" for minute in (0, 5, 10, 15)]),
    "dates without a name": timed([f"2024-03-14 08:{minute:02}" for minute in (0, 5, 10, 15)], ""),
    "epochs without a header": timed(range(1_710_416_400, 1_710_417_600, 300)).partition("\n")[2],
    "gzip": gzip.compress(TEXT.encode()),
    "npy": npy(LOAD),
    "folder": {
        "a": "4.5\n0\n1200\n7\n\n",
        "b": "cpu\r\r\n1\r\r\n2,25\r\r\n3\r\r\n0,5\r\r\n",
        "README": "Loads 1 and 2",
    },
    "archive": zipped({"day/b": "1\n2.25\n3\n0.5", "day/a": "4.5\n0\n1200\n7"}),
}


@pytest.mark.parametrize("case", SAVED)
def test_a_load_reads_the_same_however_it_is_saved(case, file):
    env = made(RecordedDemand(file(SAVED[case]), "all", scale=False))
    np.testing.assert_allclose(demands(env), LOAD, rtol=1e-7)
    assert not [note for note in env.notes if "repeats" in note or "Warning" in note]


def test_arrays_and_frames_are_loads_and_an_index_of_times_spaces_the_rows():
    for source in (LOAD, LOAD.tolist(), pd.DataFrame(LOAD), pd.DataFrame(LOAD, [7, 3, 9, 1], ["a", "b"])):
        np.testing.assert_allclose(in_gigacycles(source), LOAD)
    for index in (pd.date_range("2024-03-14", periods=4, freq="10min", tz="UTC"), pd.timedelta_range(0, "30min", 4)):
        assert in_gigacycles(pd.Series(LOAD[:, 1], index), None)[:, 0].tolist() == [1, 1, 2.25, 2.25]


def test_one_series_multiplies_the_demand_that_the_seed_would_have_had(file):
    settings = {"bitrate": (0.1, 2.0), "request_seconds": 2}
    env, usual = made(f"{file(TEXT)}:column=B", **settings), made(None, **settings)
    np.testing.assert_allclose(demands(env), demands(usual) * (LOAD[:, [1]] / LOAD[:, 1].mean()), rtol=1e-6)
    assert env.network.mean_demand == usual.network.mean_demand


@pytest.mark.parametrize("users", [1, 2, 5])
def test_several_series_wrap_round_and_the_mean_demand_is_true(users):
    own = LOAD[:, np.arange(users) % 2]
    scaled, raw = made(LOAD, users=users), made(RecordedDemand(LOAD, scale=False), users=users)
    np.testing.assert_allclose(demands(scaled), own * MEAN / own.mean(), rtol=1e-6)
    assert [env.network.mean_demand for env in (scaled, raw)] == pytest.approx([MEAN, own.mean()])


@pytest.mark.parametrize("row_seconds", [20, 200, 300, 450, 1200])
def test_a_slot_takes_the_mean_over_its_seconds_and_a_short_record_repeats(row_seconds):
    load = np.random.default_rng(0).uniform(0, 9, (37, 2))
    by_ten_seconds = np.resize(load.repeat(row_seconds // 10, axis=0), (150, 30, 2))
    env = made(RecordedDemand(load, row_seconds=row_seconds, scale=False), slots=150)
    np.testing.assert_allclose(demands(env), by_ten_seconds.mean(axis=1), rtol=1e-6)
    assert f"lasts {37 * row_seconds / 300:.6g} slots, and repeats" in env.notes[-1]


def test_an_episode_that_starts_later_in_a_trace_starts_as_much_later_in_the_record():
    still = {"trace": np.full((12, 2, 2), 100.0), "users": None}
    env = made(RecordedDemand(np.arange(12), scale=False), **still, episodes_from=3)
    assert demands(env)[:, 0].tolist() == [3, 4, 5, 6]
    assert demands(env, start=8)[:, 1].tolist() == [8, 9, 10, 11]
    settings = CITY | still | {"demand": env.scenario.demand, "episode_start": "consecutive"}
    assert gym.make_vec("MECPlacement-v0", 2, **settings).reset(seed=[2, 1])[0]["demand"].tolist() == [[8, 8], [4, 4]]


def test_it_plays_inside_a_researchers_own_model_and_after_pickling():
    class Doubled:
        inner = RecordedDemand(LOAD)
        reset = inner.reset

        def fill(self, block):
            self.inner.fill(block)
            block.demand *= 2

    np.testing.assert_allclose(demands(made(Doubled())), 2 * demands(pickle.loads(pickle.dumps(made(LOAD)))))


FIXES = [("b", 600, 9, 9, 50), ("a", 600, 0, 0, 30), ("a", 0, 0, 0, 10), ("b", 300, 9, 9, 40), ("a", 900, 0, 0, 0)]


def test_a_traces_own_demand_follows_its_users(file):
    path = file(table(FIXES, "id,time,x,y,Demand"))
    assert "Not used from the trace: 'Demand'." in made(None, trace=path).notes
    frame = pd.DataFrame(FIXES, columns=["id", "time", "x", "y", "cpu"])
    for env in (made("trace", trace=path), made("trace:column=cpu", trace=frame)):
        assert demands(env).tolist() == [[10, 0], [20, 40], [30, 50], [0, 0]]
        assert demands(env, start=2).tolist() == [[30, 50], [0, 0]]
        assert env.network.mean_demand == 25


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(FIXES, "id,time,x,y,cpu"), "has no column 'demand'"),
        (table([*FIXES, ("a", 300, 0, 0, "")], "id,time,x,y,demand"), "line 7: the demand is missing"),
        (table([*FIXES, ("a", 300, 0, 0, -1)], "id,time,x,y,demand"), "line 7: the demand is negative"),
        (None, "needs the setting trace"),
    ],
)
def test_a_trace_without_a_sound_demand_is_refused(text, cause, file):
    with pytest.raises(InputError, match=cause):
        made("trace", trace=text and file(text))


@pytest.mark.parametrize(
    ("content", "column", "cause"),
    [
        (TEXT, None, "several columns: 'a', 'b'. Choose one"),
        (TEXT, "c", "no column 'c'. Known names: a, b"),
        (TEXT.replace("2.25", "lost"), "all", "line 3, column 'b': the value 'lost' is not a number.$"),
        (TEXT.replace("2.25", ""), "b", "line 3, column 'b': the value is missing"),
        (TEXT.replace("1200", "-1"), "a", "line 4, column 'a': the value -1 is negative"),
        (TEXT.replace("900", "1500"), "a", "line 5: a gap of 900 s"),
        (TEXT.replace("900", "300"), "a", "line 5: this time comes twice"),
        (TEXT.replace("600", ""), "a", "line 4: the time is missing"),
        ("5\n6\n\n7\n8\n", None, "line 3, column 1: the value is missing"),
        ("5\n6\nNaN\n", None, "line 3, column 1: the value is missing"),
        ("# CPU\n5\n#DIV/0!\n7\n", None, "line 3, column 1: the value '#DIV/0!' is not"),
        ("#N/A,5\n6,7\n8,9\n", None, "line 1, column 1: the value '#N/A' is not"),
        ("5 6\n1 2 3\n4 5 6\n", None, "line 1: 2 fields, where the table has 3"),
        (npy([[1, 2], [3, np.nan]]), None, "row 1, column 1: the value is missing"),
        (npy(np.ones((2, 2, 2))), None, r"shape \(2, 2, 2\)"),
        ("0\n0\n", None, "only zeros"),
        ("time\n0\n300\n", None, "only a column of times"),
        ({"a": "1\n2\n", "b": "1\n2\n3\n"}, None, "a has 2 rows.*, but .*b has 3 rows"),
        ({"a": "1\n2\n", "b": ""}, None, "b holds no table"),
        ({"README": "Loads"}, None, "no files of data"),
    ],
)
def test_a_fault_is_named_with_its_place(content, column, cause, file):
    with pytest.raises(InputError, match=cause):
        made(RecordedDemand(file(content), column), skip_bad_rows=True)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [("4,5\n3,25\n", "decimal_mark"), ("0 7\n300 1\n600 4\n", "counts up"), ("t,a\n0,7\n1,1\n", "row_seconds")],
)
def test_a_table_that_could_mean_something_else_gets_a_warning(text, doubt, file):
    assert [note for note in made(file(text)).notes if note.startswith("Warning") and doubt in note]


def test_the_settings_for_times_and_numbers_apply_and_row_seconds_overrides_the_times(file):
    path = file("time;a\n0;1,500\n600000;2\n")
    env = made(RecordedDemand(path, scale=False), time_unit="ms", decimal_mark="comma")
    assert (demands(env)[:, 0].tolist(), "no effect" in str(env.notes)) == ([1.5, 1.5, 2, 2], False)
    assert in_gigacycles(path, None, 300, decimal_mark="point")[:, 0].tolist() == [1500, 2, 1500, 2]


@pytest.mark.parametrize("content", ["1 2\n3 4\n5 x\n", {"a": "1\n2\nx\n", "b": "1\n2\n3\n"}, npy(np.ones((3, 2)))])
def test_too_many_values_are_refused_before_they_are_parsed(content, file, monkeypatch):
    monkeypatch.setattr(number_tables, "MAX_TABLE_VALUES", 5)
    with pytest.raises(InputError, match="3 x 2 values are over the limit of 5"):
        made(file(content))


@pytest.mark.parametrize(
    "line",
    [
        'demand = "data/load.csv:column=all,scale=false"',
        'demand = "mec_gym.parts:RecordedDemand:source=data/load.csv,column=all,scale=false"',
        'demand = { class = "mec_gym.parts:RecordedDemand", source = "data/load.csv", column = "all", scale = false }',
    ],
)
def test_a_scenario_file_names_a_load_relative_to_itself_and_can_be_saved_and_moved(line, file, tmp_path):
    folder = file({"city.toml": line, "data/load.csv": TEXT}, "study")
    scenario = Scenario.load(folder / "city.toml")
    assert scenario.demand == RecordedDemand(folder / "data/load.csv", "all", scale=False)
    scenario.save(folder / "saved.toml")
    env = gym.make("MECPlacement-v0", scenario=Scenario.load(folder.rename(tmp_path / "moved") / "saved.toml"), **CITY)
    np.testing.assert_allclose(demands(gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped), LOAD)


def test_a_load_in_memory_and_a_file_called_trace_are_saved_as_what_they_are(file, tmp_path):
    frame = pd.DataFrame(LOAD, pd.date_range("2024-03-14", periods=4, freq="10min"), ["a", "b"])
    for demand in (RecordedDemand(frame, "b"), file("1\n5\n", "trace")):
        Scenario(demand=demand).save(tmp_path / "city.toml")
        np.testing.assert_array_equal(
            demands(made(Scenario.load(tmp_path / "city.toml").demand)), demands(made(demand))
        )
    Scenario(demand="trace").save(tmp_path / "city.toml")
    assert Scenario.load(tmp_path / "city.toml").demand == RecordedDemand("trace") != RecordedDemand(Path("trace"))


def test_planetlab_and_alibaba_play_as_pandas_reads_them(data):
    folder, day = data / "workloads" / "planetlab-20110303", data / "workloads" / "alibaba_day_1.csv"
    series = np.column_stack([pd.read_csv(path, header=None)[0] for path in sorted(folder.iterdir())])
    own, env = series[:, np.arange(315) % 100], made(folder, users=315, slots=288)
    np.testing.assert_allclose(demands(env), own * MEAN / own.mean(), rtol=1e-6)
    assert "repeats" not in str(env.notes)
    cpu = pd.read_csv(day)["cpu_util_percent"].to_numpy()[:, None]
    played, usual = (demands(made(demand, slots=289)) for demand in (f"{day}:column=cpu_util_percent", None))
    np.testing.assert_allclose(played, usual * cpu / cpu.mean(), rtol=1e-6)
