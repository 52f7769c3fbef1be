"""The same places have the same distances in every coordinate system."""

import pickle

import geopandas
import made_up_files as made
import numpy as np
import pytest
from made_up_files import resolved, saved, table

from mec_gym import Scenario

ROWS = [(user, 300 * k, -74 + k / 200, 40.7 + user / 100) for user in range(2) for k in range(3)]
SYSTEMS = [4326, 4269, 32618, 3857, 2263, "+proj=aeqd +lat_0=40.7 +lon_0=-74 +units=km"]


def points(crs):
    """With columns x and y, which do not follow the conversion."""
    user, time, x, y = zip(*ROWS, strict=True)
    columns = {"id": user, "time": time, "x": x, "y": y}
    return geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy(x, y), crs=4326).to_crs(crs)


def as_geojson(frame):
    rows = zip(frame.id, frame.time, frame.geometry.x, frame.geometry.y, strict=True)
    return made.geojson_points(rows, crs={"properties": {"name": frame.crs.to_string()}})


def extent(trace):
    east, north = (values[[-1, 0], [0, 1]] - values[0, 0] for values in (trace.x, trace.y))
    return np.hypot(east, north)


@pytest.mark.parametrize("crs", SYSTEMS)
def test_distances_are_true_in_a_frame_and_in_a_file(crs, file):
    frame = points(crs)
    for given in (frame, file(saved(frame.to_parquet), "parquet"), file(as_geojson(frame), "geojson")):
        assert extent(resolved(trace=given).trace) == pytest.approx([845.1, 1110.5], rel=1e-3)


@pytest.mark.parametrize("crs", [4326, 2263, 32618, 32617])
def test_files_in_different_systems_lie_on_one_map(crs):
    read = resolved(trace=points(32618), sites=points(crs)[["geometry"]])
    np.testing.assert_allclose(
        np.column_stack([read.trace.x.T.flat, read.trace.y.T.flat]), read.topology.positions(), atol=0.5
    )


def test_a_plain_table_in_the_same_metres_fits_and_so_does_an_area_in_degrees(file):
    frame = points(32618)
    plain = file(table(zip(frame.id, frame.time, frame.geometry.x, frame.geometry.y, strict=True)))
    read = resolved(trace=plain, sites=frame[["geometry"]])
    assert read.topology.positions()[0] == pytest.approx([read.trace.x[0, 0], read.trace.y[0, 0]], abs=0.5)
    assert resolved(trace=frame, area="-74.1,40.6,-73.9,40.705").trace.ids == ("0",)


def test_a_frames_system_is_saved_with_its_scenario(tmp_path):
    scenario = Scenario(trace=points(2263))
    scenario.save(tmp_path / "scenario.toml")
    assert (
        pickle.loads(pickle.dumps(scenario))
        == scenario
        != Scenario(trace=points(2263).set_crs(3857, allow_override=True))
    )
    again = resolved(trace=Scenario.load(tmp_path / "scenario.toml").trace)
    assert extent(again.trace) == pytest.approx([845.1, 1110.5], rel=1e-3)


def test_a_point_may_state_its_system_or_show_that_it_is_in_degrees(file):
    frame = points(2263)
    stated = table(zip(frame.id, frame.time, "SRID=2263;" + frame.geometry.to_wkt(), strict=True), "id,time,wkt")
    assert extent(resolved(trace=file(stated)).trace) == pytest.approx([845.1, 1110.5], rel=1e-3)
    beyond_90 = table([(u, t, f"POINT ({x - 40} {y})") for u, t, x, y in ROWS], "id,time,wkt")
    assert extent(resolved(trace=file(beyond_90)).trace) == pytest.approx([845.1, 1110.5], rel=1e-3)
