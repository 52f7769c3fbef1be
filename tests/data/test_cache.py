import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from made_up_files import assert_same_movement, resolved, table, walk

from mec_gym import _array_cache
from mec_gym._data import cache, inputs
from mec_gym._errors import WarningNote


@pytest.fixture
def parses(monkeypatch, tmp_path):
    """Use an empty cache that keeps even the smallest file, and list the files that are parsed."""
    monkeypatch.setenv("MEC_GYM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_WORTH_KEEPING_SECONDS", 0)
    monkeypatch.setattr(cache, "_recent", {})
    parsed, read = [], inputs.read_trace
    monkeypatch.setattr(inputs, "read_trace", lambda path, options: parsed.append(path) or read(path, options))
    return parsed


def as_a_new_process(**settings):
    cache._recent.clear()
    return resolved(**settings)


def test_a_file_is_parsed_once_whatever_is_varied(parses, file):
    path = file(table(walk(False)))
    first = resolved(trace=path)
    assert resolved(trace=path, V=3) is first
    assert not first.trace.x.flags.writeable
    assert resolved(trace=path, users=2, slot_seconds=60, grid=(3, 3)).trace.x.shape == (11, 2)
    again = as_a_new_process(trace=path)
    assert_same_movement(again, first)
    assert again.notes == first.notes
    assert len(parses) == 1


def test_a_warning_is_still_a_warning_from_the_cache(parses, file):
    path = file("id,t,x,y\na,0,100,0\na,300,200,0\na,,300,0\n")
    kinds = [[type(note) for note in as_a_new_process(trace=path).notes if "without a time" in note] for _ in range(2)]
    assert (kinds, len(parses)) == ([[WarningNote]] * 2, 1)


def test_the_key_covers_the_code_that_the_readers_import():
    root = Path(cache.__file__).parents[1]
    covered = {file for pattern in cache.PARSING_CODE for file in root.glob(pattern)}
    modules = {name for file in covered for name in re.findall(r"from mec_gym\.(\S+) import", file.read_text())}
    files = {name: root / f"{name.replace('.', '/')}.py" for name in modules}
    outside = {name for name, file in files.items() if file.exists() and file not in covered}
    assert outside == {"_errors", "_numba.jit", "_spec.spec", "_storage"}  # none decides what a file means


def test_an_edit_is_noticed_even_with_the_same_size_and_date(parses, file):
    path = file("id,t,x,y\na,0,100,0\na,300,200,0\n")
    status = path.stat()
    assert resolved(trace=path).trace.x[1, 0] == 200
    file("id,t,x,y\na,0,100,0\na,300,900,0\n")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert resolved(trace=path).trace.x[1, 0] == 900
    assert resolved(trace=path, position_unit="km").trace.x[1, 0] == 900_000


def test_a_renamed_file_is_another_user(parses, file):
    folder = file({"a.csv": "t,x,y\n0,100,0\n300,200,0\n"}, "tracks")
    assert resolved(trace=folder).trace.ids == ("a",)
    (folder / "a.csv").rename(folder / "b.csv")
    assert resolved(trace=folder).trace.ids == ("b",)


@pytest.mark.parametrize(
    "damage", [lambda b: b[:100], lambda b: b[:3000] + b"\xff" * 8 + b[3008:]], ids=["cut", "bits"]
)
def test_a_damaged_cache_is_rebuilt(damage, parses, file, tmp_path):
    path = file(table(walk(False)))
    first = resolved(trace=path)
    (stored,) = (tmp_path / "cache" / "parsed").iterdir()
    stored.write_bytes(damage(stored.read_bytes()))
    for _ in range(2):
        assert_same_movement(as_a_new_process(trace=path), first)
    assert len(parses) == 2


def test_a_cache_that_cannot_be_written_does_no_harm(parses, file):
    file("a file where the folder should be", "cache")
    assert resolved(trace=file(table(walk(False)))).trace.x.shape == (3, 3)


def test_a_full_cache_forgets_the_oldest_file(parses, file, tmp_path, monkeypatch):
    monkeypatch.setattr(_array_cache, "MAX_FOLDER_BYTES", 1)
    for name in "abb":
        as_a_new_process(trace=file(table(walk(False)), name))
    assert len(list((tmp_path / "cache" / "parsed").iterdir())) == 1
    assert len(parses) == 2


@pytest.mark.slow
def test_a_scenario_without_files_imports_no_reader():
    code = (
        "import sys, mec_gym, gymnasium as g; g.make('MECPlacement-v0'); print('mec_gym._data.readers' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
