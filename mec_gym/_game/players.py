"""The names of the game's agents, and the check of what one of them chooses."""

import numpy as np
from numpy.typing import ArrayLike

from mec_gym._errors import InputError


def user_names(users: int) -> list[str]:
    """The names of the game's agents."""
    return [f"user_{user}" for user in range(users)]


def one_choice(choice: ArrayLike, choices: int, name: str) -> int:
    """Check one user's action. Libraries hand over an integer, or an array or tensor that holds one."""
    number = np.asarray(choice)
    if number.size != 1 or number.dtype.kind not in "iuf" or number.item() not in range(choices):
        raise InputError(f"the action of {name} should be a whole number from 0 to {choices - 1}, not {choice!r}")
    return int(number.item())
