"""Rows with a start and an end: the user stands there for that time, and is absent between."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_files import START, date, resolved, said, table

STAYS = [(START, START + 600, 116.30), (START + 600, START + 900, 116.31), (START + 1500, START + 1800, 116.32)]
FORMS = {
    "sessions": table(
        [(14, date(a), date(b), 39.9, x, "u") for a, b, x in STAYS], "date,start time,end time,lat,lon,user id"
    ),
    "one column": table(
        [(date(a), date(b), f"39.9/{x}", "u") for a, b, x in STAYS], "start,end,location(latitude/longitude),user"
    ),
    "trackintel": table(
        [("u", date(a), date(b), f"POINT ({x - 104} 39.9)") for a, b, x in STAYS], "user_id,started_at,finished_at,geom"
    ),
    "milliseconds": table([("u", a * 1000, b * 1000, 39.9, x) for a, b, x in STAYS], "id,start_ts,end_ts,lat,lon"),
    "unknown end": table([("u", date(a), date(b), 39.9, x) for a, b, x in STAYS], "id,start,bis,lat,lon"),
    "over midnight": table(
        [("u", date(a + 44_000, "%T"), date(b + 44_000, "%T"), 39.9, x) for a, b, x in STAYS[:1]],
        "id,start,end,lat,lon",
    ),
}


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("name", FORMS)
def test_a_user_stands_jumps_and_is_absent(name, as_frame, file):
    path = file(FORMS[name])
    trace = resolved(trace=pd.read_csv(path) if as_frame else path).trace
    east = np.where(trace.active, np.round((trace.x - trace.x[0]) / 855), -1)[:, 0].tolist()
    assert east == ([0, 0, 0] if name == "over midnight" else [0, 0, 1, 1, -1, 2, 2])


def test_durations_are_not_left_out_silently(file):
    assert "Warning: the durations" in said(resolved(trace=file("id,start,duration,x,y\na,0,9,0,0\na,600,9,900,0\n")))


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 20), st.integers(1, 9)), min_size=1, max_size=8))
def test_a_user_is_active_in_every_stay_and_at_one_that_is_under_way(stays):
    rows = [(user, start, start + length, 100 * k, 0) for k, (user, start, length) in enumerate(stays)]
    trace = resolved(trace=pd.DataFrame(rows, columns=["id", "start", "end", "x", "y"]), slot_seconds=0.5).trace
    for (slot, user), active in np.ndenumerate(trace.active):
        now = min(row[1] for row in rows) + slot / 2
        there = [x for name, start, end, x, _ in rows if name == trace.ids[user] and start <= now <= end]
        assert trace.x[slot, user] in there if active else not there


@pytest.mark.parametrize("names", ["start_time,end_time", "busy,finished"])
def test_the_end_of_a_trip_does_not_make_its_fixes_stays(names, file):
    path = file(f"id,timestamp,{names},x,y\na,0,0,600,0,0\na,600,0,600,600,0\n")
    assert resolved(trace=path).trace.x[:, 0].tolist() == [0, 300, 600]
