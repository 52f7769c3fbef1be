"""What the report and the replay share: templates that escape all text."""

from __future__ import annotations

from typing import Any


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
