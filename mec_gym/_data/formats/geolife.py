"""GeoLife: `USER/Trajectory/*.plt`, each six lines of header and then `lat,lon,0,altitude,days,date,time`."""

from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source

_SHAPE = Shape(",", 7, {"lat": 0, "lon": 1, "date": 5, "time": 6}, skip=6)


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file has GeoLife's header."""
    return source.head[:18].lower() == "geolife trajectory"


def read(source: Source, collector: Collector) -> None:
    """Read one trajectory."""
    folder = source.path.parent
    for batch in batches(source, _SHAPE, collector.tally):
        collector.add(batch, folder.parent.name) if folder.name == "Trajectory" else collector.add_file(batch)
