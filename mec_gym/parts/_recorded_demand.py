"""Demand replayed from a load that was recorded."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym._data.parsing.reading import ReadOptions
from mec_gym._errors import InputError
from mec_gym._held_data import path_or_table
from mec_gym._model.network import Network
from mec_gym._setting_types import Positive, checked
from mec_gym._spec.spec import Spec, as_spec, construct
from mec_gym.parts._block import Block
from mec_gym.parts._uniform_demand import UniformDemand

TARGET = "mec_gym.parts:RecordedDemand"


@dataclass(unsafe_hash=True)
class RecordedDemand:
    """Demand that follows a recorded load, from the scenario's slot 0 on. A record that is too short repeats.

    One series multiplies every user's usual demand by the series over its mean. With several, user k has series k,
    wrapping round, and one factor scales the users' mean over the record to the scenario's mean demand.

    Args:
        source: A file, a folder of files with one series each, an array or a data frame, with a row for each time.
            Or `"trace"`, for the trace's own column `demand`, which is in gigacycles.
        column: The name of the column to take, or `"all"` for a series from each.
        row_seconds: The time between rows; by default as a time column says, or else one slot. A slot takes the mean
            of the rows that it covers.
        scale: If false, the values are gigacycles.
    """

    source: Any
    column: str | None = None
    row_seconds: float | None = None
    scale: bool = True
    # The environment sets these, unless this model lies inside one of the researcher's own.
    _load: Any = field(default=None, init=False, repr=False, compare=False)
    _usual: Any = field(default=None, init=False, repr=False, compare=False)
    _first: int = field(default=0, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.source, str) and self.source == "trace"):
            self.source = path_or_table(self.source)
        self.column = None if self.column is None else str(self.column)
        self.row_seconds = checked("row_seconds", self.row_seconds, Positive | None)
        self.scale = checked("scale", self.scale, bool)

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Begin an episode."""
        load = self._load = self._load or self._read(ReadOptions("demand"))
        self._totals, self._series = load.totals[:, : network.users], np.arange(network.users) % load.totals.shape[1]
        self._rows_per_slot = (network.slot_seconds if load.unit == "s" else 1) / load.step
        self._mean = float(self._totals[-1, self._series].mean()) / (len(self._totals) - 1)
        if self._mean < 1e-30:
            raise InputError("setting 'demand': the users' series hold only zeros")
        self._multiplies = self.scale and load.totals.shape[1] == 1
        self._factor = (1 if self._multiplies else network.mean_demand) / self._mean if self.scale else 1
        self._usual = self._usual or UniformDemand(0.75 * network.mean_demand, 1.25 * network.mean_demand)
        self._usual.reset(network, rng)

    def fill(self, block: Block) -> None:
        """Fill `block.demand`."""
        totals, edges = self._totals, self._first + block.start + np.arange(block.slots + 1)
        laps, at = np.divmod(edges[:, None] * self._rows_per_slot, len(totals) - 1)
        row = at[:, 0].astype(np.int64)
        so_far = totals[row] + at % 1 * (totals[row + 1] - totals[row])
        means = (np.diff(so_far, axis=0) + np.diff(laps, axis=0) * totals[-1]) / self._rows_per_slot
        if self._multiplies:
            self._usual.fill(block)
        block.demand = self._factor * means.clip(0)[:, self._series] * (block.demand if self._multiplies else 1)

    def _read(self, options: ReadOptions) -> Any:
        from mec_gym._data.cache import digest_of, recently_parsed
        from mec_gym._data.readers.loads import Load, read_load

        if self.source == "trace":
            raise InputError("a trace's own demand needs the setting trace, and no row_seconds or model around it")
        options = replace(options, demand_column=self.column, row_seconds=self.row_seconds)
        return recently_parsed(digest_of(self.source), Load, read_load, self.source, options)


def as_recorded(value: Any, folder: Path = Path()) -> Any:
    """Return a `RecordedDemand` for a source, for `PATH:key=value` or for the class's spec. Any other value passes."""
    if isinstance(value, str) and not re.search(r"\.py(:|$)|:[^\W\d]\w*$|^$", (spec := Spec.parse(value)).target):
        value = Spec(TARGET, {"source": spec.target, **spec.params})
    elif isinstance(value, str) or (isinstance(value, Mapping) and any(map(np.isscalar, value.values()))):
        value = as_spec(value) if TARGET in str(value) else value
    elif isinstance(value, os.PathLike | list | tuple | Mapping) or hasattr(value, "__array__"):
        return RecordedDemand(value)
    if not (isinstance(value, Spec) and value.target == TARGET):
        return value
    params = dict(value.params)
    if isinstance(source := params.get("source"), str | int) and source != "trace":
        params["source"] = folder / os.path.expanduser(str(source))
    return construct(RecordedDemand, "RecordedDemand", (), params)
