"""A MkDocs hook. It turns GitHub's math syntax into MathML, so that the site needs no script or font from elsewhere."""

import html
import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: object) -> str:
    """Typeset each fence whose language is `math`."""
    return re.sub(
        r"^```math\n(.*?)^```",
        lambda fence: f'<div class="equation">{convert(fence[1], display="block")}</div>',
        markdown,
        flags=re.MULTILINE | re.DOTALL,
    )


def on_page_content(content: str, **_: object) -> str:
    """Typeset each code span between dollar signs. Markdown has run by now, so it cannot disturb the result."""
    return re.sub(r"\$<code>([^<]*)</code>\$", lambda span: convert(html.unescape(span[1])), content)
