"""File names made from text that users wrote."""

import hashlib
import re

_LONGEST = 80


def safe_name(text: str) -> str:
    """Return one harmless path component that reads like `text`, and that no other text shares.

    Text that had to be changed gets a digest, so that `a/b` and `a:b` do not land in one file.
    """
    name = re.sub(r"[^A-Za-z0-9_.,=+-]+", "_", text).replace("..", "_")[:_LONGEST].strip("_.,=+-")
    if name and name == text:
        return name
    return f"{name or 'name'}-{hashlib.sha256(text.encode(errors='backslashreplace')).hexdigest()[:6]}"
