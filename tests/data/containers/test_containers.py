"""A file reads the same in every container, and no container takes more than its share of disk or memory."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import tarfile

import made_up_files as made
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from made_up_files import assert_same_movement, resolved, said, saved, table, tarred, walk, zipped

from mec_gym import InputError
from mec_gym._data.readers import containers

HEADER = "id,time,lon,lat"
ROWS = [(user, made.date(time), x, y) for user, time, x, y in walk(True)]
CLEAN = table(ROWS, HEADER)


def frame(text):
    read = pd.read_csv(io.StringIO(text))
    return read.assign(time=pd.to_datetime(read.time))


def nested_json(text):
    rows = frame(text).itertuples(index=False)
    return "".join(
        f"{json.dumps({'user': {'id': u}, 'time': str(t), 'at': {'lon': x, 'lat': y}})}\n" for u, t, x, y in rows
    )


PACK = {
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped({"set/a.csv": text, "set/README.txt": "id, time, lon, lat", "__MACOSX/._a.csv": "1"}),
    "tar": lambda text: tarred({"./a.csv": text}),
    "tar.bz2": lambda text: bz2.compress(tarred({"a.csv": text})),
    "nested": lambda text: zipped({"b.tar.xz": lzma.compress(tarred({"a.csv.gz": gzip.compress(text.encode())}))}),
    "xlsx": lambda text: saved(lambda out: frame(text).to_excel(out, startrow=2, index=False)),
    "parquet": lambda text: frame(text).assign(tags=lambda f: [[1]] * len(f), raw=b"\0").to_parquet(),
    "zoned parquet": lambda text: frame(text).set_index("time").tz_localize("UTC").tz_convert("+08:00").to_parquet(),
    "jsonl": lambda text: frame(text).to_json(orient="records", lines=True, date_format="iso"),
    "nested jsonl": nested_json,
}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MEC_GYM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize("name", PACK)
def test_a_table_reads_the_same_alone_and_beside_plain_files(name, file):
    clean = resolved(trace=file(CLEAN), slot_seconds=20)
    own, others = (table([row for row in ROWS if (row[0] == "7") == mine], HEADER) for mine in (True, False))
    for path in (file(PACK[name](CLEAN), "alone"), file({"packed": PACK[name](own), "plain": others}, "folder")):
        read = resolved(trace=path, slot_seconds=20)
        assert_same_movement(read, clean)
        assert (read.notes[0], "Warning" in said(read)) == (clean.notes[0], False)


def test_sites_links_and_streets_are_read_from_containers(file):
    sites = pd.DataFrame({"id": ["a", "b", "c"], "x": [0, 900, 400.5], "y": [0, 0, 700], "capacity": [1, 2, 3]})
    links = zipped({"links.csv": "a,b\nb,c\n"})
    read = resolved(sites=file(saved(sites.to_excel), "sites"), links=file(links, "links"))
    assert (read.capacity.tolist(), read.topology.links().tolist()) == ([1, 2, 3], [[0, 1], [1, 2]])
    assert len(resolved(streets=file(zipped({"a.osm": made.osm(), "LICENSE": "Free"}))).streets.points) == 5


def test_every_sheet_of_a_workbook_is_read(file):
    def write(out):
        with pd.ExcelWriter(out) as book:
            pd.DataFrame(["About these walks"]).to_excel(book, sheet_name="notes")
            for user, own in frame(CLEAN).groupby("id"):
                own.drop(columns="id").to_excel(book, sheet_name=str(user), index=False)

    assert_same_movement(resolved(trace=file(saved(write), "walks.xlsx")), resolved(trace=file(CLEAN)))


def test_durations_in_parquet_keep_their_unit(file):
    rows = pd.DataFrame(walk(False), columns=["id", "time", "x", "y"])
    path = file(rows.assign(time=pd.to_timedelta(rows.time * 1000, unit="ms")).to_parquet())
    assert_same_movement(resolved(trace=path), resolved(trace=rows))


def test_a_bad_json_line_is_refused_by_its_number_or_skipped(file):
    lines = PACK["jsonl"](CLEAN).splitlines()
    path = file("\n".join([*lines[:4], '{"id": 7, "ti', "", *lines[4:]]))
    with pytest.raises(InputError, match="line 5"):
        resolved(trace=path)
    assert "1 unreadable" in said(resolved(trace=path, skip_bad_rows=True))


def test_an_archive_beside_its_unpacked_files_adds_nothing(file):
    files = {f"{u}.csv": table([row[1:] for row in walk(False) if row[0] == u], "time,x,y") for u in made.USERS}
    read = resolved(trace=file({**files, "download.zip": zipped(files)}, "folder"))
    assert (read.trace.ids, "Warning" in said(read)) == (made.USERS, False)


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_nothing_is_written_under_a_members_name_or_left_behind(pack, file, tmp_path, cache):
    path = file(pack({"../../../out.csv": CLEAN, str(tmp_path / "out.csv"): CLEAN}), "deep/er/archive")
    assert resolved(trace=path).trace.ids == made.USERS
    assert [*tmp_path.rglob("out.csv"), *(cache / "unpacked").iterdir()] == []


def test_archives_within_archives_come_to_an_end(file):
    content = CLEAN
    for _ in range(5):
        content = zipped({"inner": content})
    with pytest.raises(InputError, match="nested more than 4 deep"):
        resolved(trace=file(content))


UNDER_A_CAP = """
import resource, sys
from mec_gym import InputError, Scenario
from mec_gym._data.resolve import resolve_geography
resolve_geography(Scenario(trace=[(0, 0, 0, 0), (0, 600, 900, 900)]))
now = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (now + 300_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        resolve_geography(Scenario(trace=path))
    except InputError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_under_a_memory_cap_bombs_are_refused_and_a_large_trace_is_told_its_size(file):
    rows = b"a,0,1,1\n" * 500_000
    entry = tarfile.TarInfo("a.csv")
    entry.size = 1000 * len(rows)
    bombs = {
        "zip": zipped({"a.csv": rows * 6}),
        "tar.gz": gzip.compress(entry.tobuf()) + gzip.compress(rows) * 1000,
        "many gz in a zip": zipped(dict.fromkeys(map(str, range(1000)), gzip.compress(rows))),
        "xz": lzma.compress(b"id,time,x,y\n")
        + lzma.compress(b"a" * 1000 + b",0,1,1\n" + b" " * 4_000_000 + b"\n", preset=0) * 1000,
    }
    large = table([(user, 30_000 * user, 5, 5) for user in range(1000) for _ in "ab"] + [(0, 300, 9, 9)])
    paths = [file(content, name) for name, content in {**bombs, "large": large}.items()]
    *refusals, size = subprocess.check_output([sys.executable, "-c", UNDER_A_CAP, *paths], text=True).splitlines()
    assert ["bomb" in line for line in refusals] == [True] * len(bombs)
    assert "1,000 users over 99,901 slots, which take 0.9 GB" in size
    assert "slot_seconds" in size


@pytest.mark.parametrize(
    ("setting", "module", "content"),
    [
        ("trace", "openpyxl", lambda: PACK["xlsx"](CLEAN)),
        ("trace", "pyarrow.parquet", lambda: PACK["parquet"](CLEAN)),
        ("sites", "networkx", lambda: made.ZOO["gml"]),
        ("streets", "pyproj", lambda: made.geojson(crs={"properties": {"name": "EPSG:3857"}})),
    ],
)
def test_a_missing_library_is_named_with_its_extra(setting, module, content, file, monkeypatch):
    path = file(content())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'mec-gym\[data\]'"):
        resolved(**{setting: path})


@pytest.mark.parametrize("setting", ["trace", "sites", "streets"])
@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"User": [{"attributes": {"id": 1}}]}', "EdgeSimPy"),
        (zipped({"roads.shp": b"\0\0\x27\x0a" + bytes(96), "roads.dbf": b"\3\0\0"}), "shapefile"),
        ('<?xml version="1.0"?>\n<kml></kml>', "KML"),
        (b"\0\0\0\r\n\tOSMHeader", "PBF"),
    ],
    ids=["json", "zip", "xml", "binary"],
)
def test_a_known_but_unsupported_format_is_named(content, name, setting, file):
    with pytest.raises(InputError, match=f"{name}.*not supported"):
        resolved(**{setting: file(content)})


