"""The one error type that bad input raises, and the warning that doubtful input gives."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A setting, file, action or spec is wrong. The message names the cause."""


class InputWarning(UserWarning):
    """A scenario runs, but probably not as was meant. The message says what to set."""


class WarningNote(str):
    """A note which says that a result may not mean what it seems to. Other notes are plain text."""

    message: str

    def __new__(cls, message: str) -> "WarningNote":
        note = super().__new__(cls, f"Warning: {message}")
        note.message = message
        return note

    def __getnewargs__(self) -> tuple[str]:
        return (self.message,)


def warn_of(notes: Iterable[str], category: type[Warning] = InputWarning, stacklevel: int = 3) -> None:
    """Raise a Python warning for each note that is a warning."""
    for note in notes:
        if isinstance(note, WarningNote):
            warnings.warn(note.message, category, stacklevel=stacklevel)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return the sentence that follows "unknown name": the nearest known name, or else all of them."""
    by_lower = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    return f"Known names: {', '.join(sorted(by_lower.values())) or 'none'}."
