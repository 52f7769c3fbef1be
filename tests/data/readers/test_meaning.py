"""What a file says of its users, its sites and its place is neither misread nor passed over in silence."""

import json

import made_up_files as made
import numpy as np
import pandas as pd
import pytest
from made_up_files import resolved, said, table, walk

from mec_gym import InputError
from mec_gym._data.readers.kinds import kind_of

TOWN = [(135.50123, 34.69211), (135.50871, 34.69532), (135.51342, 34.70127), (135.49518, 34.68844)]
FAR = (-3.70379, 40.41678)


@pytest.mark.parametrize("points", [[*TOWN, FAR], [FAR, *TOWN]], ids=["last", "first"])
def test_one_far_point_does_not_turn_degrees_into_metres(points, file):
    path = file(table([(f"POINT ({x} {y})", k) for k, (x, y) in enumerate(points)], "geometry,id"))
    with pytest.raises(InputError, match="2,000 km a side") as refusal:
        resolved(sites=path)
    assert len(resolved(sites=path, area=str(refusal.value).partition("area=")[2]).topology.positions()) == 4
    with pytest.raises(InputError, match="position_unit"):
        resolved(sites=file(table(points, "x,y")))


def sumo_table(types, second_from=0):
    rows = [(t, 0, 10 * t, 0, types[0]) for t in range(4)]
    rows += [(t + second_from, 0, 700, t, types[1]) for t in range(4)]
    columns = ["timestep_time", "vehicle_id", "vehicle_x", "vehicle_y", "vehicle_type"]
    return pd.DataFrame(sorted(rows), columns=columns)


@pytest.mark.parametrize("save", [lambda frame: frame.to_csv(sep=";", index=False), pd.DataFrame.to_parquet, None])
@pytest.mark.parametrize(
    ("types", "second_from", "users"),
    [(("car", "walker"), 0, 2), (("car", "DEFAULT_PEDTYPE"), 60, 2), (("manual", "automatic"), 60, 1)],
    ids=["at one time", "a person later", "a change of type"],
)
def test_a_vehicle_and_a_person_of_one_id_in_a_table_are_two_users(types, second_from, users, save, file):
    frame = sumo_table(types, second_from)
    trace = resolved(trace=file(save(frame)) if save else frame, slot_seconds=1).trace
    assert (len(trace.ids), trace.x[0, 0], trace.x[-1, -1]) == (users, 0, 700)


def test_a_vehicle_and_a_person_of_one_id_in_xml_are_two_users(file):
    step = '<timestep time="{0}"><vehicle id="0" x="{0}" y="0"/><person id="0" x="700" y="{0}"/></timestep>'
    trace = resolved(trace=file(f"<fcd-export>{step.format(0)}{step.format(300)}</fcd-export>")).trace
    assert (trace.ids, trace.x.tolist()) == (("0", "0 person"), [[0, 700], [300, 700]])


# The network's (0, 0) is at 15 degrees east, on the equator.
PLACED_NET = made.SUMO_NET.replace(
    "<edge", '<location netOffset="-500000,0" projParameter="+proj=utm +zone=33 +datum=WGS84"/><edge', 1
)


def test_a_sumo_network_and_its_trace_share_a_map_with_sites_in_degrees(file):
    net, sites = file(PLACED_NET, "net"), file(f"lon,lat\n15,0\n{15 + 300 / 111_275},0\n", "sites")
    read = resolved(streets=net, sites=sites, trace=[(0, 0, 0, 0), (0, 300, 300, 0)])
    np.testing.assert_allclose(read.streets.points[:2], read.topology.positions(), atol=0.1)
    np.testing.assert_allclose(read.trace.x[:, 0], read.topology.positions()[:, 0], atol=0.1)
    assert resolved(streets=net, area=(14.999, -0.001, 15.003, 0.001)).streets.points.shape == (2, 2)


def test_a_sumo_network_alone_keeps_its_metres_and_is_told_how_to_fit_the_grid(file):
    read = resolved(streets=file(PLACED_NET))
    np.testing.assert_array_equal(read.streets.points, resolved(streets=file(made.SUMO_NET, "plain")).streets.points)
    assert read.topology.area == (0, 0, 4500, 3500)
    assert "Warning: the streets span 800 x 400 m" in said(read)
    fitted = resolved(streets=file(PLACED_NET), area=said(read).partition("set area=")[2].split()[0].rstrip("."))
    assert (fitted.topology.area, len(fitted.streets.points)) == ((-1, -1, 801, 401), len(read.streets.points))
    assert "Warning" not in said(fitted)


def test_a_graphml_key_gives_its_default(file):
    keys = '<key id="c" for="node" attr.name="capacity"><default>40</default></key>'
    keys += '<key id="e" for="edge" attr.name="capacity"><default>9</default></key><graph>'
    text = made.ZOO["graphml"].replace("<graph>", keys).replace('<node id="1">', '<node id="1"><data key="c">7</data>')
    assert resolved(sites=file(text)).capacity.tolist() == [40, 7, 40, 40]