@pytest.mark.slow
@pytest.mark.parametrize("form", ["dictionary", "differences", "geometry", "unused list"])
def test_a_parquet_file_of_one_long_repeated_text_never_fills_the_memory(form, file, monkeypatch):
    monkeypatch.setattr(containers, "_BATCH_BYTES", 1 << 20)
    rows, long = 2000, pa.array(["a" * 100_000], pa.binary() if form == "geometry" else None)
    column = pa.chunked_array([pa.ListArray.from_arrays([0, 1], long) if form == "unused list" else long] * rows)
    data = pa.table({"id": column, "time": range(rows), "x": range(rows), "y": range(rows)})
    if form == "geometry":
        data = data.replace_schema_metadata({"geo": '{"primary_column": "id", "columns": {"id": {}}}'})
    delta = {"use_dictionary": False, "column_encoding": {"id": "DELTA_BYTE_ARRAY"}} if form == "differences" else {}
    path = file(made.saved(lambda out: pq.write_table(data, out, **delta)))
    peak, batches = [], pq.ParquetFile.iter_batches
    monkeypatch.setattr(
        pq.ParquetFile, "iter_batches", lambda *a, **k: (peak.append(b.nbytes) or b for b in batches(*a, **k))
    )
    if form == "unused list":
        assert len(resolved(trace=path).trace.ids) == 1
    else:
        with pytest.raises(InputError, match="limit of 250 times its size"):
            resolved(trace=path)
    assert 0 < max(peak) < 2_000_000
