import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_files import START, assert_same_movement, resolved, said

from mec_gym import InputError, InputWarning
from mec_gym._data import slots


def track(times, xs, user=0, y=100.0):
    return [(user, t, x, y) for t, x in zip(times, xs, strict=True)]


def by_slot(geography, user=0):
    trace = geography.trace
    return [x if on else None for x, on in zip(trace.x[:, user].tolist(), trace.active[:, user], strict=True)]


def crowd(x, y):
    return np.stack([np.column_stack([x, y])] * 2)


def test_slots_start_at_the_first_time_and_users_are_inactive_outside_their_data():
    read = resolved(trace=track([50, 450, 1000], [0, 400, 1500]) + track([300, 700], [0, 800], user=1))
    assert by_slot(read) == [0, 300, 800, 1400]
    assert by_slot(read, 1) == [None, 100, 700, None]


def test_a_user_is_inactive_in_a_gap_over_the_set_length():
    rows = track([0, 300, 600, 1800, 2100], [0, 0, 0, 400, 400])
    assert by_slot(resolved(trace=rows)) == [0, 0, 0, None, None, None, 400, 400]
    assert by_slot(resolved(trace=rows, max_gap_seconds=1200)) == [0, 0, 0, 100, 200, 300, 400, 400]


def test_a_sparse_trace_is_not_all_gaps():
    assert resolved(trace=track([0, 3600, 7200], [0, 100, 200])).trace.active.all()


def test_slots_at_fractions_of_a_second_fall_on_their_fixes():
    read = resolved(
        trace=track([START + k / 10 for k in range(31)], range(0, 62, 2)), slot_seconds=0.1, max_gap_seconds=0
    )
    assert by_slot(read) == list(range(0, 62, 2))


FIXES = st.lists(
    st.tuples(st.integers(0, 2), st.integers(0, 40).map(lambda k: 50 * k), st.integers(0, 9000), st.just(7)),
    max_size=30,
).map(lambda rows: [*rows, (3, 0, 0, 0), (3, 2000, 0, 0)])


@given(FIXES, st.randoms(use_true_random=False))
def test_row_order_never_matters(rows, rng):
    assert_same_movement(resolved(trace=rng.sample(rows, len(rows)), max_speed=20), resolved(trace=rows, max_speed=20))


@given(FIXES, st.sampled_from([70, 100, 333]), st.sampled_from([0, 100, 500]))
def test_positions_equal_a_plain_interpolation(rows, slot_seconds, max_gap):
    rows = sorted({row[:2]: row for row in rows}.values())
    read = resolved(trace=rows, slot_seconds=slot_seconds, max_gap_seconds=max_gap, max_speed=1e6)
    for k, user in enumerate(read.trace.ids):
        _, times, xs, _ = np.array([row for row in rows if row[0] == int(user)]).T
        expected = []
        for now in range(0, 2001, slot_seconds):
            gap = min(times[times >= now], default=math.inf) - max(times[times <= now], default=-math.inf)
            expected.append(pytest.approx(np.interp(now, times, xs), abs=1e-2) if gap <= max_gap else None)
        assert by_slot(read, k) == expected


@pytest.mark.parametrize("jumps", [[0], [9], [19], [9, 10, 11], [0, 1, 12]])
def test_gps_jumps_are_dropped_and_counted_wherever_they_are(jumps):
    xs = [40_000 if k in jumps else 100 * k for k in range(20)]
    read = resolved(trace=track(range(0, 1200, 60), xs) + track([0, 570, 1140], [0, 0, 0], user=1), slot_seconds=60)
    assert all(x in (None, 100 * k) for k, x in enumerate(by_slot(read)))
    assert f"{len(jumps)} as GPS jumps" in said(read)


def test_a_user_who_really_is_elsewhere_afterwards_loses_no_fix():
    read = resolved(trace=track(range(0, 2400, 60), [0] * 20 + [90_000] * 20), slot_seconds=60)
    assert by_slot(read) == [0] * 20 + [90_000] * 20