@pytest.mark.parametrize(
    ("first", "second", "users"),
    [
        (("12:00+03:00", "12:10+03:00"), ("09:01Z", "09:09Z"), 2),
        (("12:00+03:00", "12:10+03:00"), ("12:01Z", "12:09Z"), 1),
        (("09:10Z", "09:00Z"), ("09:09Z", "09:01Z"), 2),
    ],
)
def test_gpx_tracks_overlap_by_their_moments_and_not_by_their_text(first, second, users, file):
    point = '<trkpt lat="48.1" lon="11.5"><time>2024-03-14T{}</time></trkpt>'
    tracks = "".join(f"<trk>{''.join(map(point.format, times))}</trk>" for times in (first, second))
    assert len(resolved(trace=file(f"<gpx>{tracks}</gpx>"), slot_seconds=60).trace.ids) == users


def features(shapes, lines=False):
    """Each shape is (type, coordinates, properties, id)."""
    found = [
        {"type": "Feature", "id": own, "properties": properties, "geometry": {"type": kind, "coordinates": place}}
        for kind, place, properties, own in shapes
    ]
    return "\n".join(map(json.dumps, found)) if lines else json.dumps({"type": "FeatureCollection", "features": found})


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(
    ("ids", "more", "users"), [("abab", {}, ("a", "b")), (range(4), {}, ("input",)), ("abab", {"user": "c"}, ("c",))]
)
def test_feature_ids_are_users_where_they_recur_and_no_property_is(ids, more, users, lines, file):
    shapes = [("Point", [11.5 + k / 1000, 48.1], {"time": 300 * k, **more}, own) for k, own in enumerate(ids)]
    assert resolved(trace=file(features(shapes, lines))).trace.ids == users


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def test_polygons_are_sites_at_their_centres_unless_there_are_points(file):
    shapes = [
        ("Polygon", [[[0, 0], [100, 0], [900, 0], [0, 600], [0, 0]]], {}, 0),
        ("Polygon", [box(1000, 0, 1400, 400), box(1000, 0, 1200, 400)], {}, 1),
        ("MultiPolygon", [[box(2000, 0, 2300, 100)], [box(2500, 0, 2600, 100)[::-1]]], {}, 2),
    ]
    path = file(features(shapes))
    assert kind_of(path) == "sites"
    centres = resolved(sites=path, position_unit="m").topology.positions()
    np.testing.assert_allclose(centres, [(300, 200), (1300, 200), (2250, 50)])
    mixed = file(features([*shapes, ("Point", [5, 5], {}, 3)]))
    assert resolved(sites=mixed, position_unit="m").topology.positions().tolist() == [[5, 5]]


@pytest.mark.parametrize("header", ["stop_id,stop_lat,stop_lon", "MastID,MastLatitude,MastLongitude"])
def test_the_columns_of_sites_may_share_a_prefix(header, file):
    path = file(table([(7 + k, y, x) for k, (x, y) in enumerate(TOWN[:2])], header))
    assert kind_of(path) == "sites"
    assert "2 rows within 135.50123,34.69211,135.50871,34.69532" in said(resolved(sites=path, links=[(7, 8)]))


@pytest.mark.parametrize("pattern", ["%Y.%m.%d_%H.%M.%S", "%Y-%m-%d %H-%M-%S", "%d.%m.%Y %H.%M", "%Y-%m-%d %H.%M"])
def test_a_time_of_day_may_have_dots_or_dashes(pattern, file):
    rows = [("a", made.date(made.START + 300 * k, pattern), 100 * k, 0) for k in range(3)]
    assert "from 2024-03-14T11:40:00Z to 2024-03-14T11:50:00Z" in said(resolved(trace=file(table(rows))))


@pytest.mark.parametrize("header", ["frame_id,track_id,time,x,y", "Frame,trip_id,time,x,y", "seq_no,node,time,x,y"])
def test_a_column_that_counts_moments_is_not_taken_for_the_user(header, file):
    assert resolved(trace=file(table([(row[1] // 15, *row) for row in walk(False)], header))).trace.ids == made.USERS


@pytest.mark.parametrize(
    ("setting", "text", "unused"),
    [
        ("trace", table([(*row, 5, 6) for row in walk(False)], "id,time,x,y,demand,speed"), "'demand', 'speed'"),
        ("sites", "x,y,radius\n0,0,50\n800,0,50\n", "'radius'"),
        ("sites", features([("Point", TOWN[0], {"radius": 50, "capacity": 5}, 0)]), "'radius'"),
        ("sites", made.ZOO["graphml"], "'hyperedge'"),
    ],
    ids=["trace", "sites", "geojson", "graph"],
)
def test_unused_columns_are_named(setting, text, unused, file):
    assert f"Not used from the {setting}: {unused}." in resolved(**{setting: file(text)}).notes


@pytest.mark.parametrize("setting", ["trace", "sites"])
def test_unknown_xml_is_told_what_is_read(setting, file):
    with pytest.raises(InputError, match=r"XML of an unknown kind, <hosts>.* takes a table, GeoJSON"):
        resolved(**{setting: file('<?xml version="1.0"?>\n<hosts>\n<host x="1" y="2"/>\n</hosts>')})
