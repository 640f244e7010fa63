"""The one way XML is parsed, and small helpers for reading and writing it."""

import re
from collections.abc import Collection
from itertools import islice

import msgspec
import numpy as np
from lxml import etree

from awm import limits
from awm.errors import BadInput, NexusError, quoted, suggest
from awm.formats.parsers import tree_of
from awm.model.values import as_boolean, as_number

Element = etree._Element

AWQL = "urn:nexus:awql:1"
AWML = "urn:nexus:awml:1"
EXTENDED = "urn:nexus:awml:1:extended"
GML = "http://www.opengis.net/gml/3.2"
NAMESPACES = f'xmlns="{AWML}" xmlns:gml="{GML}" xmlns:x="{EXTENDED}"'
"""Stored AWML uses these prefixes, so every document that it is joined into declares them."""

ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""The characters that XML cannot hold, even escaped."""

_SPECIAL = re.compile('[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]')
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\r": "&#13;", "\n": "&#10;", "\t": "&#9;"}
_ADVICE = {"EntityRef": "; write & as &amp;", "Namespace prefix gml ": f'; declare xmlns:gml="{GML}"'}
_BEFORE_THE_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?\s+(?=<\?xml)")


def parse(document: bytes) -> Element:
    """Parse a whole document. One that declares a DTD is refused, since its entities would be left out."""
    if not document.strip():
        raise BadInput("the document is empty")
    start = _BEFORE_THE_DECLARATION.match(document)
    try:
        root = tree_of(document[start.end() if start else 0 :])
    except etree.XMLSyntaxError as error:
        if "Start tag expected" in error.msg and (text := document.lstrip()[:60].decode(errors="replace"))[0] != "<":
            raise BadInput(f"not well-formed XML: it starts with {quoted(text)}", line=error.lineno or 1) from None
        raise syntax_error(error) from None
    if root.getroottree().docinfo.doctype:
        raise BadInput("a DOCTYPE is not allowed: entities are never resolved", line=1)
    return root


def syntax_error(error: etree.XMLSyntaxError) -> BadInput:
    """Word a parser's complaint for the user."""
    reason = re.sub(r",? line \d+, column \d+.*", "", error.msg, flags=re.DOTALL).strip()
    advice = next((advice for sign, advice in _ADVICE.items() if sign in reason), "")
    return BadInput(f"not well-formed XML: {reason}{advice}", line=error.lineno or 1)


def check_depth(root: Element) -> None:
    """Refuse nesting deeper than any real request has, before code recurses into it, and too many vertices."""
    deepest = limits.current().nesting
    if sum(1 for _ in islice(root.iter(), deepest)) == deepest and (deep := root.xpath("/".join("*" * deepest))):
        with at(deep[0]):
            raise BadInput(limits.stated("nesting", f"elements are nested more than {deepest} deep"))
    if name_of(root) != "awml":  # an answer is bounded by its size
        _check_vertices(root)


def _check_vertices(root: Element) -> None:
    """Count them before they are read: in the whole of a query, or in each list of an insert."""
    most, total = limits.current().vertices, 0
    is_insert = "insert" in (name_of(root), *map(name_of, root[:1]))
    for element in root.iter("{*}posList", "{*}coordinates", "{*}pos"):
        # A vertex takes at least four characters, so the short lists of an insert need no counting.
        if is_insert and len(element.text or "") < 4 * most:
            continue
        if (total := _vertices_in(element) + (0 if is_insert else total)) > most:
            with at(element):
                raise limits.passed("vertices", "the geometry has too many vertices; simplify it")


def _vertices_in(element: Element) -> int:
    if (name := name_of(element)) == "pos":
        return 1
    is_figure = np.frombuffer(f" {element.text or ''}".encode(), np.uint8) > ord(" ")
    words = int(np.count_nonzero(is_figure[1:] > is_figure[:-1]))
    has_heights = any(one.get("srsDimension") == "3" for one in (element, *element.iterancestors()))
    return words if name == "coordinates" else words // (3 if has_heights else 2)