def test_a_fast_train_is_kept_with_a_warning():
    rows = track(range(0, 600, 60), range(0, 50_000, 5000))
    assert by_slot(read := resolved(trace=rows, slot_seconds=60)) == list(range(0, 50_000, 5000))
    assert "Warning: 9 of 9 steps are faster than 50 m/s" in said(read)
    assert "faster" not in said(resolved(trace=rows, slot_seconds=60, max_speed=100))


def test_a_time_window_interpolates_at_its_edges_and_leaves_out_who_is_absent():
    rows = track(range(START, START + 3001, 500), range(0, 3001, 500)) + track([START, START + 100], [5, 5], user=1)
    read = resolved(trace=rows, start_time="2024-03-14T12:50+01:00", end_time=START + 1250)
    assert read.trace.ids == ("0",)
    assert by_slot(read) == [600, 900, 1200]
    with pytest.raises(InputError, match="it runs from 2024-03-14T11:40:00Z to 2024-03-14T12:30:00Z"):
        resolved(trace=rows, start_time="2025-01-01")


def test_an_area_bounds_the_grid_and_users_outside_it_are_inactive():
    rows = track(range(0, 1500, 300), range(0, 2500, 500)) + track([0, 1200], [4000, 4000], user=1)
    read = resolved(trace=rows, area="400,0,1600,700")
    assert (read.topology.area, read.trace.ids) == ((400, 0, 1600, 700), ("0",))
    assert by_slot(read) == [None, 500, 1000, 1500, None]
    with pytest.raises(InputError, match="no user is in the chosen area"):
        resolved(trace=rows, area=(9000, 0, 9900, 700))


def test_fewer_users_are_an_even_spread_on_the_same_grid():
    positions = crowd(np.arange(12) * 1000.0, np.arange(12) * 900.0)
    few = resolved(trace=positions, users=4)
    assert few.trace.ids == ("0", "3", "6", "9")
    assert few.topology == resolved(trace=positions).topology
    with pytest.raises(InputError, match=r"'users' is 13.*only 12"):
        resolved(trace=positions, users=13)


def test_the_grid_is_stretched_over_the_central_99_percent_and_strays_attach_to_the_nearest_node():
    x, y = np.arange(1001) * 10.0 - 3000, np.arange(1001) * 5.0
    x[-1] = y[-1] = 1e6
    env = gym.make("MECPlacement-v0", trace=crowd(x, y))
    obs, _ = env.reset(seed=0)
    assert env.unwrapped.network.area == pytest.approx((-2950, 25, 6950, 4975))
    assert (obs["cell"][0], obs["cell"][-1]) == (0, 62)
    assert obs in env.observation_space
    assert any("central 99%" in note for note in env.unwrapped.notes)


def test_a_few_positions_are_all_inside_their_central_99_percent():
    assert resolved(trace=crowd([-900.0, 0.0, 900.0], [0.0, 200.0, 700.0])).topology.area == (-900, 0, 900, 700)


def test_a_large_trace_is_fitted_from_an_even_sample(monkeypatch):
    monkeypatch.setattr(slots, "_SURVEY_POSITIONS", 600)
    area = resolved(trace=crowd(np.arange(2001) * 5.0, np.arange(2001) * 4.0)).topology.area
    assert area == pytest.approx((50, 40, 9950, 7960), abs=25)


@pytest.mark.parametrize(
    ("settings", "grid", "area"),
    [
        ({}, (9, 7), (0, 0, 4500, 3500)),
        ({"grid": "10x8"}, (10, 8), (0, 0, 5000, 4000)),
        ({"grid": "3x2"}, (3, 2), (1000, 500, 4000, 2500)),
        ({"cell_size": 400}, (8, 5), (900, 500, 4100, 2500)),
        ({"grid": "3x2", "cell_size": 1000}, (3, 2), (0, 0, 3000, 2000)),
        ({"grid": "2x2", "cell_size": 100}, (2, 2), (2400, 1400, 2600, 1600)),
    ],
)
def test_a_trace_inside_the_grid_uses_it_and_explicit_settings_override(settings, grid, area):
    topology = resolved(trace=crowd([1000.0, 4000.0], [500.0, 2500.0]), **settings).topology
    assert (topology.grid, topology.area) == (grid, area)


