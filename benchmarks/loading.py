"""How long a large trace or load takes to load, how much memory it needs, and whether both grow linearly.

    python benchmarks/loading.py [--fixes 10000000] [--series 10000] [--formats cabspotting csv ...] [--folder DIR]

It writes a made-up fleet of 500 cabs, or series of 8,640 rows, at a quarter of the size and at the full size, and
builds an environment on each in a fresh process: first with nothing parsed, then from the cache. Not on Windows.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from memory import peak_bytes

CABS = 500
ROWS = 8640
MAX_GROWTH = 1.5  # of the time and the memory for each fix or value, from a quarter of the size to the full size


def fleet(fixes: int) -> Iterator[tuple[int, list[int], list[float], list[float]]]:
    """Yield each cab's number, times, latitudes and longitudes: a fix a minute, and one GPS jump in 500."""
    rng = np.random.default_rng(0)
    for cab in range(CABS):
        times = 1_211_018_400 + np.cumsum(rng.integers(30, 91, fixes // CABS))
        lat, lon = (middle + 0.06 * np.sin(np.cumsum(rng.normal(0, 0.04, len(times)))) for middle in (37.76, -122.43))
        lat[rng.random(len(times)) < 0.002] += 0.3
        yield cab, times.tolist(), lat.tolist(), lon.tolist()


def write_cabspotting(path: Path, fixes: int) -> None:
    """One file a cab, newest first, as the San Francisco set is published."""
    path.mkdir()
    for cab, *columns in fleet(fixes):
        lines = [f"{lat:.5f} {lon:.5f} 0 {epoch}\n" for epoch, lat, lon in zip(*columns, strict=True)]
        (path / f"new_cab{cab}.txt").write_text("".join(reversed(lines)))


def write_csv(path: Path, fixes: int) -> None:
    """One table with ISO dates."""
    with path.open("w") as file:
        file.write("id,time,lat,lon\n")
        for cab, times, lats, lons in fleet(fixes):
            rows = zip(np.array(times, "datetime64[s]").astype(str).tolist(), lats, lons, strict=True)
            file.writelines(f"cab{cab},{date},{lat:.5f},{lon:.5f}\n" for date, lat, lon in rows)


def write_load(path: Path, values: int) -> None:
    """Percentages: one table with a column for each series, or one file for each, as PlanetLab's are published."""
    texts = np.array(list(map(str, range(100))), object)
    series = np.random.default_rng(0).integers(100, size=(values // ROWS, ROWS), dtype=np.int8)
    if "table" in path.name:
        path.write_text("".join(",".join(texts[row]) + "\n" for row in series.T))
        return
    path.mkdir()
    for k, own in enumerate(series):
        (path / f"vm{k}").write_text("\n".join(texts[own]))


WRITERS = {"cabspotting": write_cabspotting, "csv": write_csv, "load-table": write_load, "load-folder": write_load}


def load(path: Path) -> None:
    """Build an environment, and print what that took, imports included."""
    began = time.perf_counter()
    import gymnasium as gym

    setting: Any = {"demand" if path.name.startswith("load") else "trace": path}
    gym.make("mec_gym:MECPlacement-v0", **setting)
    print(json.dumps({"seconds": time.perf_counter() - began, "cpu": time.process_time(), "gb": peak_bytes() / 1e9}))


def measure(path: Path, cache: Path) -> dict[str, float]:
    """Load in a new process."""
    command = [sys.executable, __file__, "--load", str(path)]
    return dict(json.loads(subprocess.check_output(command, env={**os.environ, "MEC_GYM_CACHE": str(cache)})))


def main() -> int:
    """Print the table; fail if the time or the memory grows faster than the size."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fixes", type=int, default=10_000_000)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--folder", help="where the files are written (about 1 GB)")
    parser.add_argument("--load", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.load:
        load(arguments.load)
        return 0
    linear = True
    print(f"{'format':12} {'size':>11} {'seconds':>8} {'CPU s':>7} {'peak GB':>8} {'again, s':>9}")
    for name in arguments.formats:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
            cache, each = Path(scratch, "cache"), []
            WRITERS[name](Path(scratch, name), 50 * CABS)
            measure(Path(scratch, name), cache)  # compiles the kernels
            full = arguments.series * ROWS if name.startswith("load") else arguments.fixes
            for size in (full // 4, full):
                WRITERS[name](path := Path(scratch, f"{name}-{size}"), size)
                first, again = measure(path, cache), measure(path, cache)
                each.append(np.array([first["cpu"], first["gb"]]) / size)
                figures = f"{first['seconds']:8.1f} {first['cpu']:7.1f} {first['gb']:8.2f} {again['seconds']:9.1f}"
                print(f"{name:12} {size:11,} {figures}", flush=True)
        cpu, memory = each[1] / each[0]
        print(f"{name}: each takes {cpu:.2f} times the time and {memory:.2f} the memory (at most {MAX_GROWTH})")
        linear &= max(cpu, memory) <= MAX_GROWTH
    return 0 if linear else 1


if __name__ == "__main__":
    sys.exit(main())
