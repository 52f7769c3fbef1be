"""Movement replayed from a trace."""

import numpy as np

from mec_gym._map.geography import Trace
from mec_gym._model.network import Network
from mec_gym.parts._block import Block


class TraceMovement:
    """Replays a trace from its slot `first`. Past the end, which only a final observation reaches, it stands still."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self.first = 0

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        pass

    def fill(self, block: Block) -> None:
        trace, begin = self._trace, self.first + block.start
        for source, target in ((trace.x, block.x), (trace.y, block.y), (trace.active, block.active)):
            rows = source[begin : begin + block.slots]
            target[: len(rows)] = rows
            if len(rows) < block.slots:
                target[len(rows) :] = source[-1]
