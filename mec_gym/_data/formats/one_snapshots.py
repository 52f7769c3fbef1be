"""ONE's LocationSnapshotReport: a line `[time]`, then a line `id x y` for each user."""

import re
from collections.abc import Iterator

from mec_gym._data.formats.signature import NUMBER
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions, line_in, shown
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_TIME = re.compile(rf"\[\s*({NUMBER})\s*\]")
_SHAPE = Shape(" ", 4, {"time": 0, "id": 1, "x": 2, "y": 3}, {"time": "s", "x": "m"})


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file begins with a snapshot's time."""
    return any(len(line) < 100 and _TIME.fullmatch(line) for line in source.sample[:1])


def read(source: Source, collector: Collector) -> None:
    """Read the snapshots."""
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
