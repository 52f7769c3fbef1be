"""The two movement formats of the ONE simulator."""

import re
from collections.abc import Iterator
from dataclasses import replace

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions, line_in, shown
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._data.parsing.tables import NUMBER, mostly
from mec_gym._errors import InputError

_TIME = re.compile(rf"\[\s*({NUMBER})\s*\]")
_SHAPE = Shape(" ", 4, {"time": 0, "id": 1, "x": 2, "y": 3}, {"time": "s", "x": "m"})
_BOUNDS = rf"{NUMBER}(?:\s+{NUMBER}){{5}}(?:\s+{NUMBER}\s+{NUMBER})?"


def is_snapshots(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file is a LocationSnapshotReport: a line `[time]`, then a line `id x y` for each user."""
    return any(len(line) < 100 and _TIME.fullmatch(line) for line in source.sample[:1])


def read_snapshots(source: Source, collector: Collector) -> None:
    collector.simulated = True
    for batch in batches(source, _SHAPE, collector.tally, _with_times(source, collector)):
        collector.add(batch)


def _with_times(source: Source, collector: Collector) -> Iterator[tuple[int, list[str]]]:
    """Make a table of the report, line for line, by putting each snapshot's time before its rows."""
    time = ""
    for first, lines in source.blocks():
        for k, line in enumerate(lines):
            fields = line.split()
            if len(fields) == 3 and time and line[0] not in "[#":
                lines[k] = time + line
                continue
            lines[k] = ""
            if not fields or fields[0].startswith("#"):
                continue
            if len(line) < 100 and (match := _TIME.fullmatch(line.strip())):
                time = match[1] + " "
            elif not time or "[" in line or "]" in line:  # skipping it would give the next rows a wrong time
                raise InputError(f"{line_in(source, first + k)}: expected a time such as [300], not {shown(line)}")
            else:
                collector.tally.bad_row(line_in(source, first + k), f"expected 'id x y', not {shown(line)}")
        yield first, lines


def is_external(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file is external movement, which BonnMotion also writes: bounds, then lines `time id x y`."""
    return mostly(source.sample[:1], _BOUNDS) and mostly(source.sample[1:], rf"{NUMBER}\s+\S+\s+{NUMBER}\s+{NUMBER}")


def read_external(source: Source, collector: Collector) -> None:
    """Read the movement. Times and positions are taken as they stand; ONE itself shifts them by the bounds."""
    if not mostly(source.sample[:1], _BOUNDS):
        raise InputError(f"{source} does not begin with the bounds 'minTime maxTime minX maxX minY maxY'")
    collector.simulated = True
    skip = next(number for number, line in enumerate(source.head_lines, 1) if re.match(r"\s*[^#\s]", line))
    for batch in batches(source, replace(_SHAPE, skip=skip), collector.tally):
        collector.add(batch)
