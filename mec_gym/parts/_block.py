"""What a part is, and the block of slots that it fills."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError, suggest
from mec_gym._model.network import Network


class Block:
    """The arrays for a run of consecutive slots. Each has one row per slot.

    A part writes into its arrays, or assigns to them anything that broadcasts to their shape. Movement fills first,
    then demand, then capacity, and each may read what came before. The arrays are reused, so keep no reference.

    Attributes:
        start: The first slot. Blocks come in order, and end with slot `network.slots`, for the final observation.
        slots: How many slots the block holds.
        x: (slots, users) metres, for movement to fill.
        y: Likewise.
        active: (slots, users), all true unless movement says otherwise.
        cell: (slots, users) node of each user, for demand and capacity to read.
        demand: (slots, users) gigacycles, 0 or more, for demand to fill.
        capacity: (slots, nodes) GHz, above 0, for capacity to fill.
    """

    start: int
    slots: int
    x: NDArray[np.float32]
    y: NDArray[np.float32]
    active: NDArray[np.bool_]
    cell: NDArray[np.int32]
    demand: NDArray[np.float32]
    capacity: NDArray[np.float32]

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        fillable = ("x", "y", "active", "demand", "capacity")
        if name not in fillable:
            raise InputError(f"block.{name} cannot be set. {suggest(name, fillable)}")
        array = getattr(self, name)
        try:
            array[...] = value
        except (ValueError, TypeError) as error:
            raise InputError(f"block.{name} takes numbers in the shape {array.shape}: {error}") from None


class Part(Protocol):
    """Any object with these two methods can be a scenario's `movement`, `demand` or `capacity`.

    Each environment works on its own copy.
    """

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Begin an episode. Draw only from `rng`, which is this part's own stream and follows the episode's seed."""

    def fill(self, block: Block) -> None:
        """Fill this part's arrays for the next slots."""
