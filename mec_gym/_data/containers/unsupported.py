"""Formats that people in the field use and that no reader here takes, so that a message can name them."""

import re

from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_GIS, _TABLE, _UNPACK = "Convert it to GeoJSON, as ogr2ogr does", "Save it as CSV or Parquet", "Unpack it first"
_KNOWN = (  # how the file begins, what it is, and what to do
    (rb"\0\0\x27\x0a", "a shapefile", _GIS),
    (rb"SQLite format 3", "a GeoPackage or an SQLite database", f"{_GIS}, or export a table as CSV"),
    (rb"\s*<.*<kml\b", "KML", _GIS),
    (rb'\s*\{.*"type":\s*"Topology"', "TopoJSON", _GIS),
    (rb".{6}OSMHeader", "OpenStreetMap's PBF", "Convert it to .osm XML, as osmium cat does"),
    (rb"\s*<.*<routes\b", "a SUMO route file", "Run it in SUMO with --fcd-output, and give that output"),
    (
        rb'\s*\{.*"(?:BaseStation|EdgeServer|NetworkSwitch|User)":\s*\[',
        "an EdgeSimPy data set",
        "Write its users and its base stations as two tables",
    ),
    (rb"\s*\[\s*\{", "a JSON array", "Save it as JSON Lines or CSV"),
    (rb"\$G[PN][A-Z]{3},", "an NMEA log", "Convert it to GPX"),
    (rb"\xd0\xcf\x11\xe0|PK.{28}mimetype", "an .xls or OpenDocument file", "Save it as .xlsx or CSV"),
    (rb"\x89HDF|MATLAB \d", "HDF5 or a MATLAB file", _TABLE),
    (rb"ARROW1", "Feather", _TABLE),
    (rb"\x80[\x02-\x05]", "a pickle", _TABLE),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the data with git lfs pull"),
)


def refuse_unsupported(source: Source) -> None:
    """Raise `InputError` if the file is in one of these formats."""
    for start, name, advice in _KNOWN:
        if re.match(start, source.start, re.DOTALL):
            raise InputError(f"{source} is {name}, which is not supported. {advice}.")
