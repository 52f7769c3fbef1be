import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

CALLER = """
import inner
from mec_gym._numba.jit import kernel
from middle import twice

@kernel
def outer(x):
    return twice(x) + inner.OFFSET

print(outer(1), sum(outer.stats.cache_hits.values()))
"""
MIDDLE = "from inner import kernel, step\n\n@kernel\ndef twice(x):\n    return step(step(x))\n"
INNER = "from mec_gym._numba.jit import kernel\nOFFSET = 0\n\n@kernel\ndef step(x):\n    return x + {}\n"


@pytest.fixture
def run(tmp_path):
    for name, source in {"caller": CALLER, "middle": MIDDLE, "inner": INNER.format(1)}.items():
        (tmp_path / f"{name}.py").write_text(source)

    def run(*arguments, **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-B", *(arguments or ["caller.py"])]
        done = subprocess.run(command, cwd=tmp_path, env=inherited | variables, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run


def test_a_kernel_is_cached_until_one_that_it_calls_is_edited_or_the_cache_is_damaged(run, tmp_path):
    assert [run(), run()] == ["3 0", "3 1"]
    (tmp_path / "inner.py").write_text(INNER.format(5))
    assert run() == "11 0"
    for file in tmp_path.glob("__pycache__/*.nbc"):
        file.write_bytes(file.read_bytes()[:40])
    assert [run(), run()] == ["11 0", "11 1"]


def test_a_cached_kernel_with_one_changed_bit_is_compiled_again(run, tmp_path):
    (tmp_path / "inner.py").write_text(INNER.format(0x12345678))
    right = run()
    [file] = tmp_path.glob("__pycache__/outer-*.nbc")
    stored, constant = file.read_bytes(), (2 * 0x12345678).to_bytes(4, "little")
    assert constant in stored
    file.write_bytes(stored.replace(constant, bytes([constant[0] ^ 1]) + constant[1:]))
    assert run() == right


def test_a_kernel_gets_its_entry_from_python_only_when_python_calls_it(run):
    program = "import caller; from inner import step; print(len(step.signatures), step(4), len(step.signatures))"
    assert [run("-c", program), run("-c", program)] == ["3 0\n0 5 1", "3 1\n0 5 1"]


def test_two_processes_share_one_compilation(run, tmp_path):
    meet = (
        "import inner, os, pathlib, time; pathlib.Path(f'{os.getpid()}.ready').touch()\n"
        "while len(list(pathlib.Path().glob('*.ready'))) < 2: time.sleep(0.001)\n"
        "import caller"
    )
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda _: run("-c", meet), range(2))) == ["3 0", "3 1"]


def test_kernels_work_where_no_cache_can_be_written(run, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, so that not even root can make a folder here")
    assert run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "3 0"
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_failed_write_never_leaves_the_old_code_in_use(run, tmp_path):
    assert run() == "3 0"
    (tmp_path / "inner.py").write_text(INNER.format(5))
    assert (
        run("-c", "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); import caller") == "11 0"
    )
    assert [run(), run()] == ["11 0", "11 1"]


def test_two_types_of_cpu_share_a_folder_and_no_file(run, tmp_path):
    run(NUMBA_CPU_NAME="generic")
    generic = {file: file.read_bytes() for file in tmp_path.rglob("*.nb?")}
    assert run() == "3 0"
    assert {file: file.read_bytes() for file in generic} == generic
    assert [run(), run(NUMBA_CPU_NAME="generic")] == ["3 1", "3 1"]
