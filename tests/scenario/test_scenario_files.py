import functools
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from made_up_files import START, resolved, table, walk

from mec_gym import InputError, Scenario
from mec_gym._spec.spec import Spec
from mec_gym.parts import UniformDemand

PARTS = """
import gymnasium as gym

class Flat:
    def __init__(self, level=1.0, label=None):
        self.level, self._label = level, label
    def reset(self, network, rng):
        pass
    def fill(self, block):
        block.demand[:] = self.level

class Doubled(Flat):
    def __init__(self, level):
        self.level = 2 * level

class Scaled(gym.RewardWrapper):
    def __init__(self, env, factor=1.0):
        super().__init__(env)
        self.factor = factor
    def reward(self, reward):
        return self.factor * reward
"""


def episode(scenario):
    env = gym.make("MECPlacement-v0", scenario=scenario)
    obs, _ = env.reset(seed=1)
    steps = []
    for _ in range(3):
        obs, reward, *_ = env.step(obs["cell"])
        steps.append((reward, {key: values.tolist() for key, values in obs.items()}))
    return steps


def reloaded(scenario, tmp_path):
    scenario.save(tmp_path / "saved" / "scenario.toml")
    return Scenario.load(tmp_path / "saved" / "scenario.toml")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"users": 2, "grid": (2, 1), "capacity": [10, 20.5], "delay_table": np.array([[0, 0.1], [1 / 3, 0]])},
        {"budget": 0, "weights": np.arange(1, 316), "bitrate": 0.7, "V": None},
        {"trace": "a.csv", "sites": "b c.csv", "links": "none", "streets": "d.json", "area": "1,2,3,4.5"},
        {"trace_columns": {"id": 'a, "b"', "time": "7", "x": 3}, "start_time": "2024-01-02T03:04+01:00", "end_time": 9},
        {"trace_columns": "_,time,_,x,y", "sites_columns": "_=capacity"},
        {"demand": "parts.py:Flat:level=2,label=none", "wrappers": ['m:W:table={"a":[1,2]}', "w.py:W"]},
    ],
    ids=["defaults", "tables", "numbers", "files", "reading", "unused columns", "specs"],
)
def test_settings_come_back_equal(settings, tmp_path):
    scenario = Scenario(**settings)
    assert reloaded(scenario, tmp_path) == scenario


def test_a_folder_with_a_scenario_and_its_files_can_be_moved(file, tmp_path, monkeypatch):
    file({"data/trace.csv": table(walk(False)), "code/parts.py": PARTS}, "project")
    monkeypatch.chdir(tmp_path / "project")
    scenario = Scenario(
        trace="data/trace.csv", demand="code/parts.py:Flat:level=9", wrappers=["code/parts.py:Scaled:factor=2"]
    )
    before = episode(scenario)
    scenario.save("runs/scenario.toml")
    monkeypatch.chdir(tmp_path)
    shutil.move("project", "moved")
    assert episode("moved/runs/scenario.toml") == before


def test_a_path_in_another_tree_stays_absolute(tmp_path):
    Scenario(trace="/elsewhere/trace.csv", sites=tmp_path / "sites.csv").save(tmp_path / "run" / "s.toml")
    assert 'trace = "/elsewhere/trace.csv"\nsites = "../sites.csv"' in (tmp_path / "run" / "s.toml").read_text()


def test_data_in_memory_is_saved_beside_the_file(tmp_path):
    trace = pd.DataFrame(walk(True), columns=["taxi", "time", "lon", "lat"])
    trace["time"] = pd.to_datetime(trace.time, unit="s")
    scenario = Scenario(trace=trace, sites=trace[["lon", "lat"]][:3], links=[(0, 1), (1, 2)], start_time=START)
    assert episode(reloaded(scenario, tmp_path)) == episode(scenario)
    assert len(list((tmp_path / "saved").glob("scenario.*.npz"))) == 3


