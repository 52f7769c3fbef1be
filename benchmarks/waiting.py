"""How long `mec-eval` keeps a user waiting, beside another checkout's. It needs an idle machine, and five minutes.

python benchmarks/waiting.py OTHER/.venv/bin/mec-eval
"""

import os
import shutil
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path
from statistics import median

import typer

COMPARE = ("compare", "--scenario", "small")
MOST = {"first run": 2 / 3, "rerun, until its table": 1 / 3, "--help": 1 / 2}


def seconds(program: str, folder: str, *arguments: str) -> tuple[float, float]:
    """Run a command with its caches in `folder`. Return the time until it first prints, and until it ends."""
    caches = {"NUMBA_CACHE_DIR": f"{folder}/kernels", "MEC_GYM_CACHE": f"{folder}/cache", "PYTHONUNBUFFERED": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    began = time.perf_counter()
    with subprocess.Popen([program, *arguments], cwd=folder, env=os.environ | caches, **pipes) as process:
        process.stdout.read(1)
        printed = time.perf_counter() - began
        process.stdout.read()
    if process.returncode:
        raise SystemExit(f"{program} {' '.join(arguments)} ended with exit status {process.returncode}")
    return printed, time.perf_counter() - began


def main(other: Path) -> None:
    programs = [shutil.which("mec-eval", path=sysconfig.get_path("scripts")), str(other.absolute())]
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        both = list(zip(programs, (ours, theirs), strict=True))
        helps = [[seconds(*each, "--help")[1] for each in both] for _ in range(7)]
        first = [[seconds(*each, *COMPARE)[1] for each in both]]
        reruns = [[seconds(*each, *COMPARE)[0] for each in both] for _ in range(3)]
    print(f"{'':24}{'this (s)':>10}{'other (s)':>11}{'ratio':>7}{'at most':>9}")
    missed = False
    for (name, most), times in zip(MOST.items(), (first, reruns, helps), strict=True):
        this, that = map(median, zip(*times, strict=True))
        print(f"{name:24}{this:10.2f}{that:11.2f}{this / that:7.2f}{most:9.2f}")
        missed |= this / that > most
    raise typer.Exit(int(missed))


if __name__ == "__main__":
    typer.run(main)
