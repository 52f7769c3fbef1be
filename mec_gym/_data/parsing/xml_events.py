"""XML read as a stream of callbacks, in bounded memory. Entities are refused, and nothing is ever fetched."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple
from xml.parsers import expat

from mec_gym._data.parsing.reading import line_in
from mec_gym._data.parsing.source import Source
from mec_gym._errors import InputError
from mec_gym._limits import MAX_ELEMENT_CHARS, MAX_ELEMENTS

_MAX_DEPTH = 100


def mentions_root(source: Source, tag: str) -> bool:
    """Tell whether the file is XML that opens this element near its start."""
    return source.head.lstrip().startswith("<") and re.search(rf"<(?:\w{{1,20}}:)?{tag}[\s>/]", source.head) is not None


def root_of(source: Source) -> str | None:
    """Return the first tag of a file that looks like XML."""
    xml = source.head.lstrip().startswith("<") and re.search("</|/>", source.head)
    return tag[1] if xml and (tag := re.search(r"<(\w[\w:.-]{0,60})", source.head)) else None


def parse_xml(
    source: Source,
    start: Callable[[str, dict[str, str], int], None],
    end: Callable[[str, str], None] | None = None,
    comment: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Call `start(tag, attributes, line)` and `end(tag, text)` for each element; yield after each piece of the file."""
    parser = expat.ParserCreate()
    depth = unbroken = 0
    text: list[str] = []

    def refuse(cause: str) -> None:
        raise InputError(f"{line_in(source, parser.CurrentLineNumber)}: {cause}")

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, unbroken
        depth, unbroken = depth + 1, 0
        if depth > _MAX_DEPTH:
            refuse(f"elements are nested more than {_MAX_DEPTH} deep")
        text.clear()
        start(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber)

    def closed(tag: str) -> None:
        nonlocal depth
        depth -= 1
        if end:
            end(tag.rpartition(":")[2], "".join(text))
        text.clear()

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.EntityDeclHandler = lambda *_: refuse("XML entities are not accepted")
    parser.CommentHandler = comment
    parser.CharacterDataHandler = text.append if end else None
    parser.buffer_text = True
    try:
        for number, chunk in enumerate(source.chunks()):
            if (unbroken := unbroken + len(chunk)) > MAX_ELEMENT_CHARS:
                refuse(f"an element is longer than the limit of {MAX_ELEMENT_CHARS:,} letters")
            if number == 0:  # blank lines are illegal before the XML declaration, so they move to after it
                chunk = re.sub(r"\A(\s+)(<\?xml[^>]*>)", r"\2\1", chunk)
            parser.Parse(chunk, False)
            yield
        parser.Parse("", True)
        yield
    except expat.ExpatError as error:
        raise InputError(f"{line_in(source, error.lineno)}: damaged XML: {expat.ErrorString(error.code)}") from None


class Element(NamedTuple):
    """An element with its attributes, and among them each child's text: under "key KEY" or else its tag."""

    line: int
    values: dict[str, str]
    children: list[dict[str, str]]  # the attributes of those without text


def elements(source: Source, *tags: str) -> dict[str, list[Element]]:
    """Return the elements that have these tags. What lies in one of them within another belongs to the inner one."""
    found: dict[str, list[Element]] = {tag: [] for tag in tags}
    owners = [Element(0, {}, [])]

    def start(tag: str, attributes: dict[str, str], line: int) -> None:
        if len(owners) > 1:
            owners[-1].children.append(attributes)
        if tag in found:
            owners.append(Element(line, attributes, []))
            found[tag].append(owners[-1])
            if len(found[tag]) > MAX_ELEMENTS:
                raise InputError(f"{source} has more than the limit of {MAX_ELEMENTS:,} <{tag}> elements")

    def end(tag: str, text: str) -> None:
        if tag in found:
            owners.pop()
        elif owners[-1].children and (text := text.strip()):
            key = owners[-1].children.pop().get("key")
            owners[-1].values.setdefault(f"key {key}" if key else tag, text)

    deque(parse_xml(source, start, end), maxlen=0)
    return found
