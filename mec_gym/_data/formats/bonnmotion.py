"""BonnMotion's own `.movements`: a line for each node, of waypoints `time x y`, or `time x y z` below `#3D`."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import Column, ReadOptions, RowBatch, line_in, shown
from mec_gym._data.parsing.source import Source


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the lines are waypoints from time 0. Short ones could be a table's rows, so the name decides."""
    if not source.sample or not source.sample[0].startswith("0"):
        return False
    paths = [_waypoints(line.split()[:240], source) for line in source.sample[:-1] or source.sample]
    lengths = {0 if path is None or path[0, 0] else len(path) for path in paths}
    return 0 not in lengths and (max(lengths) > 3 or ".movements" in source.path.name.lower())


def read(source: Source, collector: Collector) -> None:
    """Read the nodes, numbered from 0. One whose path ends early stands there until the last has ended."""
    collector.simulated = collector.gapless = True
    numbered = (row for first, block in source.blocks() for row in enumerate(block, first))
    lines = ((number, line) for number, line in numbered if line.strip()[:1] not in "#")
    paths = {}
    for node, (number, line) in enumerate(lines):
        if (path := _waypoints(line.split(), source)) is None:
            collector.tally.bad_row(line_in(source, number), f"{shown(line)} is not waypoints 'time x y' in order")
        else:
            paths[node, number] = path
    end = max((path[-1, 0] for path in paths.values()), default=0.0)
    for (node, number), path in paths.items():
        time, x, y = (np.vstack([path, [end, *path[-1, 1:]]]) if path[-1, 0] < end else path).T
        columns: dict[str, Column] = {"time": time, "x": x, "y": y}
        collector.add(RowBatch(str(source), np.full(len(time), number), columns, {"time": "s", "x": "m"}), str(node))


def _waypoints(fields: list[str], source: Source) -> NDArray[np.float64] | None:
    try:
        path = np.array(fields, np.float64).reshape(-1, 4 if source.head.startswith("#3D") else 3)[:, :3]
    except ValueError:
        return None
    return path if np.isfinite(path).all() and (path[1:, 0] >= path[:-1, 0]).all() else None
