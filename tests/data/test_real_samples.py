"""Other people's files, as downloaded. Skipped where they are missing."""

import gymnasium as gym
import numpy as np
import pytest
from made_up_files import resolved

from mec_gym import InputError, agents

# The setting, the file, the setting that it is refused without, and the users and nodes that it then has.
SAMPLES = [
    ("trace", "helsinki-1.txt.gz", {}, 315, 63),
    ("trace", "cabspotting", {}, 7, 63),
    ("trace", "rome/medium_raw_taxi_trace.csv", {}, 51, 63),
    ("trace", "porto/train.1k.csv", {}, 308, 63),  # the 309th taxi has only an empty trip
    ("trace", "sumo/fcd.xml", {"slot_seconds": 1}, 26, 63),
    ("trace", "sumo/trace.xml", {"slot_seconds": 2}, 20, 63),
    ("trace", "ns2/mobility.tcl", {"slot_seconds": 5}, 20, 63),
    ("trace", "ns2/scenario1.ns_movements", {}, 1, 63),
    ("trace", "one-external/scenario1.one", {}, 1, 63),
    ("trace", "one-external/smartphones.one", {"slot_seconds": 5}, 12, 63),
    ("trace", "eua/users-melbcbd-generated.csv", {"trace_format": "static"}, 816, 63),
    ("sites", "eua/site-optus-melbCBD.csv", {}, 315, 125),
    ("sites", "opencellid/cell_towers.csv.gz", {"area": "13.19023,52.42716,13.48473,52.60689"}, 315, None),
    ("streets", "geojson/nairobi_roads.geojson", {}, 315, 63),
    ("streets", "graphml/rupnagar.graphml", {}, 315, 63),
]


@pytest.mark.parametrize(("setting", "name", "remedy", "users", "nodes"), SAMPLES, ids=[s[1] for s in SAMPLES])
def test_a_sample_runs_or_is_refused_with_the_setting_that_makes_it_run(setting, name, remedy, users, nodes, data):
    for key, value in remedy.items():
        with pytest.raises(InputError, match=f"{key}={value}"):
            resolved(**{setting: data / name})
    env = gym.make("MECPlacement-v0", **{setting: data / name}, **remedy, slots=4)
    network = env.unwrapped.network
    assert (network.users, network.nodes) == (users, nodes or network.nodes)
    agent = agents.make("best-response", env)
    agent.reset(seed=0)
    obs, _ = env.reset(seed=0)
    for _ in range(4):
        obs, _, _, _, info = env.step(agent.act(obs))
        assert obs in env.observation_space
    assert info["latency"] > 0


def test_a_country_of_towers_merges_and_warns_of_its_size(data):
    read = resolved(sites=data / "opencellid" / "648.csv")
    distinct = np.unique(np.loadtxt(data / "opencellid" / "648.csv", delimiter=",", usecols=(6, 7)), axis=0)
    assert len(read.topology.positions()) == len(distinct)
    assert read.notes[-1].startswith("Warning: the nodes cover")


def test_the_same_walk_from_ns2_and_from_one_agrees(data):
    ns2 = resolved(trace=data / "ns2" / "scenario1.ns_movements", slot_seconds=1, end_time=3599).trace
    one = resolved(trace=data / "one-external" / "scenario1.one", slot_seconds=1).trace
    np.testing.assert_allclose([ns2.x, ns2.y], [one.x, one.y], atol=1e-3)


def test_sumo_and_its_ns2_export_agree_but_for_the_second_that_each_move_takes(data):
    sumo, ns2 = (resolved(trace=data / name, slot_seconds=1).trace for name in ("sumo/trace.xml", "ns2/mobility.tcl"))
    both = sumo.active & ns2.active[1:]
    assert both.sum() > 0.99 * sumo.active.sum()
    assert np.median(np.hypot(sumo.x - ns2.x[1:], sumo.y - ns2.y[1:])[both]) < 1
