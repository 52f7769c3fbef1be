"""What the report and the replay share: templates that escape all text, and files written whole or not at all."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mec_gym._errors import InputError
from mec_gym._storage import atomic_write


def fill_template(package: str, name: str, /, **values: Any) -> str:
    """Fill a Jinja template that lies in a package."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(name).render(**values)


def write_file(path: Path, content: str | bytes) -> None:
    """Write atomically; text as UTF-8."""
    with atomic_write(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


@contextmanager
def refusing_unwritable(path: Path) -> Iterator[None]:
    """Turn a full disk, or a path that cannot be written, into an `InputError`."""
    try:
        yield
    except OSError as error:
        reason = f"{error.filename} is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"cannot write {path}: {reason}") from None
