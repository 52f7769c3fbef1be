import runpy

import numpy as np
import pytest
from reference import make
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from mec_gym._map import routes
from mec_gym._map.generator import generate_streets
from mec_gym._numba.random import below, new_key, uniform
from mec_gym.parts import Block, StreetMovement

HELSINKI = [39.7, 0.52, 0.94, 13.2, 424]


def track(slots, **settings):
    env = make(slots=slots, **settings)
    seen = [env.reset(seed=0)[0]]
    seen += [env.step(seen[0]["cell"])[0] for _ in range(slots)]
    return env.unwrapped.network, np.array([np.column_stack([obs["x"], obs["y"]]) for obs in seen], dtype=float)


def graph(streets):
    a, b = streets.segments.T
    lengths = np.hypot(*(streets.points[a] - streets.points[b]).T)
    return csr_array((lengths, (a, b)), shape=(len(streets.points),) * 2)


@pytest.mark.parametrize("map_seed", [0, 1])
def test_the_city_is_within_a_tenth_of_helsinki(root, map_seed):
    measure = runpy.run_path(str(root / "benchmarks" / "calibration.py"))["measure"]
    assert measure(slots=500, map_seed=map_seed) == pytest.approx(HELSINKI, rel=0.1)


@pytest.mark.parametrize("area", [(0, 0, 4500, 3500), (0, 0, 500, 500), (0, 0, 50_000, 20), (-9, -9, -8, -8)])
def test_any_area_gets_a_connected_city_inside_it(area):
    streets = generate_streets(area, 3)
    assert connected_components(graph(streets), directed=False)[0] == 1
    assert (streets.points > area[:2]).all()
    assert (streets.points < area[2:]).all()


def test_the_map_follows_the_map_seed_alone():
    first, again, other = (make(map_seed=seed).unwrapped.network.streets.points for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("table_bytes", [2**25, 2000])
def test_routes_are_shortest_paths_also_where_the_table_is_cut_down(monkeypatch, table_bytes):
    monkeypatch.setattr(routes, "_TABLE_BYTES", table_bytes)
    streets = generate_streets((0, 0, 2000, 2000), 0)
    table = routes._build(streets)
    assert table.turn.nbytes <= table_bytes
    original = np.argmin(np.linalg.norm(table.points[:, None] - streets.points, axis=2), axis=1)
    shortest = dijkstra(graph(streets), directed=False)
    for goal, destination in list(enumerate(table.destinations))[:10]:
        for start in range(len(original)):
            point, metres = start, 0.0
            while point != destination:
                way = table.first_way[point] + table.turn[goal, point]
                point, metres = table.head[way], metres + table.length[way]
            assert metres == pytest.approx(shortest[original[start], original[destination]], rel=1e-5)


def test_users_keep_to_the_streets():
    network, positions = track(5, users=500)
    a, b = network.streets.points[network.streets.segments.T]
    spots = positions.reshape(-1, 1, 2)
    along = np.clip(((spots - a) * (b - a)).sum(axis=2) / ((b - a) ** 2).sum(axis=1), 0, 1)
    assert np.linalg.norm(a + along[..., None] * (b - a) - spots, axis=2).min(axis=1).max() < 0.01


@pytest.mark.parametrize("users", [1, 64, 450])
def test_movement_equals_that_of_one_user_at_a_time(users):
    network = make(users=users).unwrapped.network
    movement, (x, y) = StreetMovement(), np.zeros((2, 6, users), np.float32)
    movement.reset(network, np.random.default_rng(0))
    for start in (0, 3):
        movement.fill(Block(start=start, x=x[start : start + 3], y=y[start : start + 3]))

    table, rng = routes.routes_for(network.streets), np.random.default_rng(0)
    key, drives = new_key(rng), rng.permutation(users) < round(users / 7)
    for user, goal in enumerate(rng.integers(len(table.destinations), size=users, dtype=np.uint32)):
        point, due, trips = table.destinations[goal], 0.0, 0
        slowest, fastest = (2.7, 11.1) if drives[user] else (0.5, 1.5)
        for slot, now in enumerate(1000 + 300 * np.arange(6)):
            while due < now:
                if point == table.destinations[goal]:
                    draw, trips, way = 3 * (trips * users + user), trips + 1, -1
                    due += 120 * uniform(key, draw)
                    speed = slowest + (fastest - slowest) * uniform(key, draw + 1)
                    goal = below(key, draw + 2, len(table.destinations))
                else:
                    way = table.first_way[point] + table.turn[goal, point]
                    point, due = table.head[way], due + float(table.length[way]) / speed
            expected = table.points[point] - table.heading[way] * (due - now) * speed
            assert [x[slot, user], y[slot, user]] == pytest.approx(expected, abs=0.05)


def test_a_seventh_of_the_users_drive_and_all_keep_their_speeds_and_waits():
    _, positions = track(3000, slot_seconds=2, users=70)
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=2) / 2
    drives = speeds.max(axis=0) > 1.501
    assert drives.sum() == 10
    assert not drives[-10:].all()
    assert 10 < speeds.max() < 11.101
    assert np.quantile(speeds[:, ~drives][speeds[:, ~drives] > 0], 0.02) > 0.49
    edges = np.diff(np.pad(speeds.T == 0, [(0, 0), (1, 1)]).astype(int)).ravel()
    waits = 2 * (np.flatnonzero(edges < 0) - np.flatnonzero(edges > 0))
    assert waits.max() <= 120
    assert waits.mean() == pytest.approx(60, abs=7)


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setenv("MEC_GYM_CACHE", str(tmp_path))
    expected = track(2, scenario="small")[1]
    files = list(tmp_path.glob("maps/*.npz"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:200])
    assert np.array_equal(track(2, scenario="small")[1], expected)
    monkeypatch.setenv("MEC_GYM_CACHE", str(files[0]))
    assert np.array_equal(track(2, scenario="small")[1], expected)
