"""The San Francisco cabs: one file `new_ID.txt` for each cab, with lines `lat lon occupied epoch`."""

from mec_gym._data.formats.signature import FRACTION, Signature
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.rows import Shape
from mec_gym._data.parsing.source import Source, stem_of

_CAB = Signature(
    Shape(" ", 4, {"lat": 0, "lon": 1, "time": 3}, {"time": "s"}),
    (rf"-?\d\d?{FRACTION}", rf"-?\d{{1,3}}{FRACTION}", "[01]", r"\d{9,10}"),
)


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file is one cab's."""
    return _CAB.find(source) is not None


def read(source: Source, collector: Collector) -> None:
    """Read one cab."""
    for batch in _CAB.batches(source, collector.tally):
        collector.add(batch, stem_of(source.path.name).removeprefix("new_"))
