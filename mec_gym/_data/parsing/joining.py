"""How the files of one trace fit together: which day each is of, whose it is, and whether they overlap in time."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._data.parsing.cleaning import FixColumns
from mec_gym._data.parsing.dates import date_readings
from mec_gym._data.parsing.reading import Tally
from mec_gym._data.parsing.source import stem_of

Files = dict[str, slice]  # the rows of each file

_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?([01]\d)[-_./]?([0-3]\d)(?:[T_ -]?\d{6})?(?!\d)")
_DAY = re.compile(rf"(?i)[-_ .]?(?:{_DATE.pattern}|(?<![a-z])(?:day|date)[-_ =]?[\d-]+)")


def days_of(files: Files) -> list[float] | None:
    """Return when the day of each file began, if their names give several."""
    dates = [_DATE.findall(file)[-1:] for file in files]
    days = [day for date in dates if date and (day := date_readings("-".join(date[0]))[0]) is not None]
    return days if len(days) == len(files) and len(set(days)) > 1 else None


def spans_of(files: Files, rows: FixColumns) -> NDArray[np.float64]:
    """Return a row for each user of each file: the user, its first and last time, and a checksum of its positions."""
    spans = []
    for own in files.values():
        order = own.start + np.argsort(rows.user[own], kind="stable")
        user, time = rows.user[order], rows.time[order]
        first = np.flatnonzero(np.diff(user, prepend=-1))
        ends = [extreme.reduceat(time, first) for extreme in (np.minimum, np.maximum)]
        spans.append(np.column_stack([user[first], *ends, np.add.reduceat(rows.x[order], first)]))
    return np.concatenate(spans)


def overlap(spans: NDArray[np.float64]) -> bool:
    """Tell whether users who are in several files spend much of their time in two at once. A copy does not count."""
    user, first, last, _ = np.unique(spans, axis=0).T
    again = user[1:] == user[:-1]
    shared = np.maximum(np.minimum(last[1:], last[:-1]) - first[1:], 0)[again].sum()
    return bool(shared > (last - first)[np.isin(user, user[1:][again])].sum() / 4)


def users_of(files: list[str], spans: NDArray[np.float64], tally: Tally) -> list[str]:
    """Name the user of each file without ids, by the first rule that puts nobody in two files at once."""
    files = [file.strip("<>") for file in files]
    root = os.path.commonpath([Path(file).parent for file in files])
    paths = [Path(file).relative_to(root) for file in files]
    stems = [stem_of(path.name) for path in paths]
    undated = [_DAY.sub("", stem).strip("-_ ") or Path(root).name for stem in stems]
    rules = {"each file's name is a user, whatever the day in it": undated} if len(set(undated)) < len(files) else {}
    if any(len(path.parts) > 1 for path in paths) and all(_DAY.sub("", path.parts[0]) for path in paths):
        tops = [stem_of(path.parts[0]) if re.search(r"\.[a-z]", path.parts[0]) else path.parts[0] for path in paths]
        rules = {"each subfolder is one user": tops, **rules}
    for rule, users in rules.items():
        if not overlap(np.column_stack([np.unique(users, return_inverse=True)[1], spans[:, 1:]])):
            tally.remark(f"There is no id column, so {rule}.")
            return users
    tally.remark("There is no id column, so each file is one user.")
    if len(set(stems)) == len(stems):
        return stems
    tally.warn("files of one name overlap in time, as do those of one subfolder, so each was taken for another user.")
    return [path.as_posix() for path in paths]
