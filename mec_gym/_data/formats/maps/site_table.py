"""Base stations as a table: EUA's, OpenCelliD's with or without its header, or any with positions."""

from collections.abc import Iterator

from mec_gym._data.formats.signature import Signature
from mec_gym._data.parsing.column_names import SITE_NAMES
from mec_gym._data.parsing.header import find_header, shape_of
from mec_gym._data.parsing.reading import ReadOptions, RowBatch, Tally, shown
from mec_gym._data.parsing.rows import Shape, batches
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError

_OPENCELLID = Signature(Shape(",", 14, {"lon": 6, "lat": 7}), ("GSM|UMTS|LTE|NR|CDMA|NBIOT", *[".*"] * 13))


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether the file is a table of positions."""
    return bool(_OPENCELLID.find(source) or find_header(source, SITE_NAMES, options))


def read(source: Source, tally: Tally) -> Iterator[RowBatch]:
    """Yield the rows, with an id and a capacity where the table has them."""
    if _OPENCELLID.find(source) and not tally.options.columns:
        tally.remark(
            "The sites are in OpenCelliD's format, with the longitude in column 7 and the latitude in column 8."
        )
        return _OPENCELLID.batches(source, tally)
    if header := find_header(source, SITE_NAMES, tally.options):
        return batches(source, shape_of(source, header, SITE_NAMES, tally), tally)
    raise InputError(
        f"{source}: found no table with the columns {tally.options.columns or 'x and y, or lat and lon'}; it begins "
        f"with {shown(source.sample[0]) if source.sample else 'nothing'}. Without a header it is ambiguous which "
        "column is which: list them in their order with sites_columns, as in sites_columns=lat,lon,capacity."
    )
