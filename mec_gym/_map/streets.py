"""A street map."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Streets:
    """A connected map of straight two-way street segments, each of positive length and listed once.

    Attributes:
        points: (points, 2) positions in metres.
        segments: (segments, 2) indexes into `points`.
    """

    points: NDArray[np.float64]
    segments: NDArray[np.int64]