def name_of(element: Element) -> str:
    """Return an element's name without its namespace."""
    return str(element.tag).rpartition("}")[2]


class at:
    """Give an element's line to any error raised inside that has none yet.

    It is a class because every request passes through it, and a generator costs several times as much.
    """

    __slots__ = ("_element",)

    def __init__(self, element: Element) -> None:
        self._element = element

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, NexusError):
            error.line = error.line or self._element.sourceline


def check_attributes(element: Element, allowed: Collection[str]) -> None:
    """Refuse an attribute that the element does not take. Ignoring it would hide a typing mistake."""
    for name in element.keys():  # noqa: SIM118 (an element iterates over its children)
        if name not in allowed and not name.startswith("{"):
            raise BadInput(
                f"<{name_of(element)}> has no attribute {quoted(name)}{suggest(name, allowed)}",
                line=element.sourceline,
            )


def children(element: Element) -> list[Element]:
    """Return the children of an element that may hold no text of its own."""
    inside = element[:]
    for text in [element.text] + [child.tail for child in inside]:
        if text and text.strip():
            raise BadInput(f"<{name_of(element)}> holds stray text {quoted(text.strip())}", line=element.sourceline)
    return inside


def text_of(element: Element) -> str:
    """Return the text of an element that may hold no children."""
    if len(element):
        raise BadInput(f"<{name_of(element)}> holds text, not <{name_of(element[0])}>", line=element.sourceline)
    return element.text or ""


def unexpected(element: Element, known: Collection[str]) -> BadInput:
    """Make the error for an element that does not belong where it is."""
    name, parent = name_of(element), element.getparent()
    place = f" in <{name_of(parent)}>" if parent is not None else ""
    advice = suggest(name, known) or f"; expected one of {', '.join(known)}"
    return BadInput(f"unexpected <{name}>{place}{advice}", line=element.sourceline)


def required(element: Element, name: str) -> str:
    """Return an attribute that must be there."""
    if not (text := element.get(name)):
        raise BadInput(f"<{name_of(element)}> needs the attribute {name!r}", line=element.sourceline)
    return text


def number(element: Element, name: str, *, least: float = 0) -> float:
    """Return a numeric attribute that must be there."""
    text = required(element, name)
    value = as_number(text) if len(text) <= 40 else None
    if value is None or value < least:
        raise BadInput(f"{name} must be a number of at least {least:g}, not {quoted(text)}", line=element.sourceline)
    return value


def count(element: Element, name: str) -> int | None:
    """Return an optional attribute that is a whole number of at least 1."""
    if (text := element.get(name)) is None:
        return None
    value = as_number(text)
    if not isinstance(value, int) or value < 1:
        raise BadInput(f"{name} must be a whole number of at least 1, not {quoted(text)}", line=element.sourceline)
    return min(value, 2**62)


def flag(element: Element, name: str, *, default: bool = False) -> bool:
    """Return an optional attribute that is true or false."""
    if (text := element.get(name)) is None:
        return default
    if (value := as_boolean(text)) is None:
        raise BadInput(f"{name} must be true or false, not {quoted(text)}", line=element.sourceline)
    return value


def escape_json(value: object) -> str:
    """Write a value as JSON that is safe as content, and that reads back whole."""
    text = msgspec.json.encode(value).decode().replace("\ufffe", "\\ufffe").replace("\uffff", "\\uffff")
    return escape(text).replace("&quot;", '"')


def escape(text: str) -> str:
    """Make text safe as content or as an attribute's value. What XML cannot hold becomes U+FFFD."""
    return _SPECIAL.sub(_escaped, text)


def _escaped(found: re.Match[str]) -> str:
    return _ESCAPES.get(found[0], "\ufffd")


def tag(name: str, content: str = "", /, **attributes: object) -> str:
    """Write an element around content that is already XML. Attributes that are None are left out."""
    written = ""
    for key, value in attributes.items():
        if value is not None:
            written += f' {key}="{str(value).lower() if isinstance(value, bool) else escape(str(value))}"'
    return f"<{name}{written}>{content}</{name}>" if content else f"<{name}{written}/>"
