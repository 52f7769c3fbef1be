"""Damaged, oversized and hostile files end in an InputError, never in another exception or a full memory."""

import bz2
import gzip
import lzma
import re

import made_up_files as made
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_files import START, TRACES, resolved, saved, table, tarred, walk, write, zipped

from mec_gym import InputError, MECPlacementEnv, Scenario
from mec_gym._data.formats import TRACE_FORMATS
from mec_gym._data.parsing import collector
from mec_gym._data.readers.streets import STREET_FORMATS
from mec_gym._held_data import HeldData

FRAME = pd.DataFrame(walk(False)[:9], columns=["id", "time", "x", "y"])
SITES = "id,x,y,capacity\na,0,0,10\nb,900,0,20\nc,400,700,5\n"
STREET_FILES = {
    "osm": made.osm(),
    "sumo-net": made.SUMO_NET,
    "geojson": made.geojson(),
    "graphml": made.graphml(
        [(11.5, 48.1), (11.6, 48.1)], [(0, 1), (1, 0, [(11.6, 48.1), (11.55, 48.2), (11.5, 48.1)])]
    ),
}


def trace_file(name):
    degrees, writer = TRACES[name]
    content = writer(walk(degrees)[: 63 if name == "porto" else 12])
    return next(iter(content.values())) if isinstance(content, dict) else content


# The setting that takes the file, its content, and other settings.
FILES = {
    **{name: ("trace", trace_file(name), {}) for name in TRACE_FORMATS},
    **{f"{name}, forced": ("trace", trace_file(name), {"trace_format": name}) for name in TRACE_FORMATS},
    **{f"{name} streets": ("streets", STREET_FILES[name], {}) for name in STREET_FORMATS},
    "dates": ("trace", 'ID;Date;Time;Lat;Lon\n"a";13/02/24;1:00 PM;48,1;11,5\n"a";13/02/24;1:01 PM;48,11;11,5\n', {}),
    "listed": ("trace", table(walk(False)[:9], ""), {"trace_columns": "id,time,x,y"}),
    "gzip": ("trace", gzip.compress(trace_file("table").encode(), mtime=0), {}),
    "bzip2": ("trace", bz2.compress(trace_file("table").encode()), {}),
    "xz": ("trace", lzma.compress(trace_file("table").encode()), {}),
    "zip": ("trace", zipped({"a.csv": trace_file("table"), "README": "Walks"}), {}),
    "tar": ("trace", tarred({"a.csv": trace_file("table")})[:2048], {}),
    "json lines": ("trace", FRAME.to_json(orient="records", lines=True), {}),
    "parquet": ("trace", FRAME.to_parquet(), {}),
    "xlsx": ("trace", saved(FRAME.to_excel), {}),
    "stays": ("trace", "user,start,end,lat/lon\na,0,60,48.1/11.5\na,30,45,48.2/11.5\nb,90,120,48.1/11.6\n", {}),
    "headerless": ("trace", "7,2024-03-14 11:40,116.1,39.9,5\n7,2024-03-14 11:41,116.11,39.9,5\n", {}),
    "crs": ("streets", made.geojson([[(1e6, 2e5), (1e6, 2.1e5)]], crs={"properties": {"name": "EPSG:2263"}}), {}),
    **{f"zoo {name}": ("sites", text, {}) for name, text in made.ZOO.items()},
    "utf-16": ("trace", trace_file("table").encode("utf-16"), {}),
    "npy": ("trace", saved(lambda out: np.save(out, np.array(walk(False)[:9], float))), {}),
    "npz": ("trace", saved(HeldData.of({"id": ["a", "a"], "t": [0, 30], "x": [0, 90], "y": [0, 0]}).save), {}),
    "sites": ("sites", SITES, {}),
    "opencellid": ("sites", "GSM,1,2,3,4,0,29.7,-19.5,1,2,1,14,17,0\nLTE,1,2,3,5,0,29.71,-19.52,1,2,1,14,17,0\n", {}),
    "site points": ("sites", '{"type":"Feature","id":1,"geometry":{"type":"Point","coordinates":[11.5,48.1]}}', {}),
    "links": ("links", "from,to\na,b\nb,c\n", {"sites": {"id": ["a", "b", "c"], "x": [0, 900, 400], "y": [0, 0, 700]}}),
    "load": ("demand", "time,cpu\n2024-03-14 11:40,4.5\n2024-03-14 11:45,7\n2024-03-14 11:50,0\n", {}),
    "matrix": ("delay_table", ",a,b\na,0,1.5\nb,2,0\n", {"grid": (2, 1)}),
    "scenario": (
        "scenario",
        'version = 1\nbase = "small"\ngrid = [3, 2]\nwrappers = ["a.py:B:c=1"]\n[demand]\nclass = "m:C"\n',
        {},
    ),
}
NOISE = [b"", *(bytes([byte]) for byte in b"\n\r\t \"',;.:-#[]{}<>&=\0\xff09e"), b"\xc2\xb2", b"9" * 400, b"[" * 3000]
NOISE += [b"nan", b"inf", b"-1", b"1e308", b"1e-308", b"1e11", b"null", b"true", b"[]", b"{}", b'""', b"9999-12-31"]
EDITS = st.lists(
    st.tuples(st.integers(0, 10_000), st.sampled_from([0, 1, 1, 1, 2, 9, 10_000]), st.sampled_from(NOISE)),
    min_size=1,
    max_size=4,
)


