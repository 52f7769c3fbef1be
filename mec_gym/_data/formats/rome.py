"""The Rome taxis: lines `id;time+01;POINT(lat lon)`. Unlike in standard WKT, latitude comes first."""

from mec_gym._data.formats.signature import Signature, mostly
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.positions import split_points
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.rows import Shape
from mec_gym._data.parsing.source import Source

_ROME = Signature(Shape(";", 3, {"id": 0, "time": 1, "point": 2}), (".+", r"\d{4}-\d\d-\d\d.+", r"POINT ?\(.*\)"))
_IN_ROME = r"\(4[12]\.\d+ 1[123]\."
_LONGITUDE_SECOND = r"\(\S+ -?(?:9\d|1\d\d)\."


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has Rome's lines. With another separator, the positions must show that they are not WKT."""
    if (shape := _ROME.find(source)) is None:
        return False
    return shape.separator == ";" or mostly(source.sample, f".*(?:{_IN_ROME}|{_LONGITUDE_SECOND}).*")


def resembles(source: Source) -> bool:
    """Tell whether the lines have Rome's form, which alone does not show that latitude comes first."""
    return _ROME.find(source) is not None


def read(source: Source, collector: Collector) -> None:
    """Read the taxis."""
    collector.tally.remark("As in the Rome taxis, a POINT is read as latitude, then longitude.")
    for batch in _ROME.batches(source, collector.tally):
        collector.add(split_points(batch, collector.tally, "lat", "lon"))
