"""Where a scenario takes place: nodes, recorded movement and streets, all in one frame of metres."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mec_gym._map.streets import Streets
from mec_gym._map.topology import Topology

PAPER_GRID = (9, 7)
PAPER_CELL_SIZE = 500.0
PAPER_SLOTS = 2000
PAPER_CAPACITY = 25.0


@dataclass(frozen=True, eq=False)
class Trace:
    """The selected users over all the slots of the selected time window. Arrays are (slots, users) and read-only."""

    ids: tuple[str, ...]
    x: NDArray[np.float32]  # metres; any finite number where the user is inactive
    y: NDArray[np.float32]
    active: NDArray[np.bool_]
    first_time: float = 0.0  # of slot 0, on the trace's own clock
    time_step: float = 1.0
    dated: bool = False  # whether that clock counts seconds since 1970
    digest: str = ""  # of the recorded fixes, whichever users and times are selected
    demand: NDArray[np.float32] | None = None  # gigacycles, where the scenario takes the trace's own


@dataclass(frozen=True, eq=False)
class Geography:
    """Where a scenario takes place."""

    topology: Topology
    trace: Trace | None = None
    streets: Streets | None = None  # the user's own map; None where the city is generated
    capacity: NDArray[np.float64] | None = None  # GHz by node, where the sites give it
    notes: tuple[str, ...] = ()  # a sentence for each thing that was chosen or dropped on the user's behalf
    origin: tuple[float, float] | None = None  # longitude and latitude of (0, 0), where the files are in degrees
    tables: dict[str, NDArray[np.float64]] = field(default_factory=dict)  # delay_table and cost_table, if from files
