import json
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_files import ZOO, resolved, said, table, walk
from scipy.sparse.csgraph import shortest_path

from mec_gym import InputError
from mec_gym._map.topology import GridTopology

SITES = "SITE_ID,X,Y,NAME,Capacity (GHz)\na,0,0,,10\nb,1000,0,,\nc,0,0,twin,5\nd,2000,100,,40\nd,2000,100,,40\n"


def nearest(topology, x, y):
    cells = np.empty(len(x), np.int32)
    topology.locate(np.array(x, np.float32), np.array(y, np.float32), cells)
    return cells


def test_sites_at_one_position_merge_and_add_their_capacities(file):
    read = resolved(sites=file(SITES))
    assert read.topology.positions().tolist() == [[0, 0], [1000, 0], [2000, 100]]
    assert read.capacity.tolist() == [15, 25, 40]
    assert "Merged 2 rows" in said(read)
    assert gym.make("MECPlacement-v0", sites=file(SITES), users=3).reset(seed=0)[0]["capacity"].tolist() == [15, 25, 40]
    assert gym.make("MECPlacement-v0", sites=file(SITES), capacity=7).reset(seed=0)[0]["capacity"].tolist() == [7] * 3


def test_sites_on_a_grid_are_that_grid():
    grid = GridTopology((5, 4), (0.0, 0.0, 2500.0, 2000.0))
    topology = resolved(sites=grid.positions()).topology
    assert topology.area == grid.area
    np.testing.assert_array_equal(topology.hops(), grid.hops())


LATTICE = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=25, unique=True)


@given(LATTICE, st.sampled_from([(100, 100, 0), (100, 3, 0), (500, 500, 200), (1e4, 1e4, 1)]))
def test_users_attach_to_the_nearest_site_and_hops_follow_the_gabriel_graph(lattice, spacing):
    rng = np.random.default_rng(0)
    points = np.array(lattice) * spacing[:2] + rng.uniform(0, spacing[2], (len(lattice), 2))
    topology = pickle.loads(pickle.dumps(resolved(sites=points).topology))
    users = (rng.uniform(-3, 9, (200, 2)) * spacing[:2]).astype(np.float32)
    distance = np.linalg.norm(users[:, None] - points, axis=2)
    np.testing.assert_allclose(distance[np.arange(200), nearest(topology, *users.T)], distance.min(axis=1))

    offsets = points[:, None] - points
    on_or_in_circle = np.einsum("ikd,jkd->ijk", offsets, offsets) <= 0
    linked = on_or_in_circle.sum(axis=2) == 2
    np.testing.assert_array_equal(topology.hops(), shortest_path(linked, unweighted=True))


@pytest.mark.parametrize(
    "links",
    [
        "source,target\na,d\nd,b\nc,d\n",
        "Fibre links\nkm;to;from\n2;d;a\n1;b;d\n",
        "a d\nb d\n",
        [("a", "d"), ("b", "d")],
        pd.DataFrame({"u": ["c", "b"], "v": ["d", "d"], "km": [2, 1]}),
    ],
    ids=["header", "title", "bare", "list", "frame"],
)
def test_given_links_replace_the_neighbour_graph(links, file):
    topology = resolved(sites=file(SITES), links=file(links, "links.csv") if isinstance(links, str) else links).topology
    assert topology.hops().tolist() == [[0, 2, 1], [2, 0, 1], [1, 1, 0]]
    assert nearest(topology, [900], [0]) == [1]


@pytest.mark.parametrize("name", ZOO)
def test_a_graph_gives_sites_with_their_links(name, file):
    assert resolved(sites=file(ZOO[name])).topology.hops()[0].tolist() == [0, 2, 3, 1]
    assert resolved(sites=file(ZOO[name]), links=[(0, 1), (1, 2), (2, 3)]).topology.hops()[0].tolist() == [0, 1, 2, 3]


def test_links_that_are_not_used_are_counted(file):
    links = file("Fibre\nfrom,to,km\na,b,1\nb,a,1\na,c,0\nb,d,1\nb,e,1\n", "links.csv")
    text = said(resolved(sites=file(SITES), links=links, area=(-1, -1, 1500, 500), skip_bad_rows=True))
    for fact in ("Skipped 1 line", "columns are not used", "1 repeated", "1 within one", "1 leaving", "1 unreadable"):
        assert fact in text


def test_links_find_sites_whose_ids_were_saved_as_decimals(file):
    read = resolved(sites=file("id,x,y\n1,0,0\n2,900,0\n3,0,900\n"), links=file("1.0,3.0\n3.0,2.0\n", "links.csv"))
    assert read.topology.links().tolist() == [[0, 2], [1, 2]]


