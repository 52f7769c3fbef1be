"""Movement replayed from a trace."""

import numpy as np

from mec_gym._map.geography import Trace
from mec_gym._model.network import Network
from mec_gym.parts._block import Block


class TraceMovement:
    """Replays a trace from its slot `_first`. Past the end, which only a final observation reaches, it stands still."""

    def __init__(self, trace: Trace, arrays: tuple[str, ...] = ("x", "y", "active")) -> None:
        self._trace, self._arrays, self._first = trace, arrays, 0

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        pass

    def fill(self, block: Block) -> None:
        trace, begin = self._trace, self._first + block.start
        for source, target in ((getattr(trace, name), getattr(block, name)) for name in self._arrays):
            rows = source[begin : begin + block.slots]
            target[: len(rows)] = rows
            if len(rows) < block.slots:
                target[len(rows) :] = source[-1]