def test_parts_and_wrappers_made_in_code_come_back(file, tmp_path):
    flat, scaled = (Spec(f"{file(PARTS, 'parts.py')}:{name}").load() for name in ("Flat", "Scaled"))
    for settings in (
        {"demand": flat(np.float64(7), label="x"), "wrappers": [functools.partial(scaled, factor=3)]},
        {"demand": flat, "wrappers": [scaled]},
        {"demand": UniformDemand(5, 6)},
    ):
        scenario = Scenario.load("small", **settings)
        assert episode(reloaded(scenario, tmp_path)) == episode(scenario)
    assert '"mec_gym.parts:UniformDemand"' in (tmp_path / "saved" / "scenario.toml").read_text()


def test_what_no_spec_can_rebuild_is_refused_and_the_old_file_is_kept(file):
    @dataclass
    class Local:
        reset = fill = None

    flat, doubled = (Spec(f"{file(PARTS, 'parts.py')}:{name}").load() for name in ("Flat", "Doubled"))
    path = file("users = 5\n", "scenario.toml")
    for settings, cause in (
        ({"demand": Local()}, "'demand': Local cannot be saved, because it is not defined"),
        ({"demand": doubled(4)}, "gives another 'level'"),
        ({"demand": flat(level=len)}, "builtin_function_or_method is not a number"),
        ({"wrappers": [lambda env: env]}, "'wrappers': <lambda> cannot be saved"),
    ):
        with pytest.raises(InputError, match=cause):
            Scenario(**settings).save(path)
    assert path.read_text() == "users = 5\n"


@pytest.mark.slow
def test_a_class_in_a_script_is_saved_only_if_loading_would_not_run_the_script(file, tmp_path):
    save = "from mec_gym import Scenario; Scenario(demand=Flat(3)).save('s.toml')\n"
    for name, ending, status in (("bare.py", save, 1), ("guarded.py", f"if __name__ == '__main__':\n    {save}", 0)):
        run = subprocess.run([sys.executable, file(PARTS + ending, name)], cwd=tmp_path, capture_output=True, text=True)
        assert (run.returncode, "would run all of bare.py" in run.stderr) == (status, bool(status))
    assert Scenario.load(tmp_path / "s.toml").demand.build().level == 3


def test_a_file_builds_on_a_named_scenario_or_another_file(file, tmp_path):
    file('base = "small"\ntrace = "walk.csv"\nbudget = 3\n', "shared/base.toml")
    scenario = Scenario.load(file('base = "shared/base.toml"\nusers = "none"\nend_time = 2024-03-14\n', "s.toml"), V=9)
    assert (scenario.grid, scenario.budget, scenario.users, scenario.V) == ((3, 2), 3, None, 9)
    assert (scenario.trace, scenario.end_time) == (tmp_path / "shared" / "walk.csv", "2024-03-14T00:00:00")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("usres = 3", "s.toml: unknown setting 'usres'. Did you mean 'users'"),
        ("users = 3\nslots =", "s.toml is not a TOML file.*(line 2|end of document)"),
        ("\n", "s.toml is empty"),
        ('trace = "C:\\data\\x.csv"', "line 1.*single quotes"),
        ("version = 2", "format version 2.*Upgrade"),
        ('base = "s.toml"', "circle"),
        ('base = "gone.toml"', "cannot read the scenario file .*gone.toml"),
    ],
)
def test_a_bad_file_is_refused_by_name(text, message, file):
    with pytest.raises(InputError, match=message):
        Scenario.load(file(text, "s.toml"))


def test_a_file_of_version_1_still_opens():
    scenario = Scenario.load(Path(__file__).with_name("version_1") / "scenario.toml")
    assert (scenario.budget, scenario.demand.params) == (1.5, {"low": 5, "high": 6})
    read = resolved(trace=scenario.trace, sites=scenario.sites)
    assert (read.trace.ids, read.trace.x.tolist()) == (("a",), [[0], [600]])
    assert read.capacity.tolist() == [10, 20]


def test_saved_data_of_a_newer_version_is_refused(tmp_path):
    np.savez(tmp_path / "new.npz", mec_gym_version=3)
    with pytest.raises(InputError, match=r"format version 3.*Upgrade"):
        resolved(trace=tmp_path / "new.npz")
