import json
import math

import gymnasium as gym
import made_up_files as made
import numpy as np
import pytest
from made_up_files import STREETS, geojson, graphml, resolved, said

from mec_gym import InputError, Streets
from mec_gym._data.streets import destination_notes

NODES = [(11.51, 48.11), (11.50, 48.11), (11.52, 48.11), (11.51, 48.10), (11.51, 48.12)]


def lengths(geography):
    ends = geography.streets.points[geography.streets.segments]
    return sorted(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).tolist())


CROSS = pytest.approx([744.7, 744.7, 1111.9, 1111.9], abs=0.2)


def test_streets_meet_at_inner_points_and_only_the_largest_part_is_kept(file):
    read = resolved(streets=file(geojson()))
    assert lengths(read) == CROSS
    assert "Left out 1 part not connected" in said(read)
    assert read.topology.area == pytest.approx((*read.streets.points.min(axis=0), *read.streets.points.max(axis=0)))


def test_multi_lines_heights_and_other_features_are_handled(file):
    lines = {"type": "MultiLineString", "coordinates": [[(*at, 500) for at in line] for line in STREETS * 2]}
    others = [{"type": "Point", "coordinates": [11.5, 48.1]}, None]
    features = [{"type": "Feature", "geometry": geometry} for geometry in (lines, *others)]
    read = resolved(streets=file(json.dumps({"type": "FeatureCollection", "features": features})))
    assert lengths(read) == CROSS
    assert "2 feature(s) other than lines" in said(read)


def test_graphml_edges_are_two_way_and_follow_their_geometry(file):
    assert lengths(resolved(streets=file(graphml(NODES, [(0, 1), (1, 0), (2, 0), (0, 3), (4, 0)])))) == CROSS
    bend = [(300, 400), (300, 0), (0.004, 0.007)]  # backwards, and its end is rounded
    read = resolved(streets=file(graphml([(0, 0), (300, 400), (0, 50)], [(0, 1, bend), (2, 0)], crs="epsg:32632")))
    assert lengths(read) == pytest.approx([50, 300, 400])


def test_web_mercator_is_brought_to_true_metres(file):
    def mercator(lon, lat):
        return 6378137 * math.radians(lon), 6378137 * math.asinh(math.tan(math.radians(lat)))

    lines = [[mercator(*at) for at in line] for line in STREETS]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    assert lengths(resolved(streets=file(geojson(lines, crs=crs)))) == CROSS


@pytest.mark.parametrize("code", [4326, 6318, 7844])
def test_any_geographic_system_is_in_degrees(code, file):
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    assert lengths(resolved(streets=file(geojson(crs=crs)))) == CROSS


def test_openstreetmap_gives_its_highways_and_cuts_a_way_at_a_missing_node(file):
    assert lengths(resolved(streets=file(made.osm()))) == CROSS
    assert len(lengths(resolved(streets=file(made.osm().replace('<node id="2"', '<node id="99"'))))) == 3


def test_a_sumo_network_runs_from_junction_to_junction_along_its_edges_shapes(file):
    assert lengths(resolved(streets=file(made.SUMO_NET))) == [300, 400, 500]


def test_geojson_in_metres_needs_position_unit(file):
    path = file(geojson([[(0, 0), (900, 0), (900, 500)]]))
    with pytest.raises(InputError, match="position_unit=m"):
        resolved(streets=path)
    assert lengths(resolved(streets=path, position_unit="m")) == [500, 900]


@pytest.mark.parametrize(("points", "note"), [(5792, None), (8192, "sample of 4,096"), (2**18, "Warning: on so large")])
def test_a_map_too_large_for_trips_to_every_point_says_so(points, note):
    notes = destination_notes(Streets(np.zeros((points, 2)), np.zeros((0, 2), np.int64)))
    assert note in notes[0] if note else notes == []


def test_an_area_cuts_the_streets(file):
    assert len(lengths(resolved(streets=file(geojson()), area=(11.505, 48.105, 11.525, 48.125)))) == 2


def test_users_keep_to_the_given_streets(file):
    env = gym.make("MECPlacement-v0", streets=file(geojson()), users=30, slots=5)
    obs, _ = env.reset(seed=0)
    crossing = np.median(env.unwrapped.network.streets.points, axis=0)
    for _ in range(5):
        before, (obs, *_) = obs, env.step(obs["cell"])
        assert np.minimum(np.abs(obs["x"] - crossing[0]), np.abs(obs["y"] - crossing[1])).max() < 0.01
        assert (obs["x"] != before["x"]).any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (geojson([[(11.5, 48.1), (11.6, "north")]]), "feature 1: the coordinates"),
        (geojson()[:200], r"line \d+, column \d+: damaged JSON"),
        (geojson([]), "holds no streets"),
        (geojson([[(11.5, 48.1)] * 2]), "no street of any length"),
        (graphml(NODES, [(0, 9)]), "line 12: the edge ends at '9'"),
        ("x,y\n1,2\n", "not a street map"),
        (geojson().replace("LineString", "Linestring", 1), "feature 1: 'Linestring' is not a type of GeoJSON"),
    ],
    ids=["number", "cut short", "empty", "point", "edge", "table", "type"],
)
def test_a_bad_map_is_refused_with_the_place_and_the_cause(text, message, file):
    with pytest.raises(InputError, match=message):
        resolved(streets=file(text))
