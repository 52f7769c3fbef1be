"""Reads a street map in whichever format it has."""

from pathlib import Path

from mec_gym._data.containers.unpack import one_source
from mec_gym._data.formats.maps.lines import Lines
from mec_gym._data.parsing.reading import ReadOptions, Tally
from mec_gym._data.readers.registry import STREET_FORMATS
from mec_gym._errors import InputError


def read_streets(path: Path, options: ReadOptions) -> Lines:
    """Return the pieces of street in a file."""
    with one_source(path, "streets") as source:
        for format in STREET_FORMATS.values():
            if format.recognises(source):
                return format.read(source, Tally(options))
    raise InputError(f"{path} is not a street map in a known format: {', '.join(STREET_FORMATS)}")
