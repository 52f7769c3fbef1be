"""The disk cache for maps and routes, which spares later processes both the work and the import of SciPy."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym._storage import atomic_write, cache_folder


def cached_arrays(source_file: str, key: bytes, build: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return the named arrays of `build()`. An edit to `source_file`, which holds its code, builds them anew."""
    digest = hashlib.sha256(Path(source_file).read_bytes() + key).hexdigest()[:32]
    path = cache_folder("cities") / f"{digest}.npz"
    with suppress(Exception), path.open("rb") as file:  # missing, or damaged in any of the ways that a zip file can be
        return dict(np.load(file))
    arrays = build()
    with suppress(OSError), atomic_write(path) as partial:
        np.savez(partial, **arrays)
    return arrays