def damaged(content, edits):
    """Replace runs of whole words and marks, which reaches deeper into a parser than changing single bytes."""
    pieces = re.findall(rb"[\w.]+|[^\w.]", content if isinstance(content, bytes) else content.encode())
    for at, length, noise in edits:
        at %= len(pieces)
        pieces[at : at + length] = [noise]
    return b"".join(pieces)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
@settings(max_examples=25)
@given(edits=EDITS, skip=st.booleans())
def test_a_damaged_file_gives_a_sound_result_or_an_input_error(name, edits, skip, tmp_path_factory):
    setting, content, more = FILES[name]
    path = write(tmp_path_factory.getbasetemp() / "damaged.toml", damaged(content, edits))
    try:
        if setting == "scenario":
            Scenario.load(path)
            return
        if setting == "demand":
            assert np.isfinite(MECPlacementEnv("small", demand=path).reset(seed=0)[0]["demand"]).all()
            return
        read = resolved(**{setting: path}, **more, slot_seconds=15, skip_bad_rows=skip)
    except InputError:
        return
    assert np.isfinite(read.topology.positions()).all()
    assert read.topology.area[0] < read.topology.area[2]
    assert read.topology.area[1] < read.topology.area[3]
    assert read.trace is None or (np.isfinite(read.trace.x).all() and read.trace.active.any())


def test_a_stray_1970_timestamp_is_refused_by_line_with_the_setting_that_leaves_it_out(file):
    rows = walk(True)
    path = file(table([*rows[:5], ("7", 0, 116.3, 39.9), *rows[5:]], "id,time,lon,lat"))
    with pytest.raises(InputError, match=r"line 7 has the time 1970.*start_time=2024-03-14T11:40:00Z"):
        resolved(trace=path)
    assert len(resolved(trace=path, start_time="2024-03-14T11:40:00Z").trace.x) == 3
    assert len(resolved(trace=path, start_time="2000-01-01").trace.x) == 3


def test_a_time_in_milliseconds_among_seconds_is_refused_by_line(file):
    with pytest.raises(InputError, match=r"line 125: the time.*out of all range"):
        resolved(trace=file(table([*walk(True), ("7", START * 1000, 116.3, 39.9)], "id,time,lon,lat")))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"users": 10**9}, "'users'"),
        ({"slot_seconds": 1e-6}, "limit of 100,000,000.*slot_seconds"),
        ({"slot_seconds": 1e-5}, "user-slots.*slot_seconds"),
        ({"cell_size": 0.5}, "limit of 10,000 nodes"),
    ],
)
def test_sizes_past_the_limits_are_refused(settings, message):
    rows = [(user, t, 100 * user, t) for user in range(10) for t in (0, 600)]
    with pytest.raises(InputError, match=message):
        resolved(trace=rows, **settings)


def test_too_many_fixes_are_refused(file, monkeypatch):
    monkeypatch.setattr(collector, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 fixes"):
        resolved(trace=file(table(walk(False)), "many.csv"))


@pytest.mark.parametrize(
    ("setting", "start", "filling", "message"),
    [
        ("trace", b"id,time,x,y\n", b"a" * 1000 + b",0,1,1\n", "gzip bomb"),
        ("trace", b"id,time,x,y\n", b"a", "line 2: longer than the limit"),
        ("trace", b"<fcd-export>", b" ", "gzip bomb"),
        ("streets", b"{", b" ", "gzip bomb"),
    ],
    ids=["rows", "line", "xml", "json"],
)
def test_a_gzip_bomb_is_refused(setting, start, filling, message, file):
    bomb = gzip.compress(start) + gzip.compress(filling * (4_000_000 // len(filling))) * 1000
    with pytest.raises(InputError, match=message):
        resolved(**{setting: file(bomb)})


@pytest.mark.parametrize("entity", ['"lol"', 'SYSTEM "beside.txt"'])
@pytest.mark.parametrize(("setting", "root"), [("trace", "fcd-export"), ("streets", "graphml")])
def test_xml_entities_are_refused(entity, setting, root, file):
    text = f'<?xml version="1.0"?>\n<!DOCTYPE a [<!ENTITY a {entity}><!ENTITY b "&a;&a;">]>\n<{root}>&b;</{root}>'
    with pytest.raises(InputError, match="line 2: XML entities are not accepted"):
        resolved(**{setting: file(text)})


def test_a_numpy_file_may_neither_run_code_nor_claim_more_than_it_holds(file):
    with pytest.raises(InputError, match="allow_pickle"):
        resolved(trace=file(saved(lambda out: np.save(out, np.array([{}], object)))))
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**10, 4)}
    with pytest.raises(InputError, match="larger than its file"):
        resolved(trace=file(saved(lambda out: np.lib.format.write_array_header_1_0(out, header))))


def test_a_cut_off_download_is_named_for_what_it_is(file):
    text = table(walk(False))
    with pytest.raises(InputError, match="incomplete gzip"):
        resolved(trace=file(gzip.compress(text.encode())[:-20]))
    for cut in (zipped({"a.csv": text})[:-30], tarred({"a.csv": text.ljust(4096), "b.csv": text})[: 512 + 4096]):
        with pytest.raises(InputError, match="cannot unpack"):
            resolved(trace=file(cut))