@pytest.mark.parametrize(
    ("lon", "lat", "east", "north"),  # metres in 0.01 degrees on the WGS 84 ellipsoid
    [(30, 0, 1113.19, 1105.74), (-70, -45, 788.47, 1111.32), (179.995, 60, 558.00, 1114.12)],
)
def test_degrees_are_projected_to_true_metres_also_across_the_date_line(lon, lat, east, north):
    lons = [lon, (lon + 0.01 + 180) % 360 - 180]
    trace = resolved(trace={"id": [1, 1], "time": [0, 300], "lon": lons, "lat": [lat, lat + 0.01]}).trace
    assert (np.diff(trace.x[:, 0])[0], np.diff(trace.y[:, 0])[0]) == pytest.approx((east, north), abs=0.05)


def test_a_trace_shorter_than_two_slots_is_refused_with_a_slot_length_that_works():
    rows = track([0, 170], [0, 100])
    with pytest.raises(InputError, match="slot_seconds=5;"):
        resolved(trace=rows)
    assert len(resolved(trace=rows, slot_seconds=5).trace.x) == 35


def test_short_slots_come_with_the_hop_delay_that_keeps_the_papers_balance():
    rows = track([0, 170], [0, 900])
    assert "set hop_delay=0.6." in said(resolved(trace=rows, slot_seconds=5))
    assert "hop_delay" not in said(resolved(trace=rows, slot_seconds=5, hop_delay=0.6))


def test_a_trace_in_one_cell_gets_a_warning_whose_setting_spreads_it():
    positions = crowd(np.arange(20.0, 200.0, 20), np.arange(20.0, 200.0, 20))
    warning = resolved(trace=positions).notes[-1]
    assert warning.startswith("Warning: all the positions of the trace fall into 1 of the 63 cells")
    assert "area=19,19,181,181," in warning
    assert "Warning" not in said(resolved(trace=positions, area="19,19,181,181"))
    with pytest.warns(InputWarning, match="^all the positions of the trace fall into 1"):
        gym.make("MECPlacement-v0", trace=positions)


def test_a_grid_over_one_road_gets_a_warning_whose_setting_makes_squares():
    positions = crowd(np.arange(10) * -1000.0, np.arange(10) % 2 * 14.0)
    assert "500 times as long as wide. For squares, set cell_size=1000" in said(resolved(trace=positions))
    assert resolved(trace=positions, cell_size=1000).topology.grid == (9, 1)


def test_the_notes_count_the_slots_with_no_active_user():
    assert "Nobody is active in 4 of the 10 slots." in said(
        resolved(trace=track([0, 300, 600, 2100, 2400, 2700], range(6)), max_gap_seconds=400)
    )


def test_a_trace_that_is_mostly_empty_gets_a_warning():
    assert "Warning: nobody is active in 286 of the 289 slots" in said(
        resolved(trace=track([0, 300, 86400], [0, 1, 2]))
    )


@pytest.mark.parametrize(
    ("settings", "idle"),
    [
        ({"max_speed": 9}, "max_speed has no effect without a trace"),
        ({"sites": [(0, 0), (900, 0)], "start_time": 5}, "start_time has no effect without a trace"),
        ({"trace": track([0, 300], [0, 900]), "driver_share": 0.5}, "driver_share has no effect on a trace"),
    ],
)
def test_a_setting_that_cannot_have_an_effect_is_named(settings, idle):
    assert [note for note in resolved(**settings).notes if "no effect" in note] == [f"Warning: {idle}."]


def test_an_area_in_degrees_with_no_file_in_degrees_gets_a_warning():
    area = (13.19, 52.43, 13.48, 52.61)
    assert "Warning: area looks like degrees" in said(resolved(area=area))
    assert "like degrees" not in said(resolved(area=(0, 0, 90, 70)))
    assert "like degrees" not in said(resolved(area=area, sites={"lon": [13.2, 13.4], "lat": [52.5, 52.6]}))
