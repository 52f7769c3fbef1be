"""ONE's external movement, which BonnMotion also writes: a line of bounds, then lines `time id x y`."""

import re

from mec_gym._data.formats.signature import NUMBER, mostly
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_BOUNDS = rf"{NUMBER}(?:\s+{NUMBER}){{5}}(?:\s+{NUMBER}\s+{NUMBER})?"


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file begins with the bounds of time, x and y, and goes on in rows of four."""
    return mostly(source.sample[:1], _BOUNDS) and mostly(source.sample[1:], rf"{NUMBER}\s+\S+\s+{NUMBER}\s+{NUMBER}")


def read(source: Source, collector: Collector) -> None:
    """Read the movement. Times and positions are taken as they stand; ONE itself shifts them by the bounds."""
    if not mostly(source.sample[:1], _BOUNDS):
        raise InputError(f"{source} does not begin with the bounds 'minTime maxTime minX maxX minY maxY'")
    collector.simulated = True
    skip = next(number for number, line in enumerate(source.head_lines, 1) if re.match(r"\s*[^#\s]", line))
    shape = Shape(" ", 4, {"time": 0, "id": 1, "x": 2, "y": 3}, {"time": "s", "x": "m"}, skip)
    for batch in batches(source, shape, collector.tally):
        collector.add(batch)