def test_capacities_that_are_missing_or_in_hertz_are_mentioned(file):
    assert "No column of the sites is named capacity" in said(resolved(sites=file("x,y,cpu\n0,0,4\n900,0,8\n")))
    assert "not as Hz" in said(resolved(sites=file("x,y,capacity\n0,0,4e9\n900,0,8e9\n")))


def test_links_name_sites_without_ids_by_row(file):
    topology = resolved(sites=file("x,y\n0,0\n,\n500,0\n0,0\n900,0\n"), links=np.array([[3, 4], [4, 2]])).topology
    assert topology.links().tolist() == [[0, 2], [1, 2]]


@pytest.mark.parametrize(
    ("links", "message"),
    [("a,b\nb,e\n", "links.csv, line 2: 'e' is not a site"), ("a,b\n", "not connected.*from 'a' to 'd'")],
)
def test_wrong_links_are_refused(links, message, file):
    with pytest.raises(InputError, match=message):
        resolved(sites=file(SITES), links=file(links, "links.csv"))


TOWERS = [(13.40, 52.52), (13.41, 52.52), (13.40, 52.53), (13.40, 52.52)]


def opencellid(towers, header=""):
    return table(
        [("LTE", 262, 2, 801, k, "", *at, 900, 7, 1, 128256, 130017, "") for k, at in enumerate(towers)], header
    )


def test_sites_in_degrees_read_alike_in_every_form(file):
    points = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": at}} for at in TOWERS]
    forms = [
        {"sites": file(opencellid(TOWERS), "262.csv")},
        {
            "sites": file(
                opencellid(TOWERS, "radio,mcc,net,area,cell,unit,lon,lat,range,a,b,created,updated,c"), "all.csv"
            )
        },
        {"sites": file(table([at[::-1] for at in TOWERS], ""), "bare.csv"), "sites_columns": "lat,lon"},
        {"sites": file(json.dumps({"type": "FeatureCollection", "features": points}), "points.json")},
        {"sites": pd.DataFrame(TOWERS, columns=["Longitude", "Latitude"])},
        {"sites": np.array(TOWERS), "position_unit": "degrees"},
    ]
    for settings in forms:
        np.testing.assert_allclose(
            resolved(**settings).topology.positions(), [[0, 0], [678.8, 0], [0, 1112.8]], atol=0.1
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("52.5,13.4\n52.6,13.5\n", "ambiguous.*sites_columns"),
        ("x,y\n13.40,52.52\n13.41,52.53\n", "ambiguous.*position_unit"),
        ("\n", "is empty"),
        ("x,y,capacity\n0,0,5\n900,0,0\n", "line 3: the capacity should be above 0"),
    ],
)
def test_doubtful_sites_are_refused(text, message, file):
    with pytest.raises(InputError, match=message):
        resolved(sites=file(text))


def test_sites_on_several_continents_or_too_many_are_refused_with_an_area_that_works(file):
    many = np.random.default_rng(0).uniform(0, 30_000, (10_001, 2))
    for sites, most in ((file(opencellid([*TOWERS, (-74.0, 40.7)])), 3), (many, 2500)):
        with pytest.raises(InputError, match="limit") as error:
            resolved(sites=sites)
        nodes = len(resolved(sites=sites, area=str(error.value).partition("area=")[2]).topology.positions())
        assert 0.9 * most < nodes <= most


def test_a_trace_and_sites_share_one_map(file):
    rows = walk(True)
    trace = file(table(rows, "id,time,lon,lat"))
    sites = {"lon": [row[2] for row in rows[2::-1]], "lat": [row[3] for row in rows[2::-1]]}
    assert gym.make("MECPlacement-v0", trace=trace, sites=sites).reset(seed=0)[0]["cell"].tolist() == [2, 1, 0]
    with pytest.raises(InputError, match="'trace' is in degrees and 'sites' is in metres"):
        resolved(trace=trace, sites=file(SITES, "sites.csv"))
    with pytest.raises(InputError, match="km from the trace"):
        resolved(trace=trace, sites=file(opencellid(TOWERS), "berlin.csv"))


def test_without_a_trace_the_generated_city_covers_the_sites():
    sites = np.random.default_rng(1).uniform(0, 2000, (12, 2)) + np.array([500_000, 4_000_000])
    env = gym.make("MECPlacement-v0", sites=sites, users=300)
    obs, _ = env.reset(seed=0)
    assert obs in env.observation_space
    assert len(set(obs["cell"].tolist())) >= 10
