"""T-Drive, the Beijing taxis: lines `id,YYYY-MM-DD HH:MM:SS,lon,lat`, usually one file for each taxi."""

from mec_gym._data.formats.signature import FRACTION, Signature
from mec_gym._data.parsing.collector import Collector
from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._data.parsing.rows import Shape
from mec_gym._data.parsing.source import Source

_SHAPE = Shape(",", 4, {"id": 0, "time": 1, "lon": 2, "lat": 3})
_ID_TIME = (".+", r"\d{1,4}[-/. ].+\d:\d\d.*")
_T_DRIVE = Signature(_SHAPE, (*_ID_TIME, rf"-?(?:9\d|1[0-7]\d){FRACTION}", rf"-?[1-8]?\d{FRACTION}"))
_EITHER_ORDER = Signature(_SHAPE, (*_ID_TIME, *[rf"-?\d{{1,3}}{FRACTION}"] * 2))


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the lines have T-Drive's form and a third column that, beyond 90, can only be the longitude."""
    return _T_DRIVE.find(source) is not None


def resembles(source: Source) -> bool:
    """Tell whether the lines have T-Drive's form, which alone does not show that longitude comes first."""
    return _EITHER_ORDER.find(source) is not None


def read(source: Source, collector: Collector) -> None:
    """Read the taxis of one file."""
    for batch in _EITHER_ORDER.batches(source, collector.tally):
        collector.add(batch)
