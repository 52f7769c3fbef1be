"""Paths and commands as text, on Windows as elsewhere."""

import os
import re
import shlex
from collections.abc import Iterable
from pathlib import PurePath


def relative_text(path: PurePath, folder: PurePath) -> str:
    """Return the way from `folder` to `path`, both resolved, with forward slashes. Across drives there is none."""
    for steps_up, parent in enumerate((folder, *folder.parents)):
        if path.is_relative_to(parent):
            return type(path)(*[".."] * steps_up, path.relative_to(parent)).as_posix()
    return path.as_posix()


def readable(text: str) -> str:
    """Return an argument or a file's name as valid text. Python keeps bytes that the locale lacks as surrogates."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def shell_line(words: Iterable[str | PurePath], *, windows: bool = os.name == "nt") -> str:
    """Join words into a command that the system's shell splits into the same words."""
    return " ".join(_windows_word(str(word)) if windows else shlex.quote(str(word)) for word in words)


def _windows_word(word: str) -> str:
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes are plain text, except before a quote.
    return '"' + re.sub(r"(\\+)$", r"\1\1", re.sub(r'(\\*)"', r'\1\1\\"', word)) + '"'
